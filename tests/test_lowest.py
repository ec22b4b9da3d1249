"""The lowest version that pyproject.toml declares of each dependency is enough."""

import json
import re
import subprocess
import sys
import tomllib
import venv

import pytest

from tests.commands import ROOT

pytestmark = pytest.mark.lowest


@pytest.fixture(scope="module")
def lowest(tmp_path_factory):
    """The `bin` of an environment with those versions, Dask's included."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
    pins = ["==".join(re.match(r"([\w-]+)>=([\d.]+)", one).groups()) for one in declared]
    venv.create(home := tmp_path_factory.mktemp("lowest"))
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--quiet"]
    done = subprocess.run([*pip, "--no-compile", ROOT, *pins], capture_output=True, text=True)
    assert done.returncode == 0, [line for line in done.stderr.splitlines() if "WARN" not in line]
    return home / "bin"


def succeeds(*words, cwd):
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("pace", ["--no-lockstep", "--lockstep"])
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_the_main_job_converges(lowest, transport, pace, tmp_path):
    flags = [f"--transport={transport}", pace, "--json", "--out=out"]
    job = [lowest / "bandmarket", "run", ROOT / "examples/paper.toml", *flags]
    assert json.loads(succeeds(*job, cwd=tmp_path))["confirmed"]
    assert (tmp_path / "out/report.html").exists()


def test_help_is_shown(lowest, tmp_path):
    assert "--users" in succeeds(lowest / "bandmarket", "run", "--help", cwd=tmp_path)


def test_a_class_is_swept_on_dask_where_there_is_no_flock(lowest, tmp_path):
    script = """
import errno, fcntl, distributed, bandmarket as bm
from nodes.rules.bids import Bids
class Mine(Bids): pass
def absent(*_): raise OSError(errno.ENOSYS, "Function not implemented")
here = dict(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)
with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **here) as cluster:
    flock, fcntl.flock = fcntl.flock, absent
    found = bm.sweep(algorithm=Mine, runs=1, scheduler=cluster.scheduler_address, out="out")
    fcntl.flock = flock
print(found.counts["converged"])
"""
    assert succeeds(lowest / "python", "-c", script, cwd=tmp_path) == "1\n"
