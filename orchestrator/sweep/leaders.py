"""The pairs for people: who leads in a sentence, and by how much in a table."""

from collections.abc import Iterator, Sequence

from orchestrator.results.wording import counted
from orchestrator.sweep.findings import SweepTables
from orchestrator.sweep.measures import Measure
from orchestrator.sweep.record import Row, Variant
from orchestrator.sweep.tables import Readable, headline_measures, number_text

LISTED_PLACES, LISTED_RIVALS = 3, 6


def compared_measures(findings: SweepTables) -> list[Measure]:
    """The headline's, where they have pairs."""
    names = {name for _, name in findings.by_pair}
    return [measure for measure in headline_measures(findings) if measure.name in names]


def pairs_of(findings: SweepTables, measure: Measure) -> dict[Variant, Row]:
    return {
        variant: row for (variant, name), row in findings.by_pair.items() if name == measure.name
    }


def sentences(findings: SweepTables) -> Iterator[str]:
    """One for each measure and each rival of the baseline."""
    if (baseline := findings.plan.compared_with) is None:
        return
    place = findings.plan.keys.index(baseline[0])
    for measure in compared_measures(findings):
        rivals: dict[str, dict[str, Row]] = {}
        for variant, row in pairs_of(findings, measure).items():
            rivals.setdefault(variant[place], {})[_others(findings, variant, place)] = row
        better = f" ({'more' if measure.more_is_better else 'less'} counts as better)"
        title = f"In {measure.title}{better * (measure.kind == 'own')}"
        for rival, rows in list(rivals.items())[:LISTED_RIVALS]:
            names = {value: _named(baseline[0], value) for value in (rival, baseline[1])}
            yield f"{title}, {_one(names, rows['']) if '' in rows else _several(names, rows)}."
        if (more := len(rivals) - LISTED_RIVALS) > 0:
            yield f"{title}, {more:,} more are compared in pairs.csv."


def _others(findings: SweepTables, variant: Variant, place: int) -> str:
    plan = findings.plan
    fixed = {place, *(k for k, axis in enumerate(plan.vary) if len(axis.values) == 1)}
    return " ".join(f"{key}={variant[k]}" for k, key in enumerate(plan.keys) if k not in fixed)


def _named(key: str, value: str) -> str:
    return value if key in ("algorithm", "variant") else f"{key}={value}"


def _one(names: dict[str, str], row: Row) -> str:
    (rival, rival_name), (_, base_name) = names.items()
    if row["leader"] is None:
        tally = f"{rival_name} wins {row['wins']:,} and loses {row['losses']:,} of {row['pairs']:,}"
        return f"these seeds cannot tell {rival_name} from {base_name}: {tally}"
    ahead = row["leader"] == rival
    first, second = (rival_name, base_name) if ahead else (base_name, rival_name)
    size = ""
    if row["judged_by"] == "mean":
        low, high = map(number_text, sorted(abs(row[end]) for end in ("low", "high")))
        size = f" by {number_text(abs(row['difference']))} (95% CI {low} to {high})"
    won = f"{row['wins' if ahead else 'losses']:,} of {counted(row['pairs'], 'seed')}"
    return f"{first} leads {second}{size}, and wins on {won}"


def _several(names: dict[str, str], rows: dict[str, Row]) -> str:
    rival, base = names
    parts = []
    for leader, words in (
        (rival, f"{names[rival]} leads {names[base]}"),
        (base, f"{names[base]} leads {names[rival]}"),
        (None, f"these seeds cannot tell {names[rival]} from {names[base]}"),
    ):
        places = [place for place, row in rows.items() if row["leader"] == leader]
        if len(places) > LISTED_PLACES:
            parts.append(f"{words} in {len(places):,} of {len(rows):,} settings")
        elif places:
            parts.append(
                f"{words} at {', '.join(places[:-1])}{' and ' * (len(places) > 1)}{places[-1]}"
            )
    return "; ".join(parts)


def reading(findings: SweepTables) -> str:
    """How the pairs were judged, and how many there are."""
    shown = [row for one in compared_measures(findings) for row in pairs_of(findings, one).values()]
    text = (
        f"{counted(len(shown), 'comparison')} here, of {len(findings.by_pair):,} in pairs.csv. "
        "Each holds at 95% by itself, so about 1 in 20 between equals shows a leader."
    )
    if any(row["difference"] is None for row in shown):
        text += (
            " A failed run loses to one that did not fail, and ties with one that did. With "
            "failures a mean has no meaning, so a sign test of the wins and losses decides."
        )
    if any(row["judged_by"] == "ranks" and row["pairs"] < 6 for row in shown):
        text += " Wins alone cannot tell with fewer than six seeds that differ."
    if any(row["unpaired"] for row in shown):
        text += " Seeds on which either run has no verdict are left out."
    return text


def pairs_table(findings: SweepTables, measures: Sequence[Measure]) -> Readable:
    """Each variant less the baseline. A difference is in the measure's unit; a share stays one."""
    own = [(m, variant, row) for m in measures for variant, row in pairs_of(findings, m).items()]
    failures = any(row["failed"] or row["baseline_failed"] for *_, row in own)
    headings = [*findings.plan.keys, "measure", "mean difference", "95% CI", "wins", "losses"]
    rows = [
        [
            *(*variant, measure.title, _signed(row["difference"])),
            "–" if row["low"] is None else f"{_signed(row['low'])} to {_signed(row['high'])}",
            *(f"{row['wins']:,}", f"{row['losses']:,}"),
            *[f"{row['failed']:,} ({row['baseline_failed']:,})"] * failures,
            row["leader"] or "cannot tell",
        ]
        for measure, variant, row in own
    ]
    return [*headings, *["failed (baseline)"] * failures, "leader"], rows


def title(findings: SweepTables) -> str:
    return f"Less the baseline, {'='.join(findings.plan.compared_with or ())}, seed by seed"


def _signed(value: float | None) -> str:
    return "+" * (value is not None and value > 0) + number_text(value)
