"""The live view without a browser: who may act, what is refused, and what is replayed."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest

import orchestrator
from bandmarket.errors import InputError
from orchestrator.verdict import Errors
from orchestrator.watch import Session, serving
from orchestrator.watch.session import MOST_POINTS, History
from tests.commands import PATIENCE_S, bandmarket, read_json
from tests.pages.markets import TINY, Client, watched
from tests.watching import recorded

SIM = ("--transport", "sim", "--tick", "5ms")
CRASH = {"action": "crash", "node": "provider:0"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Of a run that its tests must leave without events."""
    with watched(tmp_path_factory.mktemp("watched") / "run", *TINY, *SIM) as (_, client):
        client.steady()
        yield client


def assert_undisturbed(client):
    then = client.frame()["round"]
    frame = client.frame_where(lambda frame: frame["round"] > then + 2)
    assert (frame["events"], frame["status"]["tone"]) == ([], "steady")


@pytest.mark.parametrize(
    "headers",
    [
        {"Authorization": None},
        {"Authorization": "Bearer "},
        {"Authorization": "Bearer wröng"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
    ],
)
def test_without_the_token_or_from_elsewhere_nothing_is_read_or_done(client, headers):
    assert client.ask("GET", "/frame", **headers)[0] == 403
    assert client.act(CRASH, **headers)[0] == 403
    assert client.act({"action": "stop"}, **headers)[0] == 403
    assert_undisturbed(client)


def test_acting_takes_an_origin_and_the_public_files_give_no_token_away(client):
    assert client.act(CRASH, Origin=None)[0] == 403
    status, text = client.ask("GET", "/", Authorization=None)
    assert status == 200
    assert client.token not in text
    assert client.ask("GET", "/../server.py")[0] == 404
    assert_undisturbed(client)


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"action": "restart", "node": "user:0"}, "user:0 is not down"),
        ({"action": "crash", "node": "user:4"}, "users 0 to 3"),
        ({"action": "crash", "node": "user:*"}, "expected one"),
        ({"action": "crash", "node": 1}, "expected crash or restart"),
        ({"action": "network", "loss": 2}, "a share from 0 to 1"),
        ({"action": "network", "latency": "100h"}, "lengthen the tick"),
        ({"action": "network"}, "needs a link setting"),
        ({"action": "network", "link_trace": "trace.csv"}, "expected crash or restart"),
        ({"action": "cheat", "node": "user:0", "kind": "markup", "factor": 2}, "only a provider"),
        ({"action": "cheat", "node": "user:0", "kind": "shade", "factor": "0,5"}, "is '0,5'"),
        ({"action": "cheat", "node": "user:0", "kind": "shade", "factor": ""}, "needs factor"),
        ({"action": "cheat", "node": "user:0", "kind": "join"}, "cheat with a node and a kind"),
        (["finish"], "expected a JSON object"),
    ],
)
def test_a_bad_request_is_refused_with_the_reason(client, request_, reason):
    status, text = client.act(request_)
    assert status == 400
    assert reason in text
    assert_undisturbed(client)


def test_listening_on_every_address_serves_a_page_published_under_another_port():
    with serving(Session(), "0.0.0.0:0") as url:
        assert url.startswith("http://127.0.0.1:")
        for host in ("localhost:8080", "127.0.0.1:8080", "[::1]:8080"):
            published = {"Host": host, "Origin": f"http://{host}"}
            assert "not begun" in Client(url).act(CRASH, **published)[1]
        assert Client(url).ask("GET", "/", Host="elsewhere.example:8080")[0] == 403


@pytest.mark.parametrize("listen", ["8080", "localhost", "127.0.0.1:70000", "http://localhost:80"])
def test_an_address_that_is_none_is_bad_input(listen):
    with pytest.raises(InputError, match="expected HOST:PORT"), serving(Session(), listen):
        pass


@pytest.mark.parametrize("command", ["run", "orchestrate"])
def test_a_port_in_use_is_bad_input_and_nothing_is_started(tmp_path, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        broker = ("--broker", f"tcp://{listen}")
        done = bandmarket(command, *TINY, *broker, "--watch-listen", listen, cwd=tmp_path)
    assert done.returncode == 2
    assert f"{listen}: the port is in use" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("how", [SIM, ("--lockstep", "--tick", "5ms")], ids=["sim", "lockstep"])
@pytest.mark.slow
def test_what_was_done_from_the_page_is_replayed_from_the_folder(tmp_path, how):
    folder = tmp_path / "run"
    with watched(folder, *TINY, *how) as (process, client):
        client.steady()
        client.do("network", loss="20%")
        client.do("crash", node="provider:1")
        client.frame_where(lambda frame: "down" in frame["health"]["provider"]["counts"])
        client.do("restart", node="provider:1")
        client.frame_where(lambda frame: len(frame["events"]) == 3)
        client.do("cheat", node="user:1", kind="shade", factor="0.5", duration="30")
        client.frame_where(lambda frame: len(frame["events"]) == 4)
        client.do("finish")
        status = client.frame_where(lambda frame: frame["status"]["phase"] == "ended")["status"]
        assert process.wait(PATIENCE_S) == 0

    result = read_json(folder / "result.json")
    assert status["headline"] == f"Converged at round {result['rounds']:,}"
    replay, recorder = recorded(scenario=folder / "scenario.toml", transport="sim")
    assert [event["kind"] for event in replay.events] == ["network", "crash", "join", "shade"]
    assert replay.rounds == result["rounds"]
    trace = np.genfromtxt(folder / "trace.csv", delimiter=",", names=True)
    both = min(len(trace), replay.rounds_run)
    assert recorder.table("prices")[:both, 1] == pytest.approx(trace["price_1"][:both], rel=1e-9)
    files = [file for file in folder.rglob("*") if file.is_file()]
    assert not [file for file in files if client.token.encode() in file.read_bytes()]


@pytest.mark.slow
def test_a_market_that_cannot_converge_is_stopped_without_a_good_word(tmp_path):
    folder, flags = tmp_path / "run", ("--loss", 1, "--max-rounds", 10**8)
    with watched(folder, *TINY, *SIM, *flags) as (process, client):
        client.frame_where(lambda frame: frame["round"] > 30)
        client.do("finish")
        assert client.frame()["status"]["phase"] == "finishing"
        assert "takes no more events" in client.act(CRASH)[1]
        client.do("stop")
        status = client.frame_where(lambda frame: frame["status"]["phase"] == "ended")["status"]
        assert process.wait(PATIENCE_S) == 130
    assert (status["tone"], status["headline"].split()[0]) == ("unknown", "Interrupted")


def test_a_watched_run_plays_past_its_verdict_up_to_its_limit():
    tiny = {"users": 4, "providers": 2, "transport": "sim", "algorithm": "proximal", "tick": "1ms"}
    plain = orchestrator.run(**tiny)
    held = orchestrator.run(**tiny, max_rounds=plain.rounds_run + 100, observers=[Session()])
    assert (held.rounds, held.rounds_run) == (plain.rounds, plain.rounds_run + 100)


def test_a_long_history_stays_small_and_keeps_its_spike():
    history, prices, spike = History(providers=1), np.ones(1), 12_345
    for round_ in range(1, 30_001):
        history.add(
            SimpleNamespace(
                round=round_,
                errors=Errors(0.0, 0.0, 5.0 if round_ == spike else 1 / round_),
                snapshot=SimpleNamespace(prices=prices),
                standing=SimpleNamespace(reference=SimpleNamespace(prices=prices)),
            )
        )
    rounds = [point.round for point in history.points(whole=True)]
    assert len(rounds) <= MOST_POINTS + 1
    assert rounds == sorted(set(rounds))
    assert {1, spike, 30_000} <= set(rounds)
    recent = [point.round for point in history.points(whole=False)]
    assert recent == list(range(30_001 - MOST_POINTS, 30_001))
