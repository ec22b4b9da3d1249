"""What the market gains over strongest-signal association on the two example networks.

    python benchmarks/gains.py [--runs 10] [--figure docs/figures/gains.png]

Prints the tables of docs/gains.md. Every run is simulated, so the figures repeat exactly.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bandmarket import compare, solve
from orchestrator.scenario import load_scenario
from orchestrator.stacking import Run, play_stacked

EXAMPLES = Path(__file__).parents[1] / "examples"
STILL_SEEDS, ROUNDS, TRACE_MPS = range(1, 21), 300, 13.0  # the last is the cars' cruising speed
SPEEDS_MPS = (1.3, 4.0, 13.0)
UTILITIES = {"ln x": {}, "ln(1 + x)": {"utility": "log", "alpha": None}}
NETWORKS = {
    "clean": {},
    "30% loss": {"loss": 0.3},
    "100 ms latency": {"latency": "100ms"},
    "300 ms latency": {"latency": "300ms"},
}
STILL_CONDITIONS = {
    "clean": {},
    "30% loss, 3 ticks of latency": {"loss": 0.3, "latency": "3ticks"},
    "ln(1 + x)": UTILITIES["ln(1 + x)"],
}
STILL = {"small-cells": {}, "vehicles": {"motion_until": 0}}
RULES, TICK_S = ("proximal", "attach"), 0.05
AT_TOP_SPEED = ("gain_as_bought", "idle", "round_gain", "equilibrium_round_gain", "unserved_share")
AT_SPEED = {
    "small-cells": lambda mps: {"speed": mps},
    "vehicles": lambda mps: {"playback": mps / TRACE_MPS},
}


def scenario(example, **flags):
    return load_scenario(EXAMPLES / f"{example}.toml", **flags)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def spread(gains):
    return f"{np.mean(gains):+.1%} ± {np.std(gains, ddof=1) / np.sqrt(len(gains)) * 100:.1f}"


def standing_still(example, **flags):
    """A row of means over the seeds, and all users' rates under each association."""
    markets = [scenario(example, seed=seed, **flags).build() for seed in STILL_SEEDS]
    each = [compare(market, solve(market).link_demand) for market in markets]
    fields, users = [both.fields() for both in each], len(each[0].market.rates)
    pairs = (
        "{:.2f} ({:.2f})".format(
            *(np.mean([one[side][name] for one in fields]) for side in ("market", "strongest"))
        )
        for name in ("rate_p5", "rate_median", "jain")
    )
    worse = np.mean([one["worse_off"] for one in fields]) / users
    unserved = np.mean([one["market"]["unserved"] for one in fields]) / users
    cells = spread([both.gain for both in each]), *pairs, f"{worse:.0%}", f"{unserved:.1%}"
    rates = {
        label: np.concatenate([getattr(both, side).rates for both in each])
        for side, label in (("market", "market"), ("strongest", "strongest signal"))
    }
    return cells, rates


def played(example, seeds, networks, **flags):
    """The results of each rule and network, by seed. The runs of a seed share its moving world."""
    keys = [(rule, name) for rule in RULES for name in networks]
    cases = [
        Run(scenario(example, seed=seed, algorithm=rule, **networks[name], **flags))
        for seed in seeds
        for rule, name in keys
    ]
    results = [result for _, result in sorted(play_stacked(cases), key=lambda pair: pair[0])]
    for result in results:
        if isinstance(result, Exception):
            raise result
    return {key: results[place :: len(keys)] for place, key in enumerate(keys)}


def at_rest(example):
    """A row for each condition: both rules' rounds, and what one radio keeps of the gain."""
    results = played(example, STILL_SEEDS, STILL_CONDITIONS, **STILL[example])
    for name in STILL_CONDITIONS:
        cells = []
        for rule in RULES:
            rounds = [one.rounds if one.confirmed else np.inf for one in results[rule, name]]
            cells.append(f"{np.isfinite(rounds).sum()}: {np.median(rounds):.0f} ({max(rounds)})")
        single = results["attach", name]
        ours = np.array([one.comparison["gain"] for one in single])
        split = np.array(
            [compare(one.market, solve(one.market).link_demand).gain for one in single]
        )
        kept = f"{ours.mean() / split.mean():.0%} ({np.min(ours / split):.0%})"
        loss = f"{np.mean([one.single_loss for one in single]):.2f}"
        row(example, name, *cells, spread(ours), kept, loss)


def moving(example, mps, runs):
    """The `tracking` figures of each rule and network, by seed."""
    flags = {"max_rounds": ROUNDS, **AT_SPEED[example](mps)}
    results = played(example, range(1, runs + 1), NETWORKS, **flags)
    return {key: [result.tracking for result in each] for key, each in results.items()}


def gains_of(tracked):
    return [one["comparison"]["gain"] for one in tracked]


def handovers(tracked, clean, key="handovers"):
    """For each user and minute. Only on the `clean` network does the load count every user."""
    minutes = [sum(t["comparison"]["strongest"]["load"]) * t["rounds"] * TICK_S / 60 for t in clean]
    return f"{np.mean([one[key] for one in tracked] / np.array(minutes)):.1f}"


def print_gains(tracking):
    heading("network", "m/s", "at equilibrium", "rule", *NETWORKS)
    for (example, mps), tracked in tracking.items():
        ideal = spread([one["equilibrium_gain"] for one in tracked[RULES[0], "clean"]])
        for rule in RULES:
            gains = (spread(gains_of(tracked[rule, name])) for name in NETWORKS)
            row(example, f"{mps:g}", ideal, f"`{rule}`", *gains)


def print_at_top_speed(tracking):
    columns = ("as bought", "idle", "each round's gain (at equilibrium)", "unserved")
    heading("network", "rule", "link", *columns, "handovers (strongest; with 3 dB)")
    for example in AT_SPEED:
        for (rule, name), tracked in tracking[example, SPEEDS_MPS[-1]].items():
            if name in ("clean", "300 ms latency"):
                each = [one | one["comparison"] for one in tracked]
                bought, idle, own, ideal, unserved = (
                    np.mean([one[key] for one in each]) for key in AT_TOP_SPEED
                )
                clean = tracking[example, SPEEDS_MPS[-1]][rule, "clean"]
                theirs = (
                    handovers(tracked, clean, f"strongest_handovers{k}") for k in ("", "_3db")
                )
                cells = f"{bought:+.1%}", f"{idle:.0%}", f"{own:+.1%} ({ideal:+.1%})"
                counts = f"{handovers(tracked, clean)} ({'; '.join(theirs)})"
                row(example, f"`{rule}`", name, *cells, f"{unserved:.2%}", counts)
    print()
    for example in AT_SPEED:
        tracked = tracking[example, SPEEDS_MPS[-1]]["attach", "300 ms latency"]
        most = max(one["handovers"] / one["strongest_handovers"] for one in tracked)
        print(
            f"{example}, attach, 300 ms, worst seed: a gain of {min(gains_of(tracked)):+.1%}, "
            f"and {most:.0%} of strongest signal's handovers"
        )


def draw(path, rates, tracking):
    figure = Figure((9, 6.4), layout="constrained")
    for (above, below), example in zip(figure.subplots(2, 2).T, AT_SPEED, strict=True):
        for label, values in rates[example].items():
            above.ecdf(values, label=label)
        above.set(
            title=example, xscale="log", xlim=(0.5, 100), xlabel="rate at equilibrium, Mbit/s"
        )
        above.set(ylabel="share of users")
        speeds = [tracking[example, mps] for mps in SPEEDS_MPS]
        ideal = [[one["equilibrium_gain"] for one in each[RULES[0], "clean"]] for each in speeds]
        below.axhline(0, color="grey", lw=0.8)
        below.plot(SPEEDS_MPS, 100 * np.mean(ideal, axis=1), "k--", label="at equilibrium")
        for rule, colour in zip(RULES, ("#2563eb", "#16a34a"), strict=True):
            for name, style in (("clean", "o-"), ("300 ms latency", "s:")):
                means = [100 * np.mean(gains_of(each[rule, name])) for each in speeds]
                below.plot(SPEEDS_MPS, means, style, ms=4, color=colour, label=f"{rule}, {name}")
        below.set(xlabel="speed, m/s", ylabel="gain in mean rate, %", xticks=SPEEDS_MPS)
    figure.axes[0].legend(frameon=False)
    figure.legend(
        *below.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize=8,
    )
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10, help="seeds of each moving case")
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()

    rates = {}
    columns = ("gain", "5th percentile", "median", "Jain", "worse off", "get nothing")
    heading("network", "utility", *columns)
    for example in AT_SPEED:
        for utility, flags in UTILITIES.items():
            cells, found = standing_still(example, **flags)
            rates.setdefault(example, found)
            row(example, utility, *cells)

    rounds = (f"`{rule}` confirmed: median rounds (most)" for rule in RULES)
    heading("network", "condition", *rounds, "gain of `attach`", "kept (least)", "`single_loss`")
    for example in AT_SPEED:
        at_rest(example)

    tracking = {(e, mps): moving(e, mps, given.runs) for e in AT_SPEED for mps in SPEEDS_MPS}
    print_gains(tracking)
    print_at_top_speed(tracking)
    if given.figure:
        draw(given.figure, rates, tracking)


if __name__ == "__main__":
    main()
