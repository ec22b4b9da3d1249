"""Writes the folders by which a release is held to its word.

Run it as a script, with the release's packages on the path and a new folder as its argument.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import bandmarket as bm

EXAMPLES = Path(bm.__file__).parents[1] / "examples"
SMALL = {"users": 6, "providers": 3}
PING = "PING h (10.0.0.1) 56(84) bytes of data.\n" + "".join(
    f"64 bytes from 10.0.0.1: icmp_seq={k} ttl=57 time={20 + 37 * k % 190}.5 ms\n"
    for k in range(1, 41)
    if k % 7
)
PACKAGE = """from pathlib import Path

from my_rule import Haggle

STEP = float(Path(__file__).with_name("step.txt").read_text())


class Tuned(Haggle):
    def __init__(self, provider_step=0.15):
        super().__init__(STEP, provider_step)
"""
DAMPING = 0.8


class Damped(bm.Rule):
    def start_users(self, users):
        state = super().start_users(users)
        state.value[:] = 0.1
        return state

    def answer_prices(self, users, prices, state):
        slope = users.utility.slope(users.total(users.channel * state.value))
        worth = users.channel * users.spread(slope) / np.where(prices.live, prices.value, 1.0)
        state.value = np.maximum(state.value, 1e-6) * np.clip(worth, 0.5, 2) ** (1 - DAMPING)

    def answer_demands(self, providers, demands, state):
        state.value = state.value * np.clip(providers.total(demands.value), 0.5, 2) ** 0.1


def sparse(round_):
    """A link comes at round 5, another goes at round 9, and four pairs never have one."""
    return [[9, 0, 0], [6, 5, 2 * (round_ >= 5)], [0, 8 + round_ / 9, 3 * (round_ < 9)], [0, 1, 7]]


def event(at, kind, node, **keys):
    return {"at": at, "kind": kind, "node": node, **keys}


def runs():
    own = bm.Utility.custom(lambda x: np.arctan(1 + x), lambda x: 1 / (1 + (1 + x) ** 2))
    return {
        "attach": SMALL
        | {"algorithm": "attach", "utility": "alpha-fair", "loss": 0.1, "latency": "60ms"}
        | {"events": [event(15, "crash", "provider:0", duration=10)]},
        "series": {"channels": np.array([sparse(k) for k in range(15)]), "algorithm": "admm"},
        "function": {"channels": sparse, "motion_until": 14, "algorithm": "admm", "loss": 0.2},
        "train": {"channel_model": "my_channels:train", "algorithm": "proximal", "loss": 0.1},
        "utilities": SMALL
        | {"utility": ["log", "exponential", "alpha-fair", *["my_utility:video"] * 3]}
        | {"algorithm": "proximal", "weight": [1, 2, 1, 3, 1, 2]},
        "by-value": SMALL | {"algorithm": Damped, "utility": own},
        "package": SMALL | {"algorithm": "lab.tuned:Tuned", "options": {"provider_step": 0.1}},
        "ping": SMALL | {"algorithm": "bids", "link_trace": "ping.txt"},
        "reliable": SMALL
        | {"algorithm": "proximal", "reliable": True, "loss": 0.2, "latency": "50ms"},
        "imperfect": SMALL
        | {"bits": 12, "channel_error": 1, "skip": 0.2, "tick_spread": 0.3, "duplicate": 0.1}
        | {"jitter": "80ms", "overrides": [{"node": "user:1", "loss": 0.4, "burst": 3}]},
        "misbehaviour": SMALL
        | {"algorithm": "proximal", "lease": 8}
        | {
            "events": [
                event(5, "inflate", "user:0", factor=3, duration=10),
                event(8, "stuck", "provider:1", duration=6),
                event(18, "pause", "user:2", duration=12),
                event(22, "capacity", "provider:2", factor=0.5),
                event(26, "partition", "user:3-4", duration=10),
            ]
        },
        "lockstep": {"users": 3, "providers": 2, "algorithm": "proximal", "loss": 0.2}
        | {"transport": "zmq", "lockstep": True},
    }


def command(line):
    words = [sys.executable, "-P", "-m", "orchestrator", *line.split()]
    return subprocess.run(words, stdout=subprocess.PIPE, text=True).stdout


def save(out):
    for example in EXAMPLES.glob("my_*.py"):
        shutil.copy(example, ".")
    Path("lab").mkdir()
    for name, text in {"ping.txt": PING, "lab/tuned.py": PACKAGE, "lab/step.txt": "0.4"}.items():
        Path(name).write_text(text)
    for name, settings in runs().items():
        bm.run(**{"transport": "sim", "max_rounds": 40} | settings, out=f"replays/{name}")
    printed = command(
        "sweep --users 3 --providers 2 --utility my_utility:video --link-trace ping.txt --runs 2 "
        "--vary algorithm=my_rule:Haggle,proximal --max-rounds 300 --jobs 1 --out sweep --json"
    )
    (out / "sweep-output.json").write_text(printed)
    command("stress --algorithm dual --users 3 --providers 3 --runs 8 --jobs 1 --out stress")
    (out / "solve-output.json").write_text(command("solve --users 3 --providers 2 --json"))
    derived = shutil.ignore_patterns("*.html", "*.png", "figures", "logs", "processes.json", ".*")
    for name in ("replays", "sweep", "stress"):
        shutil.copytree(name, out / name, ignore=derived)


if __name__ == "__main__":
    (target := Path(sys.argv[1]).absolute()).mkdir()
    with TemporaryDirectory() as scratch:
        os.chdir(scratch)
        save(target)
