"""A Dask cluster gives the same tables, and a live run has the machine to itself on either."""

import os
import signal
import socket
import sys

import distributed
import pytest

from nodes.rules.bids import Bids
from orchestrator import TestbedError
from orchestrator.sweep import Progress, read_sweep, sweep
from orchestrator.sweep.trial import Trial
from orchestrator.sweep.trial import play as play_trials
from orchestrator.workers import cluster as cluster_module
from orchestrator.workers import open_workers
from orchestrator.workers.local import LocalWorkers
from tests.commands import bandmarket, started, until
from tests.sweep.cases import GRID, tables


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two worker processes that know nothing of any test's folder."""
    scratch = str(tmp_path_factory.mktemp("dask"))
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=scratch,
        env={"GATE": scratch},
    ) as running:
        yield running


@pytest.mark.slow
def test_a_two_worker_cluster_gives_the_same_tables(cluster, home, undisturbed):
    done = bandmarket(*GRID, "--scheduler", cluster.scheduler_address, cwd=home)
    assert done.returncode == 0, done.stderr
    assert tables(home / "out") == tables(undisturbed[0])


def test_a_worker_with_other_code_plays_nothing(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "own_digest", lambda: "another")
    with pytest.raises(TestbedError, match="has other code"):
        sweep(out=tmp_path, runs=1, scheduler=cluster.scheduler_address)
    assert read_sweep(tmp_path).runs == []


@pytest.mark.slow
def test_a_cluster_plays_the_present_files_and_a_class_by_value(cluster, tmp_path):
    def converged(**flags):
        small = {"users": 3, "providers": 2, "max_rounds": 300, "runs": 1, "code": tmp_path}
        return sweep(scheduler=cluster.scheduler_address, **small, **flags).counts["converged"]

    class Local(Bids):
        pass

    (tmp_path / "mine.py").write_text("from base import Base\nclass Mine(Base): pass\n")
    (tmp_path / "base.py").write_text("from nodes.rules.bids import Bids as Base\n")
    assert converged(algorithm="mine:Mine") == converged(algorithm=Local) == 1
    with (tmp_path / "base.py").open("a") as file:
        file.write("class Base(Base):\n def answer_demands(*_): pass\n")
    assert converged(algorithm="mine:Mine") == 0


@pytest.mark.slow
def test_a_metric_reads_the_trace_on_a_cluster(cluster):
    metrics = {"rows": lambda result: len(result.trace["round"])}
    found = sweep(scheduler=cluster.scheduler_address, metrics=metrics, algorithm="bids", runs=2)
    assert [run["rows"] for run in found.runs] == [run["rounds_run"] for run in found.runs]


@pytest.mark.slow
def test_runs_behind_one_that_kills_a_dask_worker_are_kept(cluster):
    class Killer(Bids):
        def __init__(self, kills):
            super().__init__()
            if kills == 1 and sys.argv[0].endswith("child.py"):
                os.kill(os.getppid(), signal.SIGKILL)  # the test's own Dask worker

    found = sweep(
        vary={"options.kills": [1, 2, 3, 4]},
        algorithm=Killer,
        users=3,
        providers=2,
        runs=1,
        scheduler=cluster.scheduler_address,
    )
    assert [run["converged"] for run in found.runs] == [None, True, True, True]
    assert "Killer" in found.runs[0]["error"]


def test_a_clusters_run_ends_with_a_killed_sweep(cluster, tmp_path):
    def playing():
        return "play_there" in str(client.run(lambda dask_worker: dask_worker.active_threads))

    endless = ("--loss", 1, "--max-rounds", 10**9, "--runs", 1)
    with cluster.get_client() as client:
        with started("sweep", *endless, "--scheduler", cluster.scheduler_address, cwd=tmp_path):
            until(playing, "the run to start")
        until(lambda: not playing(), "the run to end")


def test_a_scheduler_that_is_not_there_is_a_testbed_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(TestbedError, match="cannot reach the Dask scheduler"):
            sweep(out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("where", ["here", "cluster"])
def test_no_run_is_played_while_a_live_one_is(request, tmp_path, monkeypatch, where):
    steps = []
    play = {"here": LocalWorkers, "cluster": cluster_module.ClusterWorkers}[where]
    plain = play.play

    def noted(workers, task, batches, alone):
        noting = (steps.extend(("start", t.live) for t in batch) or batch for batch in batches)
        return plain(workers, task, noting, alone)

    class Ends(Progress):
        def recorded(self, record):
            steps.append(("end", record.variant != ("sim",)))

    monkeypatch.setattr(play, "play", noted)
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
    how = {"jobs": 2}
    if where == "cluster":
        how = {"scheduler": request.getfixturevalue("cluster").scheduler_address}
    flags = {"users": 2, "providers": 1, "lockstep": True, "algorithm": "bids"}
    findings = sweep(
        out=tmp_path, vary={"transport": "zmq,sim"}, runs=2, progress=Ends(), **how, **flags
    )
    simulated = [("start", False)] * 2 + [("end", False)] * 2
    assert steps == simulated + [("start", True), ("end", True)] * 2
    assert findings.counts["converged"] == 4
    rounds = [run["rounds"] for run in findings.runs]
    assert rounds[:2] == rounds[2:]


def test_a_cluster_answers_before_its_batch_has_ended(cluster):
    quick = {"transport": "sim", "users": 2, "providers": 1, "algorithm": "bids"}
    trials = [Trial(("endless",), 1, quick | {"loss": 1, "max_rounds": 10**9}), Trial((), 1, quick)]
    with open_workers(scheduler=cluster.scheduler_address) as pool:
        trial, record = next(pool.play(play_trials, [trials]))
    assert (trial, record.outcome) == (trials[1], "converged")
