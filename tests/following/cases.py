"""Drawn markets with every kind of fault, and a log's rows."""

from types import SimpleNamespace

import numpy as np

import bandmarket as bm

ROUNDS = 90
EVERYONE = ("user:*", "provider:*")


def drawn(seed):
    """A market with the utilities a ln(1 + x), and settings that record all its nodes."""
    rng = np.random.default_rng(seed)
    users, providers = int(rng.integers(3, 7)), int(rng.integers(2, 4))
    channels = rng.uniform(1, 30, (users, providers)) * (rng.random((users, providers)) < 0.8)
    channels[:, 0] += 1
    channels[0] += 1
    weight, capacity = rng.uniform(0.5, 2, users), rng.uniform(0.5, 2, providers)
    events = []
    for kind in ("pause", "partition", "crash"):
        for role, count in (("user", users), ("provider", providers)):
            at, duration = int(rng.integers(5, 60)), int(rng.integers(2, 25))
            node = f"{role}:{rng.integers(count)}"
            events.append({"kind": kind, "node": node, "at": at, "duration": duration})
    settings = {
        "algorithm": ("proximal", "bids", "primal-dual")[seed % 3],
        "seed": seed,
        "loss": rng.uniform(0.05, 0.4),
        "latency": f"{rng.integers(4)}ticks",
        "jitter": f"{rng.integers(5)}ticks",
        "duplicate": 0.2 * (seed % 2),
        "reliable": seed % 4 == 2,
        "lease": (6, "auto", 12)[seed // 3 % 3],
        "events": events,
        "max_rounds": ROUNDS,
        "record": EVERYONE,
    }
    market = bm.Market(channels, capacity, bm.Utility.log(weight))
    return SimpleNamespace(**locals())


def rows(table, **wanted):
    every = (dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True))
    return [SimpleNamespace(**row) for row in every if wanted.items() <= row.items()]


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    for name, column in ours.items():
        if np.asarray(column).dtype.kind == "f":
            np.testing.assert_allclose(column, theirs[name], 1e-9, 1e-12, err_msg=name)
        else:
            assert list(column) == list(theirs[name]), name
