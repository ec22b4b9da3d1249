"""Small markets for the pages, and a watched run with a client for it."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from queue import Queue
from threading import Event
from urllib.parse import urlencode, urlsplit

from bandmarket import Market
from orchestrator import Observer
from orchestrator.running import execute
from orchestrator.scenario import load_scenario
from orchestrator.watch import DEFAULT_LISTEN, Session, serving
from tests.commands import PATIENCE_S, started, until

TINY = ("--users", 4, "--providers", 2, "--algorithm", "proximal")
USER_NAMES = ("<img src=x onerror=alert(1)>", "$\\nonsense{$", "_手机")
PROVIDER_NAMES = ("<script>", "=1+1")


def oddly_named():
    """Every user buys something, and each provider has a customer."""
    channels = [[9.0, 1.0], [1.0, 9.0], [8.0, 2.0]]
    return Market(channels, user_names=USER_NAMES, provider_names=PROVIDER_NAMES)


class Client:
    """Speaks to a live view as its page does, unless `headers` say otherwise; None drops one."""

    def __init__(self, url):
        self.url, self._parts = url, urlsplit(url)
        self.token, self.port = self._parts.fragment, self._parts.port

    def ask(self, method, path, body=None, **headers):
        own = {"Authorization": f"Bearer {self.token}", "Origin": f"http://{self._parts.netloc}"}
        sent = {name: value for name, value in (own | headers).items() if value is not None}
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        try:
            connection.request(method, path, body, sent)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def act(self, request, **headers):
        return self.ask("POST", "/act", json.dumps(request), **headers)

    def do(self, action, **fields):
        assert self.act({"action": action, **fields}) == (200, "{}")

    def frame(self, **query):
        status, text = self.ask("GET", f"/frame?{urlencode(query)}")
        assert status == 200, text
        return json.loads(text)

    def frame_where(self, condition):
        return until(lambda: "round" in (frame := self.frame()) and condition(frame) and frame)

    def steady(self):
        return self.frame_where(lambda frame: frame["status"]["tone"] == "steady")


@contextmanager
def watched(folder, *flags):
    """`bandmarket run --watch`, writing to `folder`: its process, and a client."""
    log = folder.with_suffix(".log")
    with (
        log.open("w") as file,
        started(
            "run", "--watch", *flags, "--out", folder, cwd=folder.parent, stderr=file
        ) as process,
    ):
        until(lambda: "\n" in log.read_text(), "the link")
        link = re.match(r"watch at (\S+)", log.read_text())
        assert link, log.read_text()
        yield process, Client(link[1])
    assert "Traceback" not in log.read_text()
    assert "could not answer" not in log.read_text()


class _Gate(Observer):
    """Keeps a simulated run at the end of round `stand_at`, for a page to be read."""

    def __init__(self, stand_at):
        self.stand_at, self.round = stand_at, 0

    def began(self, experiment):
        self.experiment = experiment

    def observed(self, reading):
        self.round, self.experiment.paced = reading.round, False
        while self.round >= self.stand_at and not self.experiment.stop.wait(0.01):
            pass

    def play(self, rounds):
        self.stand_at += rounds
        until(lambda: self.round == self.stand_at, "the rounds")


@contextmanager
def stepped(market, rounds, out=None, **settings):
    """A watched run in this process, standing after `rounds`: its gate, and a client."""
    session, gate, stop, link = Session(), _Gate(rounds), Event(), Queue()
    scenario = load_scenario(transport="sim", tick="10ms", **settings)

    def play():
        with serving(session, DEFAULT_LISTEN) as url:
            link.put(url)
            session.result = execute(scenario, market, out, [session, gate], stop)

    with ThreadPoolExecutor(1) as thread:
        played = thread.submit(play)
        try:
            until(lambda: played.result() if played.done() else gate.round == rounds, "the rounds")
            yield gate, Client(link.get())
        finally:
            stop.set()
        played.result()
