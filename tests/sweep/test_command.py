"""The command from start to end: undisturbed, killed, interrupted, and with a worker lost."""

import json
import shlex
import shutil
import signal

import psutil
import pytest

from orchestrator.sweep import read_sweep, resume
from orchestrator.sweep.report import write_sweep_report
from tests.commands import bandmarket, gone, started, until
from tests.sweep.cases import GRID, rows, tables


def held(home, count):
    """The workers that the rule holds up, once there are `count`."""
    until(lambda: len(list(home.glob("held-*"))) >= count, "workers to reach the gate")
    return [psutil.Process(int(path.name[5:])) for path in home.glob("held-*")]


def test_every_variant_gets_the_same_seeds_and_json_is_one_object(undisturbed):
    folder, done = undisturbed
    printed, runs = json.loads(done.stdout), rows(folder / "runs.csv")
    expected = [(value, seed) for value in ("false", "true") for seed in "123"]
    assert [(run["options.gated"], run["seed"]) for run in runs] == expected
    assert [run["sent"] for run in runs[:3]] == [run["sent"] for run in runs[3:]]
    assert len({run["welfare_lost"] for run in runs}) == 3
    assert (printed["format"], printed["complete"], printed["converged"]) == (1, True, 6)
    recoveries = sorted(int(run["recovery_rounds"]) for run in runs[:3])
    assert printed["summary"][0]["recovery_rounds_median"] == recoveries[1]
    assert "in the simulator" in done.stderr


def test_a_row_replays_from_the_folder_alone(undisturbed, tmp_path, monkeypatch):
    monkeypatch.setenv("GATE", str(tmp_path))
    folder = shutil.copytree(undisturbed[0], tmp_path / "copy")
    run = rows(folder / "runs.csv")[-1]
    replayed = json.loads(bandmarket(*shlex.split(run["replay"])[1:], "--json", cwd=folder).stdout)
    assert replayed["rounds"] == int(run["rounds"])
    assert replayed["errors"]["price"] == float(run["price_error"])
    assert replayed["messages"]["dropped"] == int(run["dropped"]) > 0


@pytest.mark.slow
def test_a_sweep_killed_half_way_resumes_to_the_same_tables(home, undisturbed):
    (home / ".hold").touch()
    with started(*GRID, "--jobs", 2, cwd=home) as process:
        workers = held(home, 2)
        second = bandmarket(*GRID, cwd=home)
        process.kill()
        assert (second.returncode, "another sweep is running" in second.stderr) == (2, True)
    journal = home / "out/journal.jsonl"
    kept = journal.read_bytes()
    assert kept.count(b"\n") == 2
    journal.write_bytes(kept + kept[:90])  # as if the kill had come in mid-line
    assert "Incomplete: 2 of 6 runs" in write_sweep_report(home / "out").read_text()
    until(lambda: all(map(gone, workers)), "the workers to end, though their rule hangs")

    (home / ".hold").unlink()
    assert bandmarket(*GRID, cwd=home).returncode == 0
    assert tables(home / "out") == tables(undisturbed[0])
    assert journal.read_bytes().startswith(kept)
    assert len([json.loads(line) for line in journal.read_bytes().splitlines()]) == 6


@pytest.mark.slow
def test_a_lost_worker_is_no_market_failure_and_ctrl_c_leaves_a_resumable_folder(home, undisturbed):
    (home / ".hold").touch()
    with started(*GRID, "--jobs", 1, "--json", cwd=home) as process:
        (first,) = held(home, 1)
        first.kill()
        (home / f"held-{first.pid}").unlink()
        (second,) = held(home, 1)
        process.send_signal(signal.SIGINT)
        printed = json.loads(process.communicate()[0])
    assert (process.returncode, gone(second)) == (130, True)
    counts = [printed[key] for key in ("converged", "not_converged", "testbed_failures", "pending")]
    assert counts == [2, 0, 1, 3]
    assert "killed by signal 9" in rows(home / "out/runs.csv")[-1]["error"]

    for name in (".hold", "gated.py", "study.toml", "trace.csv", "measured channels.csv"):
        (home / name).unlink()
    assert resume(home / "out", jobs=1).complete
    assert tables(home / "out") == tables(undisturbed[0])
    assert "1 run repeated after a testbed failure" in read_sweep(home / "out").warnings


def test_runs_without_a_verdict_exit_with_status_3(tmp_path):
    (tmp_path / "moody.py").write_text(
        "import sys\nfrom nodes.rules.bids import Bids\n"
        "class Moody(Bids):\n"
        "    def __init__(self):\n"
        "        if sys.argv[0].endswith('child.py'):\n"
        "            print('noise')\n"
        "            raise OSError('no luck')\n"
    )
    done = bandmarket("sweep", "--algorithm", "moody:Moody", "--runs", 2, "--json", cwd=tmp_path)
    printed = json.loads(done.stdout)
    assert (done.returncode, printed["testbed_failures"], printed["not_converged"]) == (3, 2, 0)
    assert printed["summary"][0]["success_rate"] is None
    assert "no luck" in done.stderr
