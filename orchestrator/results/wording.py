"""An outcome in words: the one wording of the terminal, the report and the live view."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from orchestrator.results.schema import (
    CheatFields,
    ComparisonFields,
    EventFields,
    FloorFields,
    MessageFields,
    OutageFields,
    Outcome,
    ThroughputFields,
    TrackingFields,
    TrafficFields,
)
from orchestrator.verdict import Errors
from orchestrator.verdict.streak import ROUNDS_IN_A_ROW

Tone = Literal["good", "bad", "unknown", "moving"]
COMPARED = ("", "market", "strongest signal")
# For each role, the ledger's columns and their headings.
LEDGER = {
    "user": {
        "rate": "Rate, Mbit/s",
        "rate_shared": "If shared out",
        "utility": "Utility",
        "paid": "Paid",
        "surplus": "Surplus",
    },
    "provider": {"revenue": "Revenue", "sold": "Sold"},
}
UNDEFINED = "–"
SLIGHTLY_IDLE = 0.001  # of the capacity; less is not worth a mention
_CUT_SHORT = ("overloaded", "interrupted", "invalid")
_STOPPED = {
    "max-rounds": "it reached its last round, and",
    "timeout": "it ran out of time, and",
    "unfinished": "it is not over yet, and",
    "floor": "the nodes came to rest, and",
}


class Verdict(NamedTuple):
    """`reason` and `advice` are clauses. Only a run that held for its whole hold is good."""

    tone: Tone
    headline: str
    reason: str
    advice: str | None = None

    @property
    def clause(self) -> str:
        """The headline, within a sentence or at the start of a line of the terminal."""
        return f"{self.headline[0].lower()}{self.headline[1:]}"

    def sentences(self) -> list[str]:
        advice = [f"Next: {self.advice}."] if self.advice else []
        return [f"{self.reason[0].upper()}{self.reason[1:]}.", *advice]


def verdict_of(outcome: Outcome) -> Verdict:
    """A cheat that lasts to the end leads: the honest equilibrium is then beside the point."""
    plain, cheats = _on_the_equilibrium(outcome), lasting_cheats(outcome)
    if cheats is None:
        return plain
    harm, paid, gain = (figure_text(cheats[key], 3) for key in ("harm", "paid", "gain"))
    return Verdict(
        "moving",
        f"With a lasting cheat, harm {harm}, paid {paid} and gain {gain} a round",
        f"{cheats_text(cheats)}; judged as an honest market, {plain.clause}",
        plain.advice,
    )


def lasting_cheats(outcome: Outcome) -> CheatFields | None:
    cheats = outcome.cheats
    lasts = (
        cheats
        and not (outcome.traffic or math.isnan(cheats["harm"]))
        and cheats["last_round"] == outcome.rounds_run
    )
    return cheats if lasts and outcome.stopped not in _CUT_SHORT else None


def _on_the_equilibrium(outcome: Outcome) -> Verdict:
    played, tolerance = counted(outcome.rounds_run, "round"), f"{outcome.tolerance:g}"
    found = outcome.diagnosis
    if outcome.stopped == "overloaded":
        tick = outcome.timing.get("suggested_tick")
        return Verdict(
            "unknown",
            f"The testbed was overloaded after {played}",
            "it could not carry the run, so there is no verdict on the market",
            f"use {f'--tick {tick}' if tick else 'a longer --tick'}, or --lockstep",
        )
    if outcome.stopped == "interrupted":
        reason = "it was stopped with no verdict"
        return Verdict("unknown", f"Interrupted after {played}", reason, "run it again to its end")
    if outcome.traffic and outcome.stopped != "invalid":
        reason = f"{files_text(outcome.traffic)}; traffic has no equilibrium to reach"
        return Verdict("moving", throughput_headline(outcome.traffic, outcome.algorithm), reason)
    if not is_judged(outcome):
        who = "strongest" if outcome.algorithm == "strongest" else "this run"
        reason = f"{who} seeks no equilibrium, so there is no verdict"
        return Verdict("moving", f"Played {played}", f"{reason}; {outcome_text(outcome)}")
    if outcome.converged and "no_market" in outcome.warning_codes and not outcome.tracking:
        reason = "no user heard any provider at the end, so its errors are 0 and say nothing"
        return Verdict("unknown", f"No market was left after {played}", reason)
    if outcome.converged:
        headline = f"Converged at round {outcome.rounds:,}"
        held = f"all three errors stayed within {tolerance} up to round {outcome.rounds_run:,}"
        tone: Tone = "good"
        if outcome.tracking:
            tone, headline = "moving", f"{headline}, once the channels stood still"
            held = f"while they moved, {tracking_text(outcome.tracking)}; at rest {held}"
        if outcome.confirmed is None:
            return Verdict(tone, headline, f"{held}; its release asked {ROUNDS_IN_A_ROW} rounds")
        if outcome.confirmed:
            return Verdict(tone, headline, held)
        return Verdict(
            "unknown",
            f"{headline}, but not confirmed",
            f"{held}, where the run ended before its hold did",
            "raise the --max-rounds or --timeout that ended it",
        )
    if found and outcome.tracking and still_moving(outcome):
        advice = (
            found.advice if found.trend == "tracking" else "raise --max-rounds to see it converge"
        )
        return Verdict(
            "moving",
            f"Tracked moving channels for {played}",
            tracking_text(outcome.tracking),
            advice,
        )
    reason = " ".join(filter(None, (_STOPPED.get(outcome.stopped), _shortfall(outcome))))
    if outcome.tracking:
        reason += f"; while the channels moved, {tracking_text(outcome.tracking)}"
    return Verdict("bad", f"Not converged after {played}", reason, found.advice if found else None)


def _shortfall(outcome: Outcome) -> str:
    """What kept a run from converging."""
    errors: Mapping[str, Any] = outcome.errors
    found, tolerance = outcome.diagnosis, f"{outcome.tolerance:g}"
    if all(error <= outcome.tolerance for error in errors.values()):
        within, held = f"the errors are within the tolerance of {tolerance}", outcome.held_rounds
        if found and found.trend == "unfinished":
            return f"{within}, but a change was still to come"
        briefly = f": for {held:,} of the {ROUNDS_IN_A_ROW} rounds that it takes" if held else ""
        return f"{within}, but too briefly{briefly}"
    name = found.error if found and found.error in errors else max(errors, key=errors.__getitem__)
    trend = f" ({found.trend})" if found else ""
    return (
        f"the {name} error is {_small(errors[name], 1)} against a tolerance of {tolerance}{trend}"
    )


def account(outcome: Outcome) -> list[str]:
    """The sentences that stand under the headline, in a report and in the live view."""
    clauses = {
        "One radio": one_radio_text(outcome),
        "Replay": replay_text(outcome),
        "Free-running": outcome.traffic and lateness_text(outcome.traffic),
        "Cheats": passing_cheats_text(outcome),
        "Errors in the last round": is_judged(outcome)
        and not still_moving(outcome)
        and errors_text(outcome.errors),
        "Steadiness": steadiness_text(outcome),
        "Error floor": outcome.floor and floor_text(outcome.floor),
    }
    rest = (f"{label}: {text}." for label, text in clauses.items() if text)
    return [*verdict_of(outcome).sentences(), *rest]


def is_judged(outcome: Outcome) -> bool:
    """False for a run that sought no equilibrium, whose errors mean nothing."""
    return outcome.converged or outcome.diagnosis is not None


def still_moving(outcome: Outcome) -> bool:
    """Whether the channels were moving when the run of this `outcome` ended."""
    trend = outcome.diagnosis and outcome.diagnosis.trend
    # Earlier releases called a run that ended before its trace did unfinished, as before an event.
    pending = any((event["until"] or event["at"]) > outcome.rounds_run for event in outcome.events)
    unfinished = trend == "unfinished" and not pending
    return bool(outcome.tracking) and (trend == "tracking" or unfinished)


def tracking_text(tracking: TrackingFields) -> str:
    """A clause on how well the market followed its channels, by the figures of `tracking`."""
    compared = tracking.get("comparison")
    lag = lag_text(tracking["mean_errors"], "was on average", "each round's equilibrium")
    if not compared or compared["gain"] is None:
        return lag
    ideal = tracking.get("equilibrium_gain")
    beside = "" if ideal is None else f" ({ideal:+.1%} at equilibrium)"
    return f"the gain over strongest signal was {compared['gain']:+.1%}{beside}; {lag}"


def lag_text(errors: Mapping[str, Any], verb: str, mark: str) -> str:
    price, rate = _percent(errors["price"]), _percent(errors["rate"])
    return f"the worst price {verb} {price} from {mark}, and the worst rate {rate}"


def tracking_facts(tracking: TrackingFields) -> list[tuple[str, str]]:
    """The figures of `tracking` with their labels, but for those that are not defined."""
    ratio, unserved = tracking["welfare_ratio"], tracking.get("unserved_share")
    gain = tracking.get("round_gain")
    ideal = tracking.get("equilibrium_round_gain")
    facts = {
        "rounds measured in motion": f"{tracking['rounds']:,}",
        "mean errors": errors_text(tracking["mean_errors"]),
        "worst errors": errors_text(tracking["worst_errors"]),
        "their welfare as a share of their optimum": ratio is not None and f"{ratio:.3%}",
        "gain in each round's welfare": gain is not None
        and f"{gain:+.1%}" + ("" if ideal is None else f" ({ideal:+.1%} at equilibrium)"),
        "time that users went unserved": unserved is not None and _percent(unserved),
        "handovers": f"{tracking['handovers']:,}",
    }
    return [(label, text) for label, text in facts.items() if text]


def span_text(fields: Mapping[str, Any]) -> str:
    """Of `totals`, or other fields with a first and a last round."""
    first, last = fields["first_round"], fields["last_round"]
    return (
        f"{'means over ' * (first < last)}{_rounds(first, last)}{_unplayed(fields)}{_apart(fields)}"
    )


def _unplayed(fields: Mapping[str, Any] | None) -> str:
    count = fields and fields.get("unplayed_rounds")
    return f", with the final state standing for the last {count:,}" if count else ""


def _rounds(first: int, last: int) -> str:
    return f"rounds {first:,} to {last:,}" if first < last else f"round {last:,}"


def _in_motion(tracking: TrackingFields) -> str:
    return f"{counted(tracking['rounds'], 'round')} of motion"


def _apart(fields: Mapping[str, Any]) -> str:
    count = fields.get("unserved_rounds")
    return f", leaving out {count:,} with a utility of −∞" if count else ""


def welfare_rows(outcome: Outcome) -> list[tuple[str, str, str, str]]:
    """Each welfare of a run: its basis, its rounds, its value, and the optimum of those rounds."""
    totals, tracking = outcome.totals, outcome.tracking
    basis = "delivered, as bought" if totals else "asked for, as bought"
    last, best = f"round {outcome.rounds_run:,}", outcome.reference.welfare
    best += outcome.single_loss or 0.0
    rows = []
    if totals and totals["first_round"] < outcome.rounds_run:
        rows.append((basis, span_text(totals), totals["welfare"], totals["optimum"]))
    if tracking and not (rows and totals and totals["rounds"] == tracking["rounds"]):
        span = f"means over {_in_motion(tracking)}{_apart(tracking)}"
        rows.append((basis, span, tracking["mean_welfare"], tracking["mean_optimum"]))
    rows.append((basis, f"{last}, the last", outcome.welfare, best))
    if outcome.single_loss is not None:
        rows.append(("the equilibrium of these attachments", last, outcome.reference.welfare, best))
    return [(what, when, figure_text(got, 7), figure_text(due, 7)) for what, when, got, due in rows]


def welfare_lines(outcome: Outcome) -> list[str]:
    return [
        f"{got}{f' of {due}' * (due != UNDEFINED)} ({what}; {when})"
        for what, when, got, due in welfare_rows(outcome)
    ]


def outcome_text(outcome: Outcome) -> str:
    what, when, got, due = welfare_rows(outcome)[0]
    against = f", against an optimum of {due}" * (due != UNDEFINED)
    return f"the welfare was {got}{against} ({what}; {when})"


def cheats_span(cheats: CheatFields) -> str:
    first, last = cheats["first_round"], cheats["last_round"]
    if cheats["rounds"] <= last - first:
        return f"means over {cheats['rounds']:,} of {_rounds(first, last)}{_apart(cheats)}"
    return span_text(cheats)


def cheats_text(cheats: CheatFields) -> str:
    def amount(value: float) -> str:
        has_share = cheats["optimum"] > 0 and math.isfinite(value)
        return figure_text(value, 3) + (f" ({value / cheats['optimum']:.1%})" if has_share else "")

    if math.isnan(gain := cheats["gain"]):
        paid = f"cheating users paid {figure_text(cheats['paid'], 3)} ({cheats_span(cheats)})"
        return f"{paid}; harm and gain need --equilibrium"
    return (
        f"the honest users' welfare fell {amount(cheats['harm'])} short of their optimum without "
        f"cheating users, who paid {amount(cheats['paid'])}, and the cheats got "
        f"{figure_text(abs(gain), 3)} {'more' if gain > 0 else 'less'} than at the equilibrium "
        f"({cheats_span(cheats)})"
    )


def passing_cheats_text(outcome: Outcome) -> str | None:
    """None where the verdict has already said it."""
    return cheats_text(outcome.cheats) if outcome.cheats and not lasting_cheats(outcome) else None


def throughput_headline(traffic: TrafficFields, algorithm: str) -> str:
    def pair(side: ThroughputFields) -> tuple[str, str]:
        return figure_text(side["throughput_p5"], 3), figure_text(side["throughput_median"], 3)

    if not traffic["files"]:
        return f"No {traffic['kind']} to measure"
    ours = "Throughput {} Mbit/s at the 5th percentile and {} at the median".format(*pair(traffic))
    theirs = None if algorithm == "strongest" else traffic["strongest"]
    return ours + (", beside {} and {} by strongest signal".format(*pair(theirs)) if theirs else "")


def traffic_sides(traffic: TrafficFields, algorithm: str) -> dict[str, ThroughputFields]:
    """By the name of each."""
    if algorithm == "strongest":
        return {COMPARED[2]: traffic}
    theirs = traffic["strongest"]
    return {COMPARED[1]: traffic} | ({COMPARED[2]: theirs} if theirs else {})


def files_text(traffic: TrafficFields) -> str:
    files = counted(traffic["files"], traffic["kind"].removesuffix("s"))
    span, unfinished = _rounds(traffic["first_round"], traffic["last_round"]), traffic["unfinished"]
    counts = f", with {unfinished:,} unfinished and counted at the throughput so far"
    return f"{files} began in {span}{counts if unfinished else ''}"


def traffic_rows(sides: Iterable[Mapping[str, Any]]) -> list[tuple[Any, ...]]:
    """A label, and a value for each of `sides`."""
    labels = {
        "throughput_p5": "5th percentile, Mbit/s",
        "throughput_median": "median, Mbit/s",
        "throughput_mean": "mean, Mbit/s",
        "mean_time_s": "mean time, s",
        "unfinished": "unfinished",
        "served_mbit": "served in the run, Mbit",
        "backlog_mbit": "backlog at the end, Mbit",
    }
    columns = [[side[key] for key in labels] for side in sides]
    return [row for row in zip(labels.values(), *columns, strict=True) if row[1] is not None]


def lateness_text(traffic: TrafficFields) -> str | None:
    mean, worst = traffic["done_late_s"], traffic["worst_done_late_s"]
    if mean is None or worst is None:
        return None
    return (
        f"handsets learnt {mean:.2g} s late that their files were done, at worst {worst:.2g} s; "
        "they went on buying meanwhile, which the simulated baseline did not"
    )


def replay_text(outcome: Outcome) -> str | None:
    if outcome.reproduced is None:
        return None
    if outcome.reproduced:
        return "reproduced, state for state"
    return f"not reproduced; it differs from round {outcome.differs_from or 1:,}"


def bytes_text(messages: MessageFields) -> str | None:
    """None for a result from before they were counted."""
    if "bytes" not in messages:
        return None
    return (
        f"{messages['bytes']:,} ({messages['uplink_bytes']:,} up, {messages['downlink_bytes']:,} "
        f"down); {messages['bytes_per_handset_s']:,.0f} for each handset and second"
    )


def loss_text(event: EventFields) -> str:
    """The welfare that an event lost is a sum over its rounds."""
    if math.isnan(event["welfare_lost"]):
        return "not defined"
    rounds = event.get("rounds_measured")
    over = "its rounds" if rounds is None else counted(rounds, "round")
    return f"{figure_text(event['welfare_lost'], 3)} summed over {over}{_apart(event)}"


def one_radio_text(outcome: Outcome) -> str | None:
    """What the attachments of `outcome` cost, or None if its users may split their demand."""
    if (loss := outcome.single_loss) is None:
        return None
    split = outcome.reference.welfare + loss
    return (
        "judged against the equilibrium of its own attachments, whose welfare is "
        f"{loss:.4g} below the split optimum of {split:.7g}"
    )


def steadiness_text(outcome: Outcome) -> str | None:
    """None for a result from before these were counted."""
    if outcome.relapses is None or outcome.false_expiries is None or not is_judged(outcome):
        return None
    if still_moving(outcome) and outcome.availability is None:
        return counted(outcome.false_expiries, "false expiry", "false expiries")
    share = outcome.availability
    since = " once first within the tolerance" if outcome.tracking else ""
    parts = (
        outcome.converged and f"held for {counted(outcome.held_rounds or 0, 'round')}",
        counted(outcome.relapses, "relapse"),
        counted(outcome.false_expiries, "false expiry", "false expiries"),
        "never within the tolerance"
        if share is None
        else f"availability {share_text(share)}{since}",
    )
    return ", ".join(part for part in parts if part)


def floor_text(floor: FloorFields) -> str:
    share = floor["welfare_lost_share"]
    lost = f"{floor['welfare_lost']:.3g}" + ("" if share is None else f" ({100 * share:.2g}%)")
    over = f"as means over the last {counted(floor['rounds'], 'round')}"
    return f"{errors_text(floor['errors'], 1)}; welfare lost {lost}, {over}"


def recovery_text(event: EventFields) -> str:
    if (back := event["recovery_rounds"]) is None:
        return "did not recover"
    doubt = " (unconfirmed)" if event.get("confirmed") is False else ""
    return f"recovered in {counted(back, 'round')}{doubt}"


def outage_text(outage: OutageFields) -> str:
    who = counted(outage["processes"], "process", "processes")
    rounds = f"rounds {outage['first_round']:,} to {outage['last_round']:,}"
    return f"{rounds}: {who} out of touch for {outage['seconds']:.1f} s"


def comparable(outcome: Outcome) -> ComparisonFields | None:
    """The comparison, unless the run was cut short or is itself strongest-signal association."""
    pointless = outcome.stopped in _CUT_SHORT or outcome.algorithm == "strongest"
    return None if pointless else outcome.compared


def comparison_basis(outcome: Outcome) -> str:
    """Which rates are compared, and over which rounds."""
    compared, tracking = outcome.compared, outcome.tracking
    assert compared is not None
    if "first_round" in compared:
        first, last = compared["first_round"], compared["last_round"]
        span, mean = _rounds(first, last) + _unplayed(outcome.totals), first < last
    else:
        mean = compared is not outcome.comparison
        span = _in_motion(tracking) if mean and tracking else f"round {outcome.rounds_run:,}"
    basis = "delivered" if outcome.totals else "asked for"
    basis += ", with unbought capacity shared out" if "idle" in compared else ", as bought"
    if not mean:
        return f"of the rates in {span}, {basis}"
    return (
        f"of each user's mean rate over {span}, {basis}; a mean evens out good rounds and bad, so "
        "its welfare can pass the mean of the rounds' optima"
    )


def gain_text(comparison: ComparisonFields, tracking: TrackingFields | None = None) -> str:
    gain = comparison["gain"]
    worth = (
        "the two welfares cannot be compared"
        if gain is None
        else f"strongest signal needs {abs(gain):.1%} {'lower' if gain < 0 else 'higher'} rates "
        "to equal the market's welfare"
    )
    if tracking and (ideal := tracking.get("equilibrium_gain")) is not None:
        worth += f"; at equilibrium in every round that gain would be {ideal:+.1%}"
    bought, idle = comparison.get("gain_as_bought"), comparison.get("idle")
    if idle is not None and idle >= SLIGHTLY_IDLE:
        worth += (
            f"; sites with a customer shared out the {idle:.1%} of their capacity left unbought"
            if "first_round" in comparison
            else f"; {idle:.1%} of all capacity was unbought, and shared out at sites with a user"
        )
        worth += "" if bought is None else f"; left idle, it would make the gain {bought:+.1%}"
    elif "idle" not in comparison and tracking:
        worth += "; the release that made this run let only the market's sites idle"
    better = counted(comparison["better_off"], "user")
    return f"{worth}; {better} better off, {comparison['worse_off']:,} worse off"


def comparison_rows(
    comparison: ComparisonFields, tracking: TrackingFields | None = None
) -> list[tuple[str, Any, Any]]:
    """Under the headings `COMPARED`. A value is a number, or None where it is not defined."""
    ours, theirs = comparison["market"], comparison["strongest"]
    rows: list[tuple[str, Any, Any]] = [
        ("welfare of these rates", ours["welfare"], theirs["welfare"]),
        ("5th-percentile rate, Mbit/s", ours["rate_p5"], theirs["rate_p5"]),
        ("median rate, Mbit/s", ours["rate_median"], theirs["rate_median"]),
        ("Jain's index", ours["jain"], theirs["jain"]),
        ("users who get nothing", ours["unserved"], theirs["unserved"]),
        ("users at the busiest site", max(ours["load"], default=0), max(theirs["load"], default=0)),
    ]
    if tracking and "strongest_handovers" in tracking:
        rows.append(("handovers", tracking["handovers"], tracking["strongest_handovers"]))
    if tracking and "strongest_handovers_3db" in tracking:
        rows.append(("handovers, 3 dB hysteresis", None, tracking["strongest_handovers_3db"]))
    return rows


def errors_text(errors: Mapping[str, Any], digits: int = 2, between: str = ", ") -> str:
    return between.join(f"{name} {_small(errors[name], digits)}" for name in Errors._fields)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def figure_text(value: float | None, digits: int = 6) -> str:
    """A welfare, or another figure that may be undefined or −∞."""
    if value is None or math.isnan(value):
        return UNDEFINED
    return "−∞" if value == -math.inf else "∞" if value == math.inf else f"{value:,.{digits}g}"


def share_text(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    text = f"{share:.0%}"
    return {"100%": ">99%", "0%": "<1%"}.get(text, text) if 0 < share < 1 else text


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _small(value: float, digits: int) -> str:
    return f"{value:.{digits}e}" if math.isfinite(value) else "not finite"
