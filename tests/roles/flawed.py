"""`python flawed.py MISTAKE`: a node for `--node` that makes one mistake.

A user is the example handset, and a provider is ours, each with one thing changed.
"""

import json
import math
import os
import runpy
import sys
from itertools import count
from pathlib import Path

import msgpack

MISTAKE = sys.argv.pop(1)
_sent = count()


def spoil(message):
    """The payload of a price or a demand."""
    match MISTAKE:
        case "extra":
            message.append(0.5)
        case "json":
            return json.dumps(message).encode()
        case "floats":
            message[3:6] = map(float, message[3:6])
        case "nan":
            message[6] = math.nan
        case "negative":
            message[6] = -0.25
        case "sequence":
            message[3] = 7
        case "stray" if next(_sent) == 12:
            message[6] = "much"
    return msgpack.packb(message)


def misreport(message):
    match MISTAKE, message["type"]:
        case "index", "hello":
            message["index"] = str(message["index"])
        case "role", "hello":
            message["role"] = "handset"
        case "seat", "hello":
            message["index"] = 0
        case "json-hello", "hello":
            return json.dumps(message).encode()
        case "plain" | "careless" | "deaf", "hello":
            message.pop("relay"), message.pop("can", None)
        case "plain", "state":
            message.pop("transit_s", None)
        case "held", "state":
            for entry in message["rounds"]:
                entry[1].append(0.0)
        case "reticent", "state":
            for entry in message["rounds"]:
                del entry[4:]
        case "negative-held", "state":
            message["rounds"][-1][1][0] = -0.25
    return msgpack.packb(message)


def changed(topic, payload):
    kind = topic.split("/")[2]
    if kind == "report":
        return topic, misreport(msgpack.unpackb(payload))
    if kind in ("price", "demand"):
        wrong = topic.replace(f"/{kind}/", f"/{kind}s/")
        return wrong if MISTAKE == "topic" else topic, spoil(msgpack.unpackb(payload))
    return topic, payload


def be_a_user():
    code = runpy.run_path(str(Path(__file__).parents[2] / "examples/handset.py"))
    handset, session = code["Handset"], code["Session"]
    host, port = os.environ["BANDMARKET_BROKER"].split("//")[1].split(":")
    zeromq = os.environ["BANDMARKET_BROKER"].startswith("tcp")
    line = code["ZeroMqLine" if zeromq else "MqttLine"](
        host, int(port), os.environ["BANDMARKET_ROOM"], None
    )
    publish, subscribe, change = line.publish, line.subscribe, handset.change
    line.publish = lambda topic, payload: publish(*changed(topic, payload))
    if MISTAKE == "deaf":
        line.subscribe = lambda topics: subscribe([t.replace("price/", "prices/") for t in topics])
    if MISTAKE == "careless":
        plain = {"present": [True], "paused": [False], "stuck": [False], "inflation": [1.0]}
        handset.change = lambda self, changes: change(self, changes | plain)
    session(line, int(os.environ["BANDMARKET_INDEX"])).live()


def be_a_provider():
    from broker import Bus
    from broker.links import Emulator, Profile
    from nodes.command import main

    publish, configure = Bus.publish, Emulator.configure
    Bus.publish = lambda bus, topic, payload, whole=False: publish(bus, *changed(topic, payload))
    if MISTAKE == "plain":
        Emulator.configure = lambda self, *_: configure(self, [Profile()], None, None, None)
    sys.exit(main("provider", sys.argv[1:]))


be_a_user() if os.environ["BANDMARKET_ROLE"] == "user" else be_a_provider()
