"""The head of the page: how the run stands, and its main figures.

The word "converged" in it comes from a result, and from nothing else.
"""

from orchestrator.experiment import Experiment
from orchestrator.results import wording
from orchestrator.results.result import Result
from orchestrator.watch.session import Seen, Session

MOST_WARNINGS = 3


def verdict(result: Result | None) -> dict[str, str]:
    if result is None:
        cause = "The run failed or was cut short; its terminal says why."
        return _banner("ended", "unknown", "No verdict", cause)
    warnings = [f"Warning: {warning}." for warning in result.warnings]
    if (more := len(warnings) - MOST_WARNINGS) > 0:
        warnings[MOST_WARNINGS:] = [f"Its terminal has {wording.counted(more, 'more warning')}."]
    files = [f"Its files are in {result.folder}."] if result.folder else []
    words = wording.verdict_of(result)
    lines = [" ".join(wording.account(result)), *warnings, *files]
    return _banner("ended", words.tone, words.headline, "\n".join(lines))


def progress(session: Session, seen: Seen | None) -> dict[str, str]:
    experiment = session.experiment
    if session.over:
        return _banner("ending", "plain", "Ending", "Writing the result and the report.")
    if experiment is None or seen is None:
        return _banner("starting", "plain", "Starting", f"{session.setting_up}…")
    tone, headline, line = _standing(experiment, seen)
    if session.finishing:
        tone, headline = "plain", "Finishing"
        line = f"It plays on to its end, at the latest in round {experiment.judge.max_rounds:,}."
    phase = "finishing" if session.finishing else "running"
    return _banner(phase, tone, headline, f"{line} {_tracking(experiment, seen)}".strip())


def _standing(experiment: Experiment, seen: Seen) -> tuple[str, str, str]:
    reading, moves_until = seen.reading, experiment.world.moves_until
    coming, tolerance = experiment.judge.last_change, experiment.scenario.tolerance
    if traffic := seen.books.traffic:
        headline = wording.throughput_headline(traffic, experiment.scenario.algorithm)
        return "moving", headline, f"So far {wording.files_text(traffic)}."
    if not len(reading.standing.market.links):
        return "unknown", "No market", "No user is in reach of a provider that is up."
    if reading.standing.misbehaving and (cheats := seen.books.cheats):
        return "moving", "A node is cheating", f"So far {wording.cheats_text(cheats)}."
    if not experiment.world.seeks_equilibrium:
        return "moving", "Playing", "It seeks no equilibrium. Press Finish for its outcome."
    if reading.round <= moves_until:
        end = f"until round {moves_until:,.0f}" if moves_until < float("inf") else "for ever"
        return "moving", "Tracking moving channels", f"They move {end}."
    if seen.since is not None and seen.since >= coming:
        headline = f"Within {tolerance:g} of the equilibrium since round {seen.since:,}"
        held = "It has lasted for its hold" if seen.confirmed else "Its hold is not over yet"
        return "steady", headline, f"{held}. Disturb it, or press Finish for the verdict."
    if reading.round < coming:
        line = f"A change is due in round {coming:,}."
    elif not reading.snapshot.fresh:
        line = "Some nodes were not heard from in this round."
    else:
        line = f"The errors have not yet stayed within {tolerance:g}."
    return "plain", "Running", line


def _tracking(experiment: Experiment, seen: Seen) -> str:
    moving = seen.reading.round <= experiment.world.moves_until
    if not experiment.world.seeks_equilibrium:
        return ""
    if seen.books.tracking:
        when = "So far" if moving else "While the channels moved"
        return f"{when}, {wording.tracking_text(seen.books.tracking)}."
    lag = wording.lag_text(seen.reading.errors._asdict(), "is", "the equilibrium")
    return f"In this round of the cold start, {lag}." if moving else ""


def figures(experiment: Experiment, seen: Seen) -> list[tuple[str, str, str]]:
    """Each has a label, a value and a hint."""
    reading, steadiness, messages = seen.reading, seen.steadiness, seen.messages
    standing, sent = reading.standing, messages["sent"] - messages["no_receiver"]
    share, welfares = steadiness["availability"], (reading.welfare, standing.optimum.welfare)
    solved = experiment.world.solves
    at_rest = " at rest" if experiment.world.moving else ""
    found = [
        ("Round", f"{reading.round:,}", ""),
        (
            f"Delivered welfare{' / optimum' * solved}, this round",
            " / ".join(map(wording.figure_text, welfares[: 1 + solved])),
            "As bought. At the optimum a user may use several providers",
        ),
        ("Messages dropped", f"{messages['dropped'] / (sent or 1):.1%} of {sent:,}", ""),
    ]
    if "bytes" in messages:
        found.append(("Bytes sent", f"{messages['bytes']:,}", "Prices count for each receiver"))
    if standing.split is not None:
        own = wording.figure_text(standing.reference.welfare)
        found.insert(2, ("Optimum of these attachments", own, "The errors are measured against it"))
    if reading.round > experiment.world.moves_until and experiment.world.seeks_equilibrium:
        found += [
            (
                f"Availability{at_rest}",
                "–" if share is None else wording.share_text(share),
                "The share of rounds within the tolerance since the first that was",
            ),
            (
                "Relapses / false expiries",
                f"{steadiness['relapses']:,} / {steadiness['false_expiries']:,}",
                "A false expiry is a lease that ran out on a peer that was there",
            ),
        ]
    return found


def _banner(phase: str, tone: str, headline: str, line: str) -> dict[str, str]:
    return {"phase": phase, "tone": tone, "headline": headline, "line": line}
