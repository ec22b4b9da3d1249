"""A run's page, verdict first. Tables and quoted text are capped, so its size is bounded."""

from pathlib import Path

import numpy as np

from bandmarket.errors import InputError
from orchestrator.pages import figures, page, words
from orchestrator.pages.labels import node_label, shortened
from orchestrator.pages.map import map_caption
from orchestrator.pages.saved_run import Mark, SavedRun, in_order, read_run
from orchestrator.results import wording
from orchestrator.results.folder import RunFolder, write_whole
from orchestrator.results.schema import Outcome
from orchestrator.results.wording import counted

MOST_ROWS, MOST_SITES, MOST_WARNINGS, MOST_SCENARIO_CHARACTERS = 200, 50, 10, 20_000


def write_run_page(folder: Path) -> Path:
    """Write `report.html` from the folder alone."""
    text, path = run_page(read_run(folder)), RunFolder(folder).report
    try:
        write_whole(path, text)
    except OSError as error:
        raise InputError(str(error)) from None
    return path


def run_page(saved: SavedRun) -> str:
    drawn, moved = figures.map_figure(saved), bool(saved.outcome and saved.outcome.tracking)
    comparison = page.section("Beside strongest-signal association", *_comparison(saved))
    return page.page(
        f"bandmarket run {saved.name}",
        page.verdict(*words.verdict(saved)[:2], *words.explanation(saved)),
        *map(page.note, _warnings(saved)),
        page.facts(words.setup(saved)),
        *map(page.paragraph, _reading(saved.outcome)),
        page.section("Tracking", _tracking(saved.outcome)),
        comparison if moved else "",
        page.section("Map", page.picture(drawn, map_caption(saved)) if drawn else ""),
        page.section("Prices", *_prices(saved)),
        page.section("Errors", *_errors(saved)),
        page.section("Events", _events(saved)),
        page.section("Outages", _outages(saved.outcome)),
        page.section("Messages", *_messages(saved)),
        "" if moved else comparison,
        page.section("Allocation", *_allocation(saved)),
        page.section("Repeat this run", *_repeat(saved)),
    )


def _warnings(saved: SavedRun) -> list[str]:
    if saved.outcome is None:
        return []
    given = saved.outcome.warnings
    lines = [f"Warning: {shortened(line, 600)}." for line in given[:MOST_WARNINGS]]
    if len(given) > MOST_WARNINGS:
        lines.append(f"{len(given) - MOST_WARNINGS:,} more warnings are in result.json.")
    if saved.history is None:
        lines.append("The trace is missing or empty, so nothing is plotted over time.")
    return lines


def _reading(outcome: Outcome | None) -> list[str]:
    notes = outcome.reading[:MOST_WARNINGS] if outcome else []
    return [f"Read: {shortened(note, 600).removesuffix('.')}." for note in notes]


def _prices(saved: SavedRun) -> list[str]:
    history, outcome, market = saved.history, saved.outcome, saved.market
    parts: list[str] = []
    if history:
        caption = (
            "Each provider's price, and its equilibrium price (dashed) in the market as it then "
            "stood. A line breaks while its provider is down or out of everyone's reach."
            if market.providers <= figures.FEW_PROVIDERS
            else f"The spread of the {market.providers:,} prices around the equilibrium."
        )
        if history.thinned:
            caption += " The trace is thinned, keeping the rounds of least and greatest error."
        parts.append(
            page.picture(figures.timeline_figure(figures.draw_prices, saved, history, 3.3), caption)
        )
        prices, reference = history.prices[-1], history.reference[-1]
        sold = history.sold[-1].tolist()
    elif outcome:
        prices, reference = np.array(outcome.prices), np.array(outcome.reference.prices)
        sold = [None] * market.providers
    else:
        return []
    with np.errstate(all="ignore"):
        error = np.where(reference > 0, np.abs(prices / reference - 1), -1.0)
    order = np.arange(market.providers)
    if market.providers > figures.FEW_PROVIDERS:
        order = np.argsort(-np.nan_to_num(error, nan=np.inf), kind="stable")
        parts.append(page.paragraph("The providers in the last round, furthest off first:"))
    rows = [
        (node_label(market, "provider", j), prices[j], reference[j], _brief(error[j]), sold[j])
        if reference[j] > 0
        else (f"{node_label(market, 'provider', j)} (not trading)", None, None, None, sold[j])
        for j in map(int, order)
    ]
    headings = ("Provider", "Last price", "Equilibrium", "Relative error", "Sold")
    return [*parts, page.table(headings, rows, MOST_ROWS)]


def _errors(saved: SavedRun) -> list[str]:
    history, outcome = saved.history, saved.outcome
    parts: list[str] = []
    if history:
        caption = "The worst provider's or user's distance from the equilibrium."
        if saved.marks:
            caption += " Red lines are events, shaded while they last."
        if outcome and outcome.timing.get("outages"):
            caption += " Grey bands are real outages."
        if (history.errors < (floor := figures.DEPTH * saved.scenario.tolerance)).any():
            caption += f" Errors below {floor:g} are drawn at that level."
        if (history.errors > figures.LARGEST).any():
            caption += f" Errors and prices above {figures.LARGEST:g} are drawn at that level."
        if history.stale_rounds:
            stale = counted(history.stale_rounds, "round")
            caption += f" In {stale} some node was not heard from; such rounds never count."
        parts.append(
            page.picture(figures.timeline_figure(figures.draw_errors, saved, history, 3.3), caption)
        )
    if outcome:
        moments = (
            ("The paper's stop rule is first met (not a verdict)", outcome.paper_stop),
            ("The nodes call themselves settled (not a verdict)", outcome.settled),
        )
        rows = [
            (what, at["round"], *map(_brief, in_order(at["errors"]))) for what, at in moments if at
        ]
        rows.append(("The last round", outcome.rounds_run, *map(_brief, in_order(outcome.errors))))
        parts.append(page.table(("Moment", "Round", "Price", "Clearing", "Rate"), rows))
    return parts


def _events(saved: SavedRun) -> str:
    if not saved.marks:
        return ""
    headings = ("Event", "From round", "Until", "Worst error", "Rounds to recover", "Welfare lost")
    last = saved.history.last_round if saved.history else 0
    rows = [(mark.label, mark.at, mark.until, *_cost(mark, last)) for mark in saved.marks]
    return page.table(headings, rows, MOST_ROWS)


def _cost(mark: Mark, last_round: int) -> tuple[object, object, object]:
    recovery = mark.recovery
    if recovery is None:
        return None, "not measured" if mark.at <= last_round else "not reached", None
    if recovery["worst_errors"] is None:
        return None, "not reached", None
    back: object = recovery["recovery_rounds"]
    if back is None or recovery.get("confirmed") is False:
        back = wording.recovery_text(recovery)
    return (
        _brief(float(np.max(in_order(recovery["worst_errors"])))),
        back,
        _brief(recovery["welfare_lost"]),
    )


def _tracking(outcome: Outcome | None) -> str:
    if not (outcome and (tracking := outcome.tracking)):
        return ""
    return page.facts(
        (label.capitalize(), text) for label, text in wording.tracking_facts(tracking)
    )


def _outages(outcome: Outcome | None) -> str:
    rows = [
        (one["first_round"], one["last_round"], _brief(one["seconds"]), one["processes"])
        for one in (outcome.timing.get("outages", []) if outcome else [])
    ]
    headings = ("From round", "To round", "Seconds", "Processes out of touch")
    return page.table(headings, rows, MOST_ROWS) if rows else ""


def _comparison(saved: SavedRun) -> list[str]:
    outcome, market = saved.outcome, saved.market
    if outcome is None or outcome.stopped == "invalid" or (compared := outcome.compared) is None:
        return []
    when = "In the last round" if compared is outcome.comparison else "On each user's mean rate"
    caption = (
        "The rates of the users who hear a site, and each site's load. The market is ahead where "
        "its curve lies to the right. A user of several sites counts at each by its share there."
    )
    loads = zip(compared["market"]["load"], compared["strongest"]["load"], strict=True)
    sites = [
        (node_label(market, "provider", j), _brief(a), _brief(b)) for j, (a, b) in enumerate(loads)
    ]
    if len(sites) > MOST_SITES:
        sites.sort(key=lambda site: -max(site[1:]))
    return [
        page.paragraph(
            "Under strongest-signal association each user joins its strongest site, which shares "
            f"its capacity equally. {when}, {wording.gain_text(compared, outcome.tracking)}."
        ),
        page.table(wording.COMPARED, wording.comparison_rows(compared, outcome.tracking)),
        page.picture(figures.comparison_figure(compared), caption),
        page.table(("Users at", *wording.COMPARED[1:]), sites, MOST_SITES),
    ]


def _messages(saved: SavedRun) -> list[str]:
    history, outcome = saved.history, saved.outcome
    facts: list[tuple[str, object]] = []
    if outcome:
        counts, timing = outcome.messages, outcome.timing
        receivable = counts["sent"] - (missed := counts.get("no_receiver", 0))
        share = f" ({counts['dropped'] / receivable:.1%})" if receivable > 0 else ""
        # Earlier releases counted these among the dropped.
        dropped = "Dropped" if "no_receiver" in counts else "Dropped, or for absent users"
        facts = [
            ("Sent", counts["sent"]),
            ("Delivered", counts["delivered"]),
            (dropped, f"{counts['dropped']:,}{share}"),
            *([("For users absent or out of range", missed)] if missed else []),
            ("In flight", counts["in_flight"]),
            ("Duplicated", counts["duplicated"]),
            ("Rejected", sum(counts["rejected"].values())),
            ("Wall time", f"{timing['wall_s']:,.2f} s"),
        ]
        if timing["mean_age_ticks"] is not None:
            facts.append(("Mean age of a demand", f"{timing['mean_age_ticks']:.2f} ticks"))
        if timing["mean_transit_s"] is not None:
            facts.append(("Through the broker", f"{1000 * timing['mean_transit_s']:.1f} ms"))
            facts.append(("Ticks missed", timing["missed_ticks"]))
    elif history:
        totals = (f"{total:,.0f}" for total in history.messages.sum(axis=0))
        facts = list(
            zip(("Sent", "Delivered", "Dropped, or for absent users"), totals, strict=True)
        )
    parts: list[str] = [page.facts(facts)] if facts else []
    if history:
        figure = figures.timeline_figure(figures.draw_messages, saved, history, 2.3)
        parts.append(page.picture(figure, "Prices and demands, counted once for each receiver."))
    return parts


def _allocation(saved: SavedRun) -> list[str]:
    outcome, market = saved.outcome, saved.market
    if outcome is None:
        return []
    user, provider, amount = saved.purchases
    facts = [
        *_welfare(outcome),
        ("Users who buy", len(np.unique(user))),
        ("Undecided users", len(outcome.undecided)),
    ]
    parts: list[str] = [page.facts(facts)]
    order = np.arange(len(user))
    if len(user) > MOST_ROWS:
        order = np.argsort(-amount, kind="stable")[:MOST_ROWS]
        largest = f"The {MOST_ROWS} largest of {len(user):,} purchases; result.json has them all."
        parts.append(page.paragraph(largest))
    rows = [
        (node_label(market, "user", i), node_label(market, "provider", j), q)
        for i, j, q in zip(user[order], provider[order], amount[order], strict=True)
    ]
    return [*parts, page.table(("User", "Provider", "Amount"), rows, MOST_ROWS) if rows else ""]


def _welfare(outcome: Outcome) -> list[tuple[str, object]]:
    best, loss = outcome.reference.welfare, outcome.single_loss
    if not np.isfinite(outcome.welfare):
        return [("Welfare", wording.welfare_text(outcome))]
    if loss is None:
        return [("Welfare", outcome.welfare), ("Optimal welfare", best)]
    return [
        ("Welfare", outcome.welfare),
        ("At the equilibrium of these attachments", best),
        ("At the split optimum", best + loss),
    ]


def _repeat(saved: SavedRun) -> list[str]:
    text, outcome = saved.scenario_text, saved.outcome
    if len(text) > MOST_SCENARIO_CHARACTERS:
        text = text[:MOST_SCENARIO_CHARACTERS] + "\n… (the file goes on)"
    sameness = (
        "It goes through the same states, round for round."
        if saved.scenario.whole_ticks
        else "Free-running nodes keep their own time, so the rounds will differ somewhat; "
        "with --lockstep a run is exactly repeatable."
    )
    made = f" This run was made with bandmarket {shortened(outcome.version)}." if outcome else ""
    return [
        page.paragraph("In the folder that holds this page:"),
        page.command("bandmarket", "run", "scenario.toml"),
        page.paragraph(sameness + made),
        page.listing("scenario.toml", text),
    ]


def _brief(value: float) -> float:
    return float(f"{value:.3g}")
