"""Throughput against load, and against signalling, on the two example networks.

    python -m benchmarks.traffic [--figure docs/figures/throughput.png] [--keep runs.json]

It prints the tables of docs/throughput.md. Every rule meets the same files on each seed, and
`strongest` is the baseline that each run plays beside its own rule. With `--keep`, the runs are
saved in that file, or read from it if it is there.
"""

import argparse
import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.release import ROOT
from benchmarks.trials import Meter, outcomes, print_heading, print_row
from orchestrator import Result
from orchestrator.scenario import load_scenario, settings_of

SEEDS, ROUNDS, TARGET = 10, 600, 5.0
LOADS = {
    "small-cells": (300, 500, 700, 900, 1100, 1400),
    "vehicles": (100, 175, 250, 325, 400, 500),
}
LATENCIES, RULES = ("0ms", "100ms"), ("strongest", "attach", "proximal")
DEADBANDS, DEADBAND_AT = (0, 0.01, 0.1, 0.3), ("small-cells", 700, "0ms")
COLOURS = dict(zip(RULES, ("0.35", "tab:orange", "tab:blue"), strict=True))

Key = tuple[str, int, str, str, float]  # the example, load, latency, rule and deadband


class Throughputs(Meter):
    def outcome(self, result: Result) -> Any:
        """The 5th percentile, the median, whether the backlog grew, and the signalling."""
        ours, theirs, codes = result.traffic, result.traffic["strongest"], result.warning_codes
        sent = result.messages
        uplink = sent["bytes_per_handset_s"] * sent["uplink_bytes"] / sent["bytes"]
        own = "backlog_growing" in codes, sent["bytes_per_handset_s"], uplink
        beside = "baseline_backlog_growing" in codes, np.nan, np.nan
        return [
            (side["throughput_p5"], side["throughput_median"], *more)
            for side, more in ((ours, own), (theirs, beside))
        ]


def play() -> list[tuple[Key, list[Any]]]:
    keys: list[Key] = [
        (example, *rest, 0)
        for example, loads in LOADS.items()
        for rest in product(loads, LATENCIES, RULES[1:])
    ]
    keys += [(*DEADBAND_AT, *rest) for rest in product(RULES, DEADBANDS)]
    keys = list(dict.fromkeys(keys))
    bases = {name: settings_of(load_scenario(ROOT / f"examples/{name}.toml")) for name in LOADS}
    found: dict[Key, list[Any]] = {}
    for seed in range(SEEDS):
        cases = [
            {key: value for key, value in bases[example].items() if key != "transport"}
            | {"traffic": "files", "load": load, "latency": latency, "algorithm": rule}
            | {"seed": seed, "max_rounds": ROUNDS, **({"deadband": band} if band else {})}
            for example, load, latency, rule, band in keys
        ]
        for key, (ours, theirs) in zip(keys, outcomes(cases, Throughputs), strict=True):
            found.setdefault(key, []).append(ours)
            if key[3] == "attach" and (baseline := (*key[:3], "strongest", key[4])) not in keys:
                found.setdefault(baseline, []).append(theirs)
    return list(found.items())


def mean(values: Any) -> str:
    """With its standard error over the seeds."""
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def carried(loads: tuple[int, ...], edges: Any) -> float:
    """The load at which a 5th percentile first falls to the target; NaN if outside the `loads`."""
    if not (below := edges < TARGET).any() or below[0]:
        return np.nan
    k = int(below.argmax())
    return float(np.interp(TARGET, edges[[k, k - 1]], (loads[k], loads[k - 1])))


def tables(runs: dict[Key, Any]) -> None:
    print_heading("network", "latency", "offered", *RULES)
    for (example, loads), latency in product(LOADS.items(), LATENCIES):
        for load in loads:
            each = (runs[example, load, latency, rule, 0] for rule in RULES)
            cells = (
                f"{mean(one[:, 0])}, {one[:, 1].mean():.1f}" + " *" * bool(one[:, 2].mean() >= 0.5)
                for one in each
            )
            print_row(example, latency, load, *cells)
    print_heading("network", "latency", *RULES)
    for (example, loads), latency in product(LOADS.items(), LATENCIES):
        edges = np.array([[runs[example, k, latency, r, 0][:, 0] for k in loads] for r in RULES])
        # The seeds' mean curve gives the load, and leaving out each seed in turn gives its error.
        curves = [edges.mean(2), *(np.delete(edges, k, 2).mean(2) for k in range(SEEDS))]
        found = np.array([[carried(loads, curve) for curve in each] for each in curves])
        gains = found / found[:, :1] - 1
        error, gain_error = (np.sqrt(SEEDS - 1) * one[1:].std(0) for one in (found, gains))
        cells = (
            f"{found[0, k]:,.0f} ± {error[k]:.0f}"
            + f" ({gains[0, k]:+.0%} ± {100 * gain_error[k]:.0f})" * (k > 0)
            for k in range(len(RULES))
        )
        print_row(example, latency, *cells)
    print_heading(
        "rule", "deadband", "kB a handset and second", "of it uplink", "5th percentile", "median"
    )
    for rule, band in product(RULES, DEADBANDS):
        one = runs[*DEADBAND_AT, rule, band]
        print_row(
            rule, f"{band:g}", *(f"{x / 1e3:.2f}" for x in one.mean(0)[3:]), *map(mean, one.T[:2])
        )


def draw(runs: dict[Key, Any], path: Path) -> None:
    figure = Figure((11, 4), layout="constrained")
    *panels, signalling = figure.subplots(1, 3, sharey=True)
    for axes, (example, loads) in zip(panels, LOADS.items(), strict=True):
        for rule, (latency, style) in product(RULES, zip(LATENCIES, ("-", "--"), strict=True)):
            edges = [runs[example, load, latency, rule, 0][:, 0].mean() for load in loads]
            axes.plot(loads, edges, style, color=COLOURS[rule], label=f"{rule}, {latency[:-2]} ms")
        axes.axhline(TARGET, color="0.8", zorder=0)
        axes.set(title=example, xlabel="offered load, Mbit/s")
    for rule in RULES:
        means = np.array([runs[*DEADBAND_AT, rule, band].mean(0) for band in DEADBANDS])
        signalling.plot(means[:, 3] / 1e3, means[:, 0], "o-", color=COLOURS[rule])
    title = (
        f"{DEADBAND_AT[0]} at {DEADBAND_AT[1]} Mbit/s,\ndeadbands of {DEADBANDS[-1]:g} (left) to 0"
    )
    signalling.set(title=title, xlabel="signalling, kB a handset and second", xlim=(0, None))
    panels[0].set_ylabel("5th-percentile throughput, Mbit/s")
    panels[0].set_ylim(0, None)
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    kept = given.keep and given.keep.exists()
    played = json.loads(given.keep.read_text()) if kept else play()
    if given.keep and not kept:
        given.keep.write_text(json.dumps(played))
    runs = {tuple(key): np.array(seeds, dtype=float) for key, seeds in played}
    tables(runs)
    if given.figure:
        draw(runs, given.figure)


if __name__ == "__main__":
    main()
