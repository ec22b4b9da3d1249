"""One sweep that several tests compare against, and a rule that tests can hold up or break."""

import os
import shutil
from pathlib import Path

import pytest

from tests.commands import ROOT, bandmarket
from tests.sweep.cases import GRID

# It plays as `bids` does, but holds up a worker while the folder that GATE names has `.hold`.
# That file is hidden, since any other that the source names counts as part of the code.
GATED = """
import os, pathlib, sys, time
from nodes.rules.bids import Bids

class Gated(Bids):
    def __init__(self, gated=False):
        super().__init__()
        gate = pathlib.Path(os.environ["GATE"])
        if gated is True and sys.argv[0].endswith("child.py") and (gate / ".hold").exists():
            (gate / f"held-{os.getpid()}").touch()
            while (gate / ".hold").exists():
                time.sleep(0.01)
"""

SCENARIO = """
channels = "measured channels.csv"
algorithm = "gated:Gated"
loss = 0.2
max_rounds = 300

[downlink]
link_trace = "trace.csv"

[[events]]
at = 20
kind = "capacity"
node = "provider:0"
factor = 0.5
"""


def _furnish(home):
    (home / "gated.py").write_text(GATED)
    (home / "study.toml").write_text(SCENARIO)
    (home / "measured channels.csv").write_text("9,1\n2,7\n4,3\n1,5\n")
    shutil.copy(ROOT / "examples/data/link-trace.csv", home / "trace.csv")
    return home


@pytest.fixture
def home(tmp_path, monkeypatch) -> Path:
    """A user's working folder, with a scenario that needs three other files."""
    monkeypatch.setenv("GATE", str(tmp_path))
    return _furnish(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """`GRID` by one worker: its folder, moved away from its deleted inputs, and its output."""
    home = _furnish(tmp_path_factory.mktemp("home"))
    environment = os.environ | {"GATE": str(home)}
    done = bandmarket(*GRID, "--jobs", 1, "--json", cwd=home, env=environment)
    assert done.returncode == 0, done.stderr
    folder = (home / "out").rename(tmp_path_factory.mktemp("moved") / "out")
    shutil.rmtree(home)
    return folder, done
