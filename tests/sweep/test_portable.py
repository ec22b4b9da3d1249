"""A sweep of the first release still replays, and a sweep needs nothing that only POSIX has."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import orchestrator
from bandmarket.errors import InputError
from orchestrator.cli import run as run_command
from orchestrator.cli.app import app
from orchestrator.sweep import read_sweep, resume
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.replay import sweep_words
from tests.commands import ROOT
from tests.sweep.cases import planned


def test_a_row_of_the_first_release_replays_with_the_lease_that_it_had(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/formats/1/sweep", tmp_path / "old"))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    asked = []
    monkeypatch.setattr(run_command, "_carry_out", lambda scenario, *_: asked.append(scenario))
    findings = read_sweep(".")
    for run in findings.runs[-3:]:
        assert CliRunner().invoke(app, shlex.split(run["replay"])[1:]).exit_code == 0
        assert asked[-1].lease == 60
        again = orchestrator.run(scenario=asked[-1], max_rounds=run["rounds_run"])
        assert (again.rounds, again.messages["sent"]) == (run["rounds"], run["sent"])
        assert again.errors["price"] == pytest.approx(run["price_error"], rel=1e-6)
    assert "--lease 60" in shlex.join(sweep_words(findings.plan))
    assert {"earlier_verdict", "earlier_outcome"} <= set(findings.warning_codes)
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
    assert resume(".").runs == findings.runs
    Path("journal.jsonl").write_text(Path("journal.jsonl").read_text().partition("\n")[2])
    with pytest.raises(InputError, match="cannot be pooled"):
        resume(".")


def test_a_channel_model_of_an_earlier_release_replays_with_every_pair_a_link():
    fields = planned().model_dump() | {"settings": {"channel_model": "mine:channels"}}
    today, earlier = Plan(**fields), Plan(**{k: fields[k] for k in fields if k != "metrics"})
    rewritten = Plan(**earlier.model_dump())
    assert [bool(plan.scenario(()).all_pairs) for plan in (today, earlier, rewritten)] == [0, 1, 1]


@pytest.mark.slow
def test_a_sweep_runs_without_the_modules_and_calls_that_windows_lacks(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, subprocess, sys, filelock\n"  # these choose by the platform's name
        "sys.modules.update(dict.fromkeys(('fcntl', 'resource', 'termios', 'pwd', 'grp')))\n"
        "for name in ('fork', 'killpg', 'setsid', 'sched_getaffinity'): delattr(os, name)\n"
        "for name in ('SIGKILL', 'SIGSTOP', 'SIGCONT', 'SIGHUP'): delattr(signal, name)\n"
    )
    words = [sys.executable, "-m", "orchestrator", "sweep", "--algorithm=proximal", "--runs=2"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path))
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "2 converged" in done.stdout) == (0, True), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("host", ["another-host", None])
def test_without_flock_a_lock_that_a_killed_sweep_left_is_named_or_taken(host, tmp_path):
    def without_flock(code):
        start = (
            "import errno, fcntl, os, pathlib, socket\n"
            "def absent(*_): raise OSError(errno.ENOSYS, 'Function not implemented')\n"
            "fcntl.flock = absent\n"
        )
        words = [sys.executable, "-c", start + code]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    lock = (
        "from orchestrator.sweep.folder import SweepFolder\n"
        "with SweepFolder(pathlib.Path('old')).locked(): "
    )
    shutil.copytree(ROOT / "tests/formats/1/sweep", tmp_path / "old")
    assert without_flock(lock + "os.kill(os.getpid(), 9)").returncode == -9
    left = tmp_path / "old/.lock"
    if host is None:
        assert without_flock(lock + "pass").returncode == 0
        return
    pid, _, *rest = left.read_text().splitlines(keepends=True)
    left.write_text("".join([pid, f"{host}\n", *rest]))
    said = without_flock("import bandmarket; bandmarket.resume('old')").stderr
    assert f"old/.lock says that process {int(pid)} on {host}" in said
    left.unlink()
    assert without_flock(lock + "pass").returncode == 0
