"""Files and sessions, served at the ledger's shared rates."""

import heapq

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats

import bandmarket as bm
from orchestrator.scenario import load_scenario
from orchestrator.stacking import Run, play_stacked
from orchestrator.traffic.arrivals import Poisson
from orchestrator.traffic.downloads import Download
from orchestrator.traffic.throughputs import KEPT_EXACT, Throughputs
from tests.commands import ROOT, bandmarket, read_json

FILES = {"users": 8, "providers": 3, "traffic": "files", "load": 6, "file_size": "100kB"}
SESSIONS = {"users": 8, "providers": 3, "traffic": "sessions", "busy": "1s", "idle": "2s"}
TROUBLE = {
    "speed": 10,
    "loss": 0.2,
    "latency": "2ticks",
    "events": [
        {"kind": "crash", "node": "provider:0", "at": 30, "duration": 20},
        {"kind": "leave", "node": "user:1", "at": 40},
        {"kind": "shade", "node": "user:2", "at": 10, "factor": 3},
    ],
}


def run(market=None, **flags):
    return bm.run(market, **{"algorithm": "proximal", "transport": "sim"} | flags)


def table(tmp_path, *rows):
    path = tmp_path / "files.csv"
    lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
    path.write_text("time_s,user,size_mbit\n" + lines)
    return path


def test_listed_files_end_when_their_closed_forms_say(tmp_path):
    """At 10 Mbit/s, user 0 has two files in a row. User 1 halves its rate from 0.5 s to 0.9 s."""
    rows = table(tmp_path, (0.01, 0, 8), (0.02, 0, 1.2), (0.46, 1, 2))
    result = run(bm.Market([[10], [10]]), algorithm="strongest", traffic_file=rows)
    assert result.files["user"].tolist() == [1, 0, 0]
    assert_allclose(result.files["time_s"], [0.9 - 0.46, 1.05 - 0.01, 1.17 - 0.02])
    assert_allclose(result.files["throughput"] * result.files["time_s"], [2, 8, 1.2])
    assert (result.stopped, result.rounds_run, result.traffic["unfinished"]) == ("played", 24, 0)
    assert result.comparison is None and np.isnan(result.reference.welfare)


def test_a_table_is_kept_in_the_folder_and_a_run_cut_short_says_what_it_left_out(tmp_path):
    rows = table(tmp_path, (0.1, 0, 1), (0.2, 1, 2), (9, 1, 2))
    first = run(bm.Market([[9], [5]]), traffic_file=rows, max_rounds=40, out=tmp_path / "run")
    rows.unlink()
    again = bm.run(scenario=tmp_path / "run/scenario.toml")
    assert again.reproduced and "files_not_played" in first.warning_codes
    assert_equal(again.files, first.files)


@pytest.mark.parametrize("algorithm", ["strongest", "attach", "bids", "examples.my_rule:Haggle"])
def test_every_rule_meets_the_same_files_and_serves_what_arrived_less_the_backlog(algorithm):
    flags = FILES | TROUBLE | {"max_rounds": 120}
    result, alone = run(algorithm=algorithm, **flags), run(algorithm="strongest", **flags)
    files, traffic = result.files, result.traffic
    assert sorted(files["arrived_s"]) == sorted(alone.files["arrived_s"])
    assert traffic["strongest"].items() <= alone.traffic.items()
    assert traffic["arrived_mbit"] == pytest.approx(0.8 * traffic["files"])
    assert traffic["served_mbit"] == pytest.approx(files["served_mbit"].sum())
    assert traffic["served_mbit"] + traffic["backlog_mbit"] == pytest.approx(
        0.8 * len(files["user"])
    )
    assert 0 < traffic["served_mbit"] <= result.totals["rate_shared"] * 120 * 0.05
    figures = traffic["throughput_p5"], traffic["throughput_median"], traffic["mean_time_s"]
    assert_allclose(figures, (*np.percentile(files["throughput"], [5, 50]), files["time_s"].mean()))


def test_where_nothing_gets_through_every_file_counts_as_nothing():
    result = run(uplink={"loss": 1}, max_rounds=100, **FILES)
    for side in (result.traffic, result.traffic["strongest"]):
        assert side["files"] == side["unfinished"] > 0 == side["throughput_median"]
    assert {"few_files", "backlog_growing", "baseline_backlog_growing"} <= set(result.warning_codes)


@pytest.mark.parametrize(("load", "growing"), [(50, False), (120, True)])
def test_only_an_overload_is_warned_of(load, growing):
    flags = {"traffic": "files", "load": load, "file_size": "1Mbit", "tick": "1ms"}
    result = run(bm.Market(np.full((40, 1), 100)), algorithm="strongest", max_rounds=4500, **flags)
    assert result.warning_codes == ["backlog_growing"] * growing


def test_sessions_are_busy_for_their_share_and_an_idle_handset_buys_nothing():
    simulation = bm.Simulation(
        bm.Market(np.ones((300, 1))),
        algorithm="strongest",
        **{key: SESSIONS[key] for key in ("traffic", "busy", "idle")},
    )
    busy = [np.count_nonzero(simulation.step().demand) for _ in range(400)]
    assert np.mean(busy) == pytest.approx(100, 0.05) and busy[0] == pytest.approx(100, 0.25)
    assert simulation.result().traffic["throughput_median"] == pytest.approx(1 / 100, 0.1)


def test_asked_for_the_equilibrium_a_run_tracks_that_of_its_busy_users():
    result = run(equilibrium=True, max_rounds=400, **SESSIONS | {"busy": "20s", "idle": "20s"})
    assert 0.98 < result.tracking["welfare_ratio"] <= 1 and result.stopped == "played"
    assert np.median(result.trace["price_error"]) < 1e-3
    assert result.totals["optimum"] < bm.solve(result.market).welfare


def test_stacked_runs_equal_themselves_alone():
    cases = [FILES | TROUBLE | {"load": load, "max_rounds": 30 * load} for load in (2, 4)]
    cases += [SESSIONS | {"max_rounds": 110}, FILES | {"equilibrium": True, "max_rounds": 30}, {}]
    runs = [Run(load_scenario(algorithm="proximal", transport="sim", **case)) for case in cases]
    for k, stacked in play_stacked(runs):
        alone = run(**cases[k])
        assert_equal((stacked.traffic, stacked.ledger), (alone.traffic, alone.ledger))


def test_the_command_exits_with_0_and_lists_the_files(tmp_path):
    flags = ("--traffic", "files", "--load", "9 Mbit/s", "--max-rounds", 60, "--transport", "sim")
    done = bandmarket("run", *flags, "--out", tmp_path, cwd=ROOT)
    listed = (tmp_path / "files.csv").read_text().splitlines()
    assert done.returncode == 0 and "throughput" in done.stdout
    assert len(listed) - 1 == read_json(tmp_path / "result.json")["traffic"]["files"] > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"traffic": "files"}, "needs load"),
        ({"load": 5}, "load needs traffic = files"),
        (SESSIONS | {"file_size": "1MB"}, "file_size needs traffic = files"),
        ({"traffic": "sessions", "busy": "1s"}, "needs busy and idle"),
        (FILES | {"file_size": "0.5"}, "with its unit"),
        (FILES | {"file_size": "0.5Mb"}, "with its unit"),
        (FILES | {"load": 1e9}, "files a round"),
        (SESSIONS | {"busy": "1ms"}, "less than the tick"),
        ({"traffic": "mine.csv"}, "traffic_file"),
        ({"traffic_file": "mine.csv", "load": 5}, "no effect with a traffic_file"),
    ],
)
def test_settings_that_would_be_ignored_or_misread_are_refused(flags, message):
    with pytest.raises(bm.InputError, match=message):
        run(**flags)


def test_percentiles_of_many_files_are_within_their_stated_error():
    values, figures = np.random.default_rng(0).lognormal(0, 2, 2 * KEPT_EXACT + 9), Throughputs(0)
    for value in values:
        figures.add(Download(0, 0.0, 1.0, 1.0, 1.0, value, 1))
    assert_allclose(figures.summary([])["quantiles"], np.percentile(values, range(101)), 3e-4)


def shared_exactly(arrivals, work):
    """Each file's time in a processor-sharing queue, in which one alone takes `work`."""
    now = service = 0.0  # `service` is what a file that was always there would have had
    queue, times = [], []
    for next_at in [*arrivals, np.inf]:
        while queue and (end := now + (queue[0][0] - service) * len(queue)) <= next_at:
            now, (service, arrived) = end, heapq.heappop(queue)
            times.append(now - arrived)
        service += (next_at - now) / len(queue) if queue else 0.0
        heapq.heappush(queue, (service + work, now := next_at))
    return np.array(times)


class Downloads(bm.Observer):
    every = 2**62

    def began(self, experiment):
        self.all = []
        experiment.world.traffic.on_done = self.all.append


def interval(values):
    return np.mean(values), stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)


@pytest.mark.slow
@pytest.mark.parametrize(("load", "seconds"), [(0.3, 20), (0.6, 25), (0.8, 30)])
def test_one_site_is_a_processor_sharing_queue(load, seconds):
    """A mean time is too noisy to simulate to 3%. So it is the product of two ratios: ours to an
    exact queue's on the same files, and the exact queue's to the formula on many more.
    """
    work, users = 0.2, 200  # a file of 20 Mbit at 100 Mbit/s is 200 rounds
    market = bm.Market(np.full((users, 1), 100))
    flags = {"traffic": "files", "load": 100 * load, "file_size": "20Mbit", "tick": "1ms"}
    flags |= {"algorithm": "strongest", "transport": "sim", "max_rounds": 1000 * seconds}
    logs = [Downloads() for _ in range(6)]
    runs = [Run(load_scenario(seed=k, **flags), market, [log]) for k, log in enumerate(logs)]
    assert not any(isinstance(result, Exception) for _, result in play_stacked(runs))
    ours, exact = [], []
    for seed, log in enumerate(logs):
        done = sorted(log.all, key=lambda one: one.arrived_s)
        wants = Poisson(seed, 100 * load, 20, 1e-3).until(seconds, np.ones(users, bool))
        times = shared_exactly([want.arrived_s for want in wants], work)
        count = sum(one.arrived_s < seconds - 5 for one in done)
        assert [one.arrived_s for one in done[:count]] == [one.arrived_s for one in wants[:count]]
        ours.append(sum(one.time_s for one in done[:count]) / times[:count].sum())
    for seed in range(10):
        wants = Poisson(seed, 100 * load, 20, 1e-3).until(6e4 * load, np.ones(users, bool))
        exact.append(shared_exactly([w.arrived_s for w in wants], work).mean() * (1 - load) / work)
    (first, first_doubt), (second, second_doubt) = interval(ours), interval(exact)
    print(f"load {load}: {first * second - 1:+.2%} ± {np.hypot(first_doubt, second_doubt):.2%}")
    assert np.hypot(first_doubt, second_doubt) < 0.03 > abs(first * second - 1)
