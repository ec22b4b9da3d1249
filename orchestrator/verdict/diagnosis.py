"""Why a run did not converge, from its last errors, and what to try next."""

from dataclasses import dataclass

import numpy as np

from bandmarket.arrays import Floats
from nodes.players.leases import LONGEST_LEASE
from orchestrator.scenario import Scenario
from orchestrator.verdict.judge import Judge
from orchestrator.verdict.measures import Errors
from orchestrator.verdict.reading import Reading
from orchestrator.world import World

COMING_AND_GOING = 2  # from this many relapses on, relapsing is named as the cause of a failure
FAR_OUTSIDE = 10  # an error of this many tolerances is more than a ripple of the approach
SAFE_DEADBAND = 0.1  # of the tolerance; a wider one can keep a market from converging
_DELAYS = ("latency_ticks", "jitter_ticks", "trace_ticks")


@dataclass(frozen=True)
class Diagnosis:
    """`error` is the largest of the three at the end."""

    error: str
    trend: str
    advice: str


def diagnose(world: World, judge: Judge, last: Reading) -> Diagnosis:
    counts, stopped = judge.counts, judge.stopped
    errors = np.nan_to_num(np.array(judge.history), nan=np.inf)
    error = Errors._fields[int(errors[-1].argmax())]
    scenario = world.scenario
    longer = "raise --timeout" if stopped == "timeout" else "raise --max-rounds"
    if stopped == "invalid":
        advice = "a price or a demand became negative or not finite; check the rule and its steps"
        return Diagnosis(error, "diverging", advice)
    if stopped == "overloaded":
        advice = "the testbed could not carry this run; see the warnings for a --tick that would do"
        return Diagnosis(error, "overloaded", advice)
    if not (counts.sent or last.snapshot.fresh):
        return Diagnosis(error, "starved", "no node took a tick in time; lengthen --tick")
    if not counts.delivered:
        return Diagnosis(error, "starved", "no message arrived; lower --loss or --latency")
    if last.round <= world.moves_until < np.inf:
        advice = (
            f"the channels move until round {world.moves_until:,.0f}, and only then can the market "
            f"converge; {longer} to see that"
        )
        return Diagnosis(error, "tracking", advice)
    if last.round < world.last_change:
        advice = f"the last event comes at round {world.last_change}; {longer}"
        return Diagnosis(error, "unfinished", advice)
    if world.moves_until == np.inf:
        advice = "the channels never stand still; set --motion-until to let the market converge"
        return Diagnosis(error, "tracking", advice)

    trend = trend_of(errors.max(axis=1), scenario.tolerance)
    if stopped == "interrupted":
        advice = "run it again to its end"
    elif not last.snapshot.fresh and last.errors.within(scenario.tolerance):
        advice = "some nodes were not reporting; see the warnings, or lengthen --tick"
    elif last.standing.misbehaving:
        advice = "a node is still misbehaving; an event with a duration would show the recovery"
    elif (scenario.deadband or 0) > SAFE_DEADBAND * scenario.tolerance and not judge.held_rounds:
        advice = f"lower --deadband to {SAFE_DEADBAND * scenario.tolerance:g}, or {longer}"
    elif judge.relapses >= COMING_AND_GOING or (judge.relapses and judge.false_expiries):
        trend, advice = "relapsing", _against_relapses(scenario, judge)
    elif scenario.imperfect and (stopped == "floor" or trend != "still improving"):
        cure = "lower --channel-error" if scenario.channel_error else "raise --bits"
        trend, advice = "floor", f"the nodes work on wrong numbers; {cure}, or raise --tolerance"
    elif trend == "still improving" and (risen := _risen(errors.max(axis=1), judge, last)):
        trend, advice = "relapsing", f"{risen}; {longer} to see whether they come back"
    elif trend == "still improving":
        nearly = last.errors.within(scenario.tolerance)
        advice = ", or ".join([longer, *([] if nearly else _other_rule(scenario, judge))])
    elif scenario.algorithm == "attach":
        advice = "users may still be changing providers; raise the option margin or reluctance"
    elif scenario.rates == "fixed":
        advice = "change --demand-rate and --price-rate, or use --rates auto"
    else:
        advice = ", or ".join(_cures(scenario, judge, last, longer)) or longer
    return Diagnosis(error, trend, advice)


def _other_rule(scenario: Scenario, judge: Judge) -> list[str]:
    """Advice leads only to the sturdiest rule, so following it never leads back."""
    sturdiest = scenario.algorithm in ("proximal", "guarded") or judge.single_loss is not None
    return [] if sturdiest else ["try --algorithm proximal"]


def _cures(scenario: Scenario, judge: Judge, last: Reading, longer: str) -> list[str]:
    """Each is for something that this run had."""
    links = [one for role in last.standing.conditions.values() for one in role["profiles"]]
    late = any(one.get(key) for one in links for key in _DELAYS)
    slow = not scenario.whole_ticks and judge.counts.age > judge.counts.aged
    return [
        *_other_rule(scenario, judge),
        *["lengthen --tick beyond the latency"] * (late or slow),
        *[longer, "lower --loss"] * any(one.get("loss") for one in links),
        *["give a longer --lease"] * bool(judge.false_expiries),
    ]


def _risen(worst: Floats, judge: Judge, last: Reading) -> str | None:
    """A clause, if the errors have been within the tolerance since the last change, and left it."""
    since = worst[-max(last.round - judge.last_change + 1, 1) :]
    good = since <= judge.tolerance
    rested = np.any(good[2:] & good[1:-1] & good[:-2])  # a swing passes through in a round or two
    far = rested and since[-1] > FAR_OUTSIDE * judge.tolerance
    if not (far or (judge.relapses and since[-1] > judge.tolerance)):
        return None
    if since.min() > judge.tolerance:  # the relapse is older than the history
        return f"the errors left the tolerance again in round {judge.relapse:,}"
    best = last.round - len(since) + 1 + int(since.argmin())
    return f"the errors were down to {since.min():.1e} in round {best:,}, and rose again"


def _against_relapses(scenario: Scenario, judge: Judge) -> str:
    if judge.false_expiries:
        cure = "--lease auto" if scenario.lease != "auto" else f"--lease {2 * LONGEST_LEASE}"
        cause = f"{judge.false_expiries:,} leases ran out on peers that were alive"
    elif scenario.imperfect:
        cause, cure = "its error floor is near the tolerance", "a larger --tolerance"
    else:
        cause = "it swings slowly through the tolerance"
        cure = "--algorithm proximal" if _other_rule(scenario, judge) else "a larger --tolerance"
        cure = "--rates auto" if scenario.rates == "fixed" else cure
    return f"the market keeps coming and going: {cause}; try {cure}"


def trend_of(worst: Floats, tolerance: float) -> str:
    """Compares the peaks of the last two thirds of the history."""
    third = len(worst) // 3
    if third < 5 or worst[-5:].max() <= tolerance:
        return "still improving"
    before, after = worst[-2 * third : -third], worst[-third:]
    if after.max() > 2 * before.max():
        return "diverging"
    if after.max() < 0.8 * before.max():
        return "still improving"
    travelled, drift = np.abs(np.diff(after)).sum(), after[-1] - after[0]
    if travelled > 3 * abs(drift) and np.ptp(after) > 0.05 * after.max():
        return "oscillating"
    if abs(drift) <= 1e-3 * after.max():
        return "stalled"
    return "diverging" if drift > 0 else "still improving"
