"""One user of a market, written from docs/protocol.md with only an MQTT client and msgpack.

    bandmarket broker --listen mqtt://127.0.0.1 &
    bandmarket provider --broker mqtt://127.0.0.1 &
    bandmarket user --broker mqtt://127.0.0.1 &
    python examples/handset.py &
    bandmarket orchestrate --broker mqtt://127.0.0.1 --users 2 --providers 1

It plays `primal-dual` on a free clock. Like a real device it takes prices as they come: it
emulates no loss or delay on its own links, and of a scenario's changes follows only its channels
and its presence. It says so when a scenario asks for more.
"""

import argparse
import math
import queue
import secrets
import sys
import time
from pathlib import Path

import msgpack
import paho.mqtt.client as mqtt

VERSION = 1
REPEAT_S, REPORT_S, PATIENCE_S = 0.5, 0.2, 120
# The conditions that this handset does not act on, with the values that ask nothing of it.
PLAIN = {"profiles": [{}], "extra_loss": None, "paused": [False], "stuck": [False]}
PLAIN |= {"inflation": [1.0]}


class Line:
    """The connection to the broker. Topics are given without `bandmarket/ROOM/`."""

    def __init__(self, host, port, room, keys):
        self.token, self.prefix = secrets.token_hex(6), f"bandmarket/{room}/"
        self.topics, self.arrivals = [f"command/{self.token}"], queue.SimpleQueue()
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if keys:
            client.tls_set(ca_certs=str(keys / "ca.crt"))
            client.username_pw_set("node", (keys / "node.password").read_text().strip())
        client.on_connect = self.connected
        client.on_subscribe = lambda *_: self.arrivals.put(("subscribed", None))
        client.on_message = lambda _, __, m: self.arrivals.put((m.topic.split("/")[2], m.payload))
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
        self.client.subscribe([(self.prefix + topic, 0) for topic in self.topics])

    def send(self, topic, message):
        return self.client.publish(self.prefix + topic, msgpack.packb(message))

    def report(self, kind, **fields):
        return self.send("report", {"version": VERSION, "type": kind, "token": self.token} | fields)


class Handset:
    """The market plane: the newest prices in, demands out."""

    def __init__(self, line, welcome):
        self.line, self.run, self.terms = line, welcome["run"], welcome["terms"]
        brief = welcome["brief"]
        self.index, self.providers = brief["nodes"][0], brief["peer"]
        self.utility = [brief["utility"][key][0] for key in ("weight", "alpha", "shift")]
        self.demand = dict.fromkeys(self.providers, 0.0)
        self.prices = {}  # provider: ((incarnation, sequence), round heard, price, extras)
        self.conditions, self.delivered, self.level = {}, 0, 1.0
        self.change(brief["conditions"])

    def change(self, changes):
        self.conditions |= changes
        ignored = [key for key, plain in PLAIN.items() if changes.get(key, plain) != plain]
        if ignored := ignored + ["cut"] * any(changes.get("cut", ())):
            print(f"warning: this handset ignores {', '.join(ignored)}", file=sys.stderr)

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
        present, life = self.conditions["present"][0], self.conditions["incarnation"][0]
        offers = {
            # With fixed rates a price carries no `reach`.
            j: (price, extras[0] if extras else 0.02 * price)
            for j, (_, heard, price, extras) in self.prices.items()
            if present and channel[j] > 0 and round_ - heard <= self.terms["lease"]
        }
        self.demand = dict.fromkeys(self.providers, 0.0) | self.answer(channel, offers)
        told = [j for j in self.providers if present and channel[j] > 0]
        for j in told:
            echo = self.prices[j][0][1] if j in self.prices else 0
            message = [VERSION, self.run, self.index, round_, life, echo, self.demand[j]]
            self.line.send(f"demand/{j}", message)
        counts, self.delivered = [len(told), self.delivered, 0, 0, 0, 0], 0
        return [round_, list(self.demand.values()), [False], counts]

    def answer(self, channel, offers):
        """Buy more where a unit is worth more than its price, by at most the provider's reach."""
        if not offers:
            return {}
        weight, alpha, shift = self.utility
        # An alpha-fair slope is infinite at 0, so it is taken at a rate that falls only by halves.
        rate = sum(channel[j] * self.demand[j] for j in offers)
        level = self.level = max(rate + shift, self.level / 2)
        slope = weight / level**alpha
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
        self.line, self.index = line, index
        self.handset, self.subscribed, self.origin = None, False, None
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
                self.line.report("hello", role="user", index=self.index, name="handset")
            elif self.subscribed:
                self.line.report("ready")
            return now + min(REPEAT_S, self.handset.terms["tick_s"] if self.handset else math.inf)
        tick_s = self.handset.terms["tick_s"]
        self.round = max(self.round + 1, int((now - self.origin) / tick_s))
        while self.changes and self.changes[0][0] <= self.round:
            self.handset.change(self.changes.pop(0)[1])
        self.unreported.append(self.handset.play(self.round))
        if now - self.reported >= REPORT_S:
            self.line.report("state", step=self.step, rounds=self.unreported)
            self.unreported, self.reported = [], now
        return self.origin + (self.round + 1) * tick_s

    def receive(self, kind, payload):
        if kind == "denied":
            sys.exit(f"the broker refused the connection: {payload}")
        if kind == "subscribed":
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
            self.line.report("failed", error=error, rule=True).wait_for_publish(5)
            sys.exit(error)
        self.handset, self.step = Handset(self.line, welcome), welcome["step"]
        self.subscribed = False
        self.line.subscribe([f"price/{j}" for j in self.handset.providers])
        print(f"playing {welcome['seat']}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Play one user of a bandmarket run over MQTT.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, help="default: 1883, or 8883 with keys")
    parser.add_argument("--room", default="main")
    parser.add_argument("--index", type=int, help="ask to be this user; default: any free seat")
    parser.add_argument("--keys", type=Path, metavar="DIR", help="the node part of the keys")
    given = parser.parse_args()
    Session(Line(given.host, given.port, given.room, given.keys), given.index).live()
