"""A researcher's working folder: a rule in two files with a data file, edited as tests go."""

import os
import subprocess
import sys
import textwrap

import pytest

BASE = """
from pathlib import Path
from nodes.rules.bids import Bids

STEP = float(Path(__file__).with_name("step.txt").read_text())
MOVES = 1


class Base(Bids):
    def answer_demands(self, providers, demands, state):
        before = state.value.copy()
        super().answer_demands(providers, demands, state)
        state.value = before + MOVES * STEP * (state.value - before)
"""
MINE = "from base import Base\n\n\nclass Mine(Base):\n    pass\n"


class Home:
    def __init__(self, path):
        self.path = path

    def __truediv__(self, name):
        return self.path / name

    def write(self, name, text):
        (self / name).write_text(textwrap.dedent(text))

    def freeze_prices(self):
        """An edit that keeps the file's length and time, so that cached bytecode hides it."""
        before = (self / "base.py").stat()
        self.write("base.py", BASE.replace("MOVES = 1", "MOVES = 0"))
        os.utime(self / "base.py", ns=(before.st_atime_ns, before.st_mtime_ns))

    def clear(self):
        for name in ("base.py", "mine.py", "step.txt"):
            (self / name).unlink()

    def forget(self):
        """As if Python had been started anew."""
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__file__", None)).startswith(str(self.path)):
                del sys.modules[name]

    def python(self, script):
        self.write("script.py", script)
        words = [sys.executable, "script.py"]
        done = subprocess.run(words, cwd=self.path, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture
def home(tmp_path, monkeypatch):
    home = Home(tmp_path)
    home.write("base.py", BASE)
    home.write("mine.py", MINE)
    home.write("step.txt", "1.0")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield home
    home.forget()


@pytest.fixture
def no_pages(monkeypatch):
    monkeypatch.setattr("orchestrator.running._report", lambda _: None)
    monkeypatch.setattr("orchestrator.sweep.report.sheets", lambda _: ())
