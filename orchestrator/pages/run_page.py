"""A run's page, verdict first. Tables and quoted text are capped, so its size is bounded."""

from pathlib import Path

import numpy as np

from bandmarket.errors import InputError
from orchestrator.pages import figures, ledger, page, words
from orchestrator.pages.following import recorded
from orchestrator.pages.fonts import lacks_fonts
from orchestrator.pages.labels import node_label, shortened, three_digits
from orchestrator.pages.map import map_caption
from orchestrator.pages.saved_run import Mark, SavedRun, in_order, read_run
from orchestrator.results import wording
from orchestrator.results.folder import RunFolder, write_whole
from orchestrator.results.schema import Outcome
from orchestrator.results.wording import counted

MOST_ROWS, MOST_WARNINGS, MOST_SCENARIO_CHARACTERS = 200, 10, 20_000


def write_run_page(folder: Path) -> Path:
    """Write `report.html` from the folder alone."""
    text, path = run_page(read_run(folder)), RunFolder(folder).report
    try:
        write_whole(path, text)
    except OSError as error:
        raise InputError(str(error)) from None
    return path


def run_page(saved: SavedRun) -> str:
    outcome, drawn = saved.outcome, figures.map_figure(saved)
    compared = page.section("Beside strongest-signal association", *ledger.comparison(saved))
    got = [
        page.section("Traffic", *ledger.traffic(saved)),
        page.section("Cheats", *ledger.cheats(outcome)),
        page.section("Tracking", _tracking(outcome) if saved.solved else ""),
        page.section("Welfare", *ledger.welfare(outcome)),
        compared,
    ]
    went = [
        page.section("Map", page.picture(drawn, map_caption(saved)) if drawn else ""),
        page.section("Prices", *(_prices(saved) if saved.priced else ())),
        page.section("Errors", *(_errors(saved) if saved.solved else ())),
        page.section("Events", *_events(saved)),
        page.section("Outages", _outages(outcome)),
        page.section("Messages", *_messages(saved)),
        page.section("Recorded nodes", *recorded(saved)),
    ]
    got_first = outcome and (outcome.tracking or outcome.cheats or not saved.judged)
    return page.page(
        f"bandmarket run {saved.name}",
        page.verdict(*words.verdict(saved)[:2], *words.explanation(saved)),
        *map(page.note, _warnings(saved)),
        page.facts(words.setup(saved)),
        *map(page.paragraph, _reading(outcome)),
        *([*got, *went] if got_first else [*went, *got]),
        page.section("Ledger", *ledger.nodes(saved)),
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
    if history and not history.solved:
        figure = figures.timeline_figure(figures.draw_prices, saved, history, 3.3)
        caption = "No equilibrium was worked out, so the prices have no reference and no errors."
        return [page.picture(figure, caption)]
    if history:
        caption = (
            "Each provider's price, and its equilibrium price (dashed) in the market as it then "
            "stood. A line breaks while its provider is down or out of everyone's reach."
            if market.providers <= figures.FEW_PROVIDERS
            else f"The spread of the {market.providers:,} prices around the equilibrium."
        )
        if market.providers <= figures.FEW_PROVIDERS and lacks_fonts(market):
            caption += " A name for which no font is installed is given by its index."
        if outcome and outcome.single_loss is not None:
            caption += " The equilibrium is that of the users' attachments."
        if history.thinned:
            caption += " The trace is thinned, keeping the rounds of least and greatest error."
        parts.append(
            page.picture(figures.timeline_figure(figures.draw_prices, saved, history, 3.3), caption)
        )
        prices, reference = history.prices[-1], history.reference[-1]
        sold = history.sold[-1].tolist()
    elif outcome and saved.judged:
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
        (
            node_label(market, "provider", j),
            prices[j],
            reference[j],
            three_digits(error[j]),
            sold[j],
        )
        if reference[j] > 0
        else (f"{node_label(market, 'provider', j)} (not trading)", None, None, None, sold[j])
        for j in map(int, order)
    ]
    headings = ("Provider", "Last price", "Equilibrium", "Relative error", "Asked of it")
    if market.provider_names:
        indexed = [(str(j), *row) for j, row in zip(order, rows, strict=True)]
        return [*parts, page.table(("Index", *headings), indexed, MOST_ROWS)]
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
            (what, at["round"], *map(three_digits, in_order(at["errors"])))
            for what, at in moments
            if at
        ]
        rows.append(
            ("The last round", outcome.rounds_run, *map(three_digits, in_order(outcome.errors)))
        )
        parts.append(page.table(("Moment", "Round", "Price", "Clearing", "Rate"), rows))
    return parts


def _events(saved: SavedRun) -> list[str]:
    if not saved.marks:
        return []
    recovery = ("Worst error", "Rounds to recover") if saved.judged else ()
    headings = ("Event", "From round", "Until", *recovery, "Welfare lost")
    last = saved.history.last_round if saved.history else 0
    rows = [
        (mark.label, mark.at, mark.until, *_cost(mark, last)[-1 - len(recovery) :])
        for mark in saved.marks
    ]
    reading = "Welfare lost is the optimum less the welfare, summed over an event's rounds."
    if not saved.judged:
        reading += " With no recovery to end them, it includes what the rule loses anyway."
    return [page.table(headings, rows, MOST_ROWS), page.paragraph(reading)]


def _cost(mark: Mark, last_round: int) -> tuple[object, object, object]:
    recovery = mark.recovery
    if recovery is None:
        return None, "not measured" if mark.at <= last_round else "not reached", None
    if recovery["worst_errors"] is None:
        return None, "not reached", None
    back: object = recovery["recovery_rounds"]
    if back is None or recovery.get("confirmed") is False:
        back = wording.recovery_text(recovery)
    worst = float(np.max(in_order(recovery["worst_errors"])))
    return three_digits(worst), back, wording.loss_text(recovery)


def _tracking(outcome: Outcome | None) -> str:
    if not (outcome and (tracking := outcome.tracking)):
        return ""
    return page.facts(
        (label.capitalize(), text) for label, text in wording.tracking_facts(tracking)
    )


def _outages(outcome: Outcome | None) -> str:
    rows = [
        (one["first_round"], one["last_round"], three_digits(one["seconds"]), one["processes"])
        for one in (outcome.timing.get("outages", []) if outcome else [])
    ]
    headings = ("From round", "To round", "Seconds", "Processes out of touch")
    return page.table(headings, rows, MOST_ROWS) if rows else ""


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
        if sent := wording.bytes_text(counts):
            facts.append(("Bytes sent", sent))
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
        ("Users who buy", len(np.unique(user))),
        ("Undecided users", len(outcome.undecided)),
    ]
    reading = "What users held in the last round, whether or not it was delivered."
    if not saved.priced:
        reading += " Under strongest signal an amount is only a claim to an equal share."
    parts: list[str] = [page.paragraph(reading), page.facts(facts)]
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
