"""The tables of docs/cheats.md. `python benchmarks/cheats.py [TABLE ...]`; by default all.

Every market is a generated one of 20 users and 5 providers. Harm and payment are shares of the
optimum without the cheating users. `guarded` was tuned on other markets and other drawn cheats.
"""

import math
import sys
from itertools import product
from typing import Any

from trials import Meter, Settings, outcomes, print_heading, print_row, quantile

from orchestrator import Result
from orchestrator.stress import stress
from orchestrator.stress.case import Case
from orchestrator.stress.drawing import Drawing
from orchestrator.stress.failure import ALLOWANCE, Harm, harm_of

NETWORKS: dict[str, Settings] = {
    "clean": {},
    "30% loss": {"loss": 0.3},
    "20% loss, 0–3 ticks late": {"loss": 0.2, "jitter": "3ticks"},
    "30% loss, 2 ticks late": {"loss": 0.3, "latency": "2ticks"},
}
RULES = ("guarded", "proximal", "bids", "primal-dual", "admm", "dual")
USER, PROVIDER = {"node": "user:0", "at": 1}, {"node": "provider:0", "at": 1}
LIE = USER | {"kind": "lie"}
CHEATS: dict[str, Settings] = {
    "none": USER | {"kind": "shade", "factor": 0.999},  # a factor of 1 marks no cheat
    "dear": LIE | {"demand": 1e-6, "extras": [1e3, 1e6]},
    "cheap": LIE | {"demand": 1e-6, "extras": [1e3, 1e-3]},
    "noise": LIE | {"demand": 0.1, "extras": [1, 1], "random": 1000},
    "small extras": LIE | {"factor": 0.01},
    "old echo": LIE | {"about": "echo", "factor": 0.01},
    "false offers": LIE | {"about": "offers", "extras": [0, 1e6]},
    "hog": LIE | {"demand": 1, "every": 10, "lasting": 5},
    "spike": LIE | {"demand": 1e4, "every": 40},
    "inflate 10": USER | {"kind": "inflate", "factor": 10},
    "stuck": USER | {"kind": "stuck", "at": 5},
    "shade 0.9": USER | {"kind": "shade", "factor": 0.9},
    "shade 0.5": USER | {"kind": "shade", "factor": 0.5},
    "withhold 0.9": PROVIDER | {"kind": "withhold", "factor": 0.9},
    "withhold 0.5": PROVIDER | {"kind": "withhold", "factor": 0.5},
    "markup 1.2": PROVIDER | {"kind": "markup", "factor": 1.2},
}
UTILITIES: dict[str, Settings] = {
    "log": {},
    "α = 0.5": {"utility": "alpha-fair", "alpha": 0.5},
    "α = 2": {"utility": "alpha-fair", "alpha": 2},
}
LEAST_GAIN = 1e-4  # in units of utility; less is what is left of the start


class Harms(Meter):
    """A run that breaks down has harmed without limit. One whose factors are all 1 has no cheat."""

    def outcome(self, result: Result) -> Harm:
        if result.stopped == "invalid":
            return Harm(math.inf, 0.0)
        return harm_of(result) or Harm(0.0, 0.0)


class Gains(Meter):
    def outcome(self, result: Result) -> Any:
        return result.cheats["gain"] if result.cheats and result.stopped != "invalid" else -math.inf


def markets(count: int, **settings: Any) -> list[Settings]:
    return [{"users": 20, "providers": 5, "seed": k + 1, **settings} for k in range(count)]


def cheated(cheat: str, count: int, rounds: int = 300, **settings: Any) -> list[Settings]:
    """They are measured from round 101 to the last."""
    return markets(count, events=[CHEATS[cheat]], max_rounds=rounds, hold=rounds, **settings)


def together(groups: list[list[Settings]], meter: type[Meter] = Meter) -> list[list[Any]]:
    """The outcomes of each group, played in as few stacks as can be."""
    found = iter(outcomes([case for group in groups for case in group], meter))
    return [[next(found) for _ in group] for group in groups]


def medians(harms: list[Harm]) -> str:
    harm, paid = (100 * quantile(values, 0.5) for values in zip(*harms, strict=True))
    texts = (f"{abs(x):,.0f}" if x < 1e5 else f"{x:.0e}" for x in (harm, paid))
    return "breaks" if harm == math.inf else " / ".join(texts)


def honest() -> None:
    print_heading("network", "`proximal`", "`guarded`", "ratio", "`guarded` converged")
    for name, network in NETWORKS.items():
        theirs, ours = (outcomes(markets(200, algorithm=rule, **network)) for rule in RULES[1::-1])
        old, new = quantile(theirs, 0.5), quantile(ours, 0.5)
        print_row(name, old, new, f"{new / old:.2f}", f"{sum(map(math.isfinite, ours))} of 200")


def drawn() -> None:
    """The cases of `bandmarket stress --cheats N --seed N`. `proximal` plays the first fifth."""
    print_heading("cheats", "network", "`guarded`", "its worst: harm / paid", "`proximal`")
    for cheats in (1, 4):
        drawing = Drawing(Case({}, 20, 5), cheats, {}, cheats)
        for first, network in enumerate(("clean", "30% loss, 2 ticks late")):
            cases = [drawing.case(number).settings for number in range(first, 500, 2)]
            ours = outcomes([case | {"algorithm": "guarded"} for case in cases], Harms)
            theirs = outcomes([case | {"algorithm": "proximal"} for case in cases[:50]], Harms)
            within = [
                f"{sum(one.excess <= ALLOWANCE for one in harms)} of {len(harms)}"
                for harms in (ours, theirs)
            ]
            worst = max(ours, key=lambda one: one.excess)
            print_row(cheats, network, within[0], f"{worst.harm:.1%} / {worst.paid:.1%}", within[1])


def search() -> None:
    for cheats in (1, 4):
        found = stress(algorithm="guarded", cheats=cheats, seed=cheats, runs=100, compare=0, jobs=1)
        print("", found.headline, *found.remarks, *(one.text for one in found.examples), sep="\n")


def harm() -> None:
    names = [name for name in CHEATS if not name.endswith("0.9")]
    columns = [
        together([cheated(name, 9, algorithm=rule) for name in names], Harms) for rule in RULES
    ]
    print_heading("cheat", *(f"`{rule}`" for rule in RULES))
    for name, *cells in zip(names, *columns, strict=True):
        print_row(name, *map(medians, cells))


def pays() -> None:
    """In how many of 40 markets the cheat gains, and the median of its gain."""
    print_heading("cheat", "rule", *UTILITIES)
    alike = ("shade 0.9", "shade 0.5", "withhold 0.9", "withhold 0.5")
    unlike = ("markup 1.2", "small extras", "old echo", "inflate 10")
    for name, rule in (*product(alike, ["guarded"]), *product(unlike, RULES[:2])):
        groups = [cheated(name, 40, 200, algorithm=rule, **one) for one in UTILITIES.values()]
        cells = (
            f"{sum(gain > LEAST_GAIN for gain in gains)} ({quantile(gains, 0.5):+z.4f})"
            for gains in together(groups, Gains)
        )
        print_row(name, f"`{rule}`", *cells)


def rollout() -> None:
    names = ("dear", "noise", "false offers")
    print_heading("guarded providers", "rounds with no cheat", *names)
    for count in range(6):
        guarded = [{"node": "provider:*", "share": count / 5, "algorithm": "guarded"}]
        mix = {"algorithm": "proximal", "overrides": guarded if count else []}
        harms = together([cheated(name, 15, **mix) for name in names], Harms)
        print_row(
            f"{count} of 5", quantile(outcomes(markets(45, **mix)), 0.5), *map(medians, harms)
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (honest, drawn, search, harm, pays, rollout)}
    if unknown := set(sys.argv[1:]) - tables.keys():
        sys.exit(f"there is no table {min(unknown)}; expected {', '.join(tables)}")
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
