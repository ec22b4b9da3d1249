"""Variants against a baseline, seed by seed, at equal values of the other settings.

A run that failed at a measure stays in its pair, as the worst value: it loses to any run that did
not, and ties with one that did. A mean then has no meaning, so the pairs are judged by their order
alone. A pair of which a run has no verdict is left out, and counted.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import Caution
from orchestrator.results.wording import counted
from orchestrator.sweep.measures import Measure
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.record import Record, Row, Variant
from orchestrator.sweep.statistics import CONFIDENCE, mean_interval, median_interval, sign_test

TIE = 1e-12  # the share by which two values may differ through rounding alone
Pairs = dict[tuple[Variant, str], Row]  # by the variant and the measure's name


def paired(
    plan: Plan,
    records: Mapping[Variant, Sequence[Record]],
    summary: Mapping[Variant, Row],
    measures: Sequence[Measure],
) -> Pairs:
    if (baseline := plan.compared_with) is None:
        return {}
    place, pairs = plan.keys.index(baseline[0]), Pairs()
    for variant, base, both in _matched(plan, records):
        unpaired = len(plan.seeds) - len(both)
        if summary[variant]["identical"] and summary[base]["identical"]:
            both = both[:1]
        for measure in _shared(measures, summary[variant], summary[base]):
            values = [
                _values(measure, one, twin)
                for one, twin in both
                if measure.name in one.measures and measure.name in twin.measures
            ]
            if values:
                ours, theirs = np.array(values, dtype=np.float64).T
                row = compare(ours, theirs, measure.more_is_better)
                leader = {1: variant[place], -1: baseline[1]}.get(row.pop("lead"))
                pairs[variant, measure.name] = {
                    "baseline": "=".join(baseline),
                    "measure": measure.name,
                    **row,
                    "unpaired": unpaired + len(both) - len(values),
                    "leader": leader,
                }
    return pairs


def span_warnings(plan: Plan, records: Mapping[Variant, Sequence[Record]]) -> Iterator[str]:
    """Means over different rounds of a changing market are not like for like."""
    unequal = 0
    for *_, both in _matched(plan, records):
        for pair in both:
            spans = {
                (run.measures.get("first_round"), run.measures.get("last_round")) for run in pair
            }
            unequal += len(spans) > 1 and any(first != last for first, last in spans)
    if unequal:
        yield Caution(
            "unequal_spans",
            f"in {counted(unequal, 'pair')} of runs the ledger's totals, the gains and the rates "
            "are means over different rounds, since the variants change the market at different "
            "ones, or a run ended early",
        )


def _matched(
    plan: Plan, records: Mapping[Variant, Sequence[Record]]
) -> Iterator[tuple[Variant, Variant, list[tuple[Record, Record]]]]:
    """Each variant that has a baseline, that baseline, and their runs of the same seeds."""
    if (baseline := plan.compared_with) is None:
        return
    place = plan.keys.index(baseline[0])
    for variant, own in records.items():
        base = (*variant[:place], baseline[1], *variant[place + 1 :])
        if variant != base and base in records:
            twins = {record.seed: record for record in records[base] if record.judged}
            both = [(one, twins[one.seed]) for one in own if one.judged and one.seed in twins]
            yield variant, base, both


def _values(measure: Measure, one: Record, twin: Record) -> list[float | None]:
    """More rounds at −∞ are worse than any sum over the other rounds."""
    counts = [run.measures.get(measure.apart or "") or 0 for run in (one, twin)]
    return [
        measure.worst if count > min(counts) else measure.of(run)
        for run, count in zip((one, twin), counts, strict=True)
    ]


def _shared(measures: Sequence[Measure], *rows: Row) -> Iterator[Measure]:
    return (m for m in measures if all(row.get(f"{m.name}_median") is not None for row in rows))


def compare(variant: Floats, baseline: Floats, more_is_better: bool) -> Row:
    """Of two values for each seed, infinite where the run failed.

    `lead` is 1 if the variant is surely the better, -1 if the baseline is, and otherwise 0.
    """
    with np.errstate(invalid="ignore"):
        differences = np.where(np.isclose(variant, baseline, TIE, 0), 0.0, variant - baseline)
    better = 1 if more_is_better else -1
    wins, losses = (int(np.count_nonzero(side * differences > 0)) for side in (better, -better))
    failed, baseline_failed = (int(np.isinf(side).sum()) for side in (variant, baseline))
    ordered, chance = np.sort(differences).tolist(), sign_test(wins, losses)
    mean = None if failed or baseline_failed else float(differences.mean())
    low, high = (mean is not None and mean_interval(differences)) or (None, None)
    # Equal differences have no spread from which an interval could tell how sure they are.
    if by_mean := low is not None and high is not None and low < high:
        lead = better * ((low > 0) - (high < 0))
    else:
        lead = (chance <= 1 - CONFIDENCE) * (1 if wins > losses else -1)
    median = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    median_low, median_high = median_interval(ordered) or (None, None)
    return {
        "better": "more" if more_is_better else "less",
        "pairs": len(differences),
        "difference": mean,
        "low": low,
        "high": high,
        "wins": wins,
        "losses": losses,
        "ties": len(differences) - wins - losses,
        "failed": failed,
        "baseline_failed": baseline_failed,
        "median": None if math.isnan(median) else median,
        "median_low": median_low,
        "median_high": median_high,
        "sign_p": chance,
        "judged_by": "mean" if by_mean else "ranks",
        "lead": lead,
    }
