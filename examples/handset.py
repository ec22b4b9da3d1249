"""One user of a market, written from docs/protocol.md with only msgpack and a broker's client.

    bandmarket run --loss 0.3 --node "user:0=python examples/handset.py"

or, with each role started by hand:

    bandmarket broker --listen mqtt://127.0.0.1 &
    bandmarket provider --broker mqtt://127.0.0.1 &
    bandmarket user --broker mqtt://127.0.0.1 &
    bandmarket relay --broker mqtt://127.0.0.1 &
    python examples/handset.py &
    bandmarket orchestrate --broker mqtt://127.0.0.1 --users 2 --providers 1

It plays `primal-dual` on a free clock. Like a real device it takes prices as they come, and leaves
loss and delay to the relay. On a clean network it can do without one.
"""

import argparse
import math
import os
import queue
import secrets
import sys
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import msgpack
import paho.mqtt.client as mqtt
import zmq

VERSION = 1
REPEAT_S, REPORT_S, PATIENCE_S = 0.5, 0.2, 120


class Line:
    """The connection to the broker. Topics are given without `bandmarket/ROOM/`."""

    def __init__(self, room, keys):
        self.token, self.prefix = secrets.token_hex(6), f"bandmarket/{room}/"
        named = keys and (keys / "node.name").exists()
        self.key = (keys / "node.name").read_text().strip() if named else "node"
        self.own = "" if self.key == "node" else f"/{self.key}"  # a seat's key is in its topics
        self.topics, self.arrivals = [f"command{self.own}/{self.token}"], queue.SimpleQueue()

    def arrived(self, topic, payload):
        self.arrivals.put((topic.split("/")[2], payload))

    def send(self, topic, message):
        self.publish(self.prefix + topic, msgpack.packb(message))

    def report(self, kind, **fields):
        message = {"version": VERSION, "type": kind, "token": self.token} | fields
        self.send(f"report{self.own}", message)


class MqttLine(Line):
    def __init__(self, host, port, room, keys):
        super().__init__(room, keys)
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if keys:
            client.tls_set(ca_certs=str(keys / "ca.crt"))
            client.username_pw_set(self.key, (keys / "node.password").read_text().strip())
        client.on_connect = self.connected
        client.on_message = lambda _, __, message: self.arrived(message.topic, message.payload)
        client.reconnect_delay_set(1, 1)
        client.connect_async(host, port or (8883 if keys else 1883))
        client.loop_start()

    def connected(self, _client, _data, _flags, reason, _properties):
        if reason.is_failure:
            self.arrivals.put(("denied", str(reason)))
        else:
            self.subscribe([])

    def subscribe(self, topics):
        self.topics += topics
        for topic in topics or self.topics:
            self.client.subscribe(self.prefix + topic)

    def publish(self, topic, payload):
        self.client.publish(topic, payload)


class ZeroMqLine(Line):
    def __init__(self, host, port, room, keys):
        super().__init__(room, keys)
        self.outlet, inlet = (zmq.Context.instance().socket(kind) for kind in (zmq.PUB, zmq.SUB))
        for socket, number in ((self.outlet, port or 5555), (inlet, (port or 5555) + 1)):
            if keys:
                socket.curve_serverkey = (keys / "broker.public").read_bytes().strip()
                socket.curve_secretkey = secret = (keys / "node.secret").read_bytes().strip()
                socket.curve_publickey = zmq.curve_public(secret)
            socket.linger = 0
            socket.connect(f"tcp://{host}:{number}")
        threading.Thread(target=self.read, args=[inlet], daemon=True).start()

    def read(self, inlet):
        """A socket belongs to one thread, so this one also makes the subscriptions."""
        while True:
            while self.topics:
                inlet.subscribe(f"{self.prefix}{self.topics.pop(0)}\0")
            if inlet.poll(50):
                topic, _, payload = inlet.recv().partition(b"\0")
                self.arrived(topic.decode(), payload)

    def subscribe(self, topics):
        self.topics += topics

    def publish(self, topic, payload):
        self.outlet.send(topic.encode() + b"\0" + payload)


class Handset:
    """The market plane: the newest prices in, demands out."""

    def __init__(self, line, welcome):
        self.line, self.run, self.terms = line, welcome["run"], welcome["terms"]
        brief = welcome["brief"]
        self.index, self.providers = brief["nodes"][0], brief["peer"]
        self.utility = [brief["utility"][key][0] for key in ("weight", "alpha", "shift")]
        self.conditions, self.delivered, self.life = {}, 0, None
        self.change(brief["conditions"])

    def change(self, changes):
        self.conditions |= changes
        if self.conditions["incarnation"][0] != self.life:
            self.life, self.level = self.conditions["incarnation"][0], 1.0
            self.demand = dict.fromkeys(self.providers, 0.0)
            self.prices = {}  # provider: ((incarnation, sequence), round heard, price, extras)

    def hear(self, message, round_):
        match message:
            case [1, self.run, int(sender), int(sequence), int(life), int(), *values] if values:
                sound = all(type(v) in (int, float) and 0 <= v <= 1e150 for v in values)
                if sound and sender in self.demand:
                    self.delivered += 1
                    if sender not in self.prices or (life, sequence) > self.prices[sender][0]:
                        self.prices[sender] = ((life, sequence), round_, values[0], values[1:])

    def play(self, round_):
        """Take one step, tell the providers, and return the round's entry for the report."""
        channel = dict(zip(self.providers, self.conditions["channel"], strict=True))
        present, paused, stuck, inflation = (
            self.conditions[key][0] for key in ("present", "paused", "stuck", "inflation")
        )
        (idle,) = self.conditions.get("idle", [False])  # it then buys from nobody
        offers = {
            # With fixed rates a price carries no `reach`.
            j: (price, extras[0] if extras else 0.02 * price)
            for j, (_, heard, price, extras) in self.prices.items()
            if present and channel[j] > 0 and round_ - heard <= self.terms["lease"]
        }
        if not (paused or stuck):
            wanted = {} if idle else self.answer(channel, offers)
            self.demand = dict.fromkeys(self.providers, 0.0) | wanted
        held = {j: amount * inflation * present for j, amount in self.demand.items()}
        told = [j for j in self.providers if present and not paused and channel[j] > 0]
        for j in told:
            echo = self.prices[j][0][1] if j in self.prices else 0
            message = [VERSION, self.run, self.index, round_, self.life, echo, held[j]]
            self.line.send(f"demand/{j}{self.line.own}", message)
        counts, self.delivered = [len(told), self.delivered, 0, 0, 0, 0], 0
        return [round_, list(held.values()), [False], counts]

    def answer(self, channel, offers):
        """Buy more where a unit is worth more than its price, by at most the provider's reach."""
        if not offers:
            return {}
        weight, alpha, shift = self.utility
        # An alpha-fair slope is infinite at 0, so it is taken at a rate that falls only by halves.
        rate = sum(channel[j] * self.demand[j] for j in offers)
        level = self.level = max(rate + shift, self.level / 2)
        slope = self.conditions.get("shade", [1.0])[0] * weight / level**alpha
        caution = 1 + sum(channel[j] * reach for j, (_, reach) in offers.items()) * alpha / level
        demand = {}
        for j, (price, reach) in offers.items():
            worth = channel[j] * slope
            step = reach * (worth - price) / max(worth, price) / caution
            demand[j] = max(self.demand[j] + step, 0.0)
        return demand


class Session:
    """The control plane: apply for a seat, follow the orders, report."""

    def __init__(self, line, index):
        self.line, self.index, self.probe = line, index, f"probe{line.own}/{line.token}"
        self.handset, self.subscribed, self.origin = None, False, None
        self.report_s = REPORT_S
        self.step, self.changes, self.round, self.unreported = 0, [], 0, []
        self.heard = self.reported = time.monotonic()

    def live(self):
        due = time.monotonic()
        while time.monotonic() - self.heard < PATIENCE_S:
            try:
                self.receive(*self.line.arrivals.get(timeout=max(due - time.monotonic(), 0)))
            except queue.Empty:
                due = self.act()
        sys.exit(f"no word from an orchestrator for {PATIENCE_S} s")

    def act(self):
        """Do what is due, and return when to act next."""
        now = time.monotonic()
        if self.origin is None:
            if self.handset is None:
                wish = {"role": "user", "index": self.index, "name": "handset"}
                self.line.report("hello", **wish, relay="if needed", can=["idle", "shade"])
            elif self.subscribed:
                self.line.report("ready")
            else:
                self.line.send(self.probe, None)
            return now + min(REPEAT_S, self.handset.terms["tick_s"] if self.handset else math.inf)
        tick_s = self.handset.terms["tick_s"]
        self.round = max(self.round + 1, int((now - self.origin) / tick_s))
        while self.changes and self.changes[0][0] <= self.round:
            self.handset.change(self.changes.pop(0)[1])
        self.unreported.append(self.handset.play(self.round))
        if now - self.reported >= self.report_s:
            self.line.report("state", step=self.step, rounds=self.unreported)
            self.unreported, self.reported = [], now
        return self.origin + (self.round + 1) * tick_s

    def receive(self, kind, payload):
        if kind == "denied":
            sys.exit(f"the broker refused the connection: {payload}")
        if kind == "probe":  # its echo proves the subscriptions before it
            self.subscribed = True
            return
        try:
            message = msgpack.unpackb(payload)
        except (ValueError, TypeError):
            return
        if kind == "price":
            self.handset.hear(message, self.round)
        elif isinstance(message, dict) and message.get("version") == VERSION:
            self.heard = time.monotonic()
            self.obey(message)

    def obey(self, command):
        match command.get("type"):
            case "welcome" if self.handset is None:
                self.take_seat(command)
            case "orders" if self.handset is not None:
                self.report_s = command.get("report_s", REPORT_S)
                for step, round_, changes in command["steps"]:
                    if step > self.step:
                        self.step = step
                        self.changes.append((round_, changes))
                if self.origin is None:
                    self.round = int(command["clock"])
                    self.origin = self.heard - command["clock"] * self.handset.terms["tick_s"]
            case "refuse":
                sys.exit(f"turned away: {command['reason']}")
            case "stop":
                print(f"the run has ended: {command['reason']}")
                sys.exit(0)

    def take_seat(self, welcome):
        terms = welcome["terms"]
        alone = len(welcome["brief"]["nodes"]) == 1
        if terms["algorithm"] != "primal-dual" or terms["whole_ticks"] or not alone:
            error = "this handset plays one user, by primal-dual, and not in lockstep"
            self.line.report("failed", error=error, rule=True)
            time.sleep(REPEAT_S)  # for the report to leave
            sys.exit(error)
        self.handset, self.step = Handset(self.line, welcome), welcome["step"]
        topics = [f"price/{j}" for j in self.handset.providers]
        if "relayed" in welcome:
            topics = [welcome["relayed"].removeprefix(self.line.prefix)]
        self.line.subscribe([*topics, self.probe])
        print(f"playing {welcome['seat']}", flush=True)


if __name__ == "__main__":
    names = ("BROKER", "ROOM", "INDEX", "KEYS")
    told = {name: value for name in names if (value := os.environ.get(f"BANDMARKET_{name}"))}
    url = urlsplit(told.get("BROKER", "mqtt://127.0.0.1"))
    parser = argparse.ArgumentParser(description="Play one user of a bandmarket run.")
    add = parser.add_argument
    add("--host", default=url.hostname)
    add("--port", type=int, default=url.port, help="default: 1883, or 8883 with keys")
    add("--room", default=told.get("ROOM", "main"))
    add("--index", type=int, default=told.get("INDEX"), help="default: any free seat")
    add("--keys", type=Path, default=told.get("KEYS"), help="the node part of the keys")
    given = parser.parse_args()
    kind = ZeroMqLine if url.scheme == "tcp" else MqttLine
    Session(kind(given.host, given.port, given.room, given.keys), given.index).live()
