"""The ways in which a run can fail: how each is noticed, and each in words."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from bandmarket.arrays import Floats
from nodes.code import Stuck
from nodes.players.leases import LONGEST_LEASE
from nodes.rules import RuleError
from nodes.rules.faults import TickError
from nodes.rules.locality import NotLocalError
from orchestrator.results.result import Result
from orchestrator.verdict import Errors, Snapshot
from orchestrator.world import World

IMPROVING = "still improving"
UNCONVERGED = "unconverged"
WINDOWS, RIPPLE = 6, 0.05
ALLOWANCE = 0.02  # the harm beyond payment that is no failure, as a share of the optimum


class Flaw(StrEnum):
    NOT_LOCAL = "not-local"
    EXCEPTION = "exception"
    HANG = "hang"
    INVALID = "invalid"
    PHANTOM = "phantom"
    RELAPSE = "relapse"
    STUCK = "stuck"
    SLOW = "slow"
    HARM = "harm"


@dataclass(frozen=True)
class Failure:
    """Two runs fail in the same way if `kind` and `detail` agree. `what` is half a sentence."""

    kind: Flaw
    detail: str
    what: str

    @property
    def way(self) -> tuple[Flaw, str]:
        return self.kind, self.detail

    @property
    def unconverged(self) -> bool:
        """Whether more rounds might have mended it."""
        return self.kind in (Flaw.STUCK, Flaw.SLOW) or self.way == (Flaw.PHANTOM, UNCONVERGED)


class Harm(NamedTuple):
    """Means a round, as shares of the optimum without the cheats."""

    harm: float
    paid: float

    @property
    def excess(self) -> float:
        return self.harm - self.paid

    def __str__(self) -> str:
        if self.harm == math.inf:
            return "leave an honest user with a utility of −∞"
        return (
            f"cost the others {_percent(self.harm)} of their optimum and pay {_percent(self.paid)}"
        )


def harm_of(result: Result) -> Harm | None:
    """None if nobody cheated, or nobody else was there to be harmed."""
    if (cheats := result.cheats) is None:
        return None
    if cheats["unserved_rounds"]:
        return Harm(math.inf, 0.0)
    if not (scale := abs(cheats["optimum"] or 0)):
        return None
    return Harm((cheats["harm"] or 0) / scale, (cheats["paid"] or 0) / scale)


def harmed(result: Result) -> Failure | None:
    if (harm := harm_of(result)) is None or result.cheats is None or harm.excess <= ALLOWANCE:
        return None
    span = f"rounds {result.cheats['first_round']:,} to {result.cheats['last_round']:,}"
    return Failure(Flaw.HARM, "", f"the cheats {harm}, in {span}")


def raised(error: RuleError) -> Failure:
    if not isinstance(error, TickError):
        return Failure(Flaw.EXCEPTION, "interface", str(error))
    role, cause, where = error.role, error.__cause__, PurePath(error.place).name
    if isinstance(cause, NotLocalError):
        return Failure(Flaw.NOT_LOCAL, f"{role}s", f"the rule is not local: {cause}")
    if isinstance(cause, Stuck):
        return Failure(Flaw.HANG, f"{role}s", f"a {role}'s rule does not return ({where})")
    name = type(cause).__name__
    message = f"it called exit({cause.code})" if isinstance(cause, SystemExit) else str(cause)
    what = f"a {role}'s rule raises {name} ({where}): {message.rstrip('.')}"
    return Failure(Flaw.EXCEPTION, f"{name} at {where}", what)


def invalid(result: Result) -> Failure:
    wrong = ~(np.isfinite(result.link_demand) & (result.link_demand >= 0))
    if wrong.any():  # users move first, so a price may only have followed
        k, links = wrong.argmax(), result.links
        noun, value = "demand", result.link_demand[k]
        whose = f"the demand of user {links.user[k]} from provider {links.provider[k]}"
    else:
        j = (np.isfinite(result.prices) & (result.prices >= 0)).argmin()
        noun, value, whose = "price", result.prices[j], f"the price of provider {j}"
    how = "negative" if -np.inf < value < 0 else "not finite"
    what = f"{whose} becomes {value:.3g} in round {result.rounds_run:,}"
    return Failure(Flaw.INVALID, f"{noun} {how}", what)


def phantom(result: Result, link: int, outlived: bool) -> Failure:
    user, provider = result.links.user[link], result.links.provider[link]
    what = f"provider {provider} still counts a demand that user {user} no longer holds"
    detail = "past its lease" if outlived else "converged" if result.converged else UNCONVERGED
    return Failure(Flaw.PHANTOM, detail, f"{what}, in round {result.rounds_run:,}")


def relapse(left_at: int) -> Failure:
    what = f"the market converges and holds, but leaves the tolerance again in round {left_at:,}"
    return Failure(Flaw.RELAPSE, "", what)


def unconverged(result: Result, trend: str, errors: Floats) -> Failure:
    """`errors` has a row for each of the last rounds."""
    recent = errors[-max(len(errors) // 3, 1) :]
    worst = int(recent.max(axis=0).argmax())
    name, low, high = Errors._fields[worst], recent[:, worst].min(), recent[:, worst].max()
    end, last = f"round {result.rounds_run:,}", _percent(recent[-1, worst])
    if (trend := steady_trend(trend, errors)) == IMPROVING:
        return Failure(Flaw.SLOW, "", f"the {name} error is still falling at {end}, but is {last}")
    if trend == "oscillating":
        swing = f"swings between {_percent(low)} and {_percent(high)}"
        return Failure(Flaw.STUCK, trend, f"the {name} error still {swing} at {end}")
    due = result.reference.prices
    j = np.abs(result.prices / np.where(due > 0, due, np.inf) - (due > 0)).argmax()
    moves = "stands at" if trend == "stalled" else "has grown to"
    asks = f"provider {j} asks {result.prices[j]:.3g} where the equilibrium is {due[j]:.3g}"
    return Failure(Flaw.STUCK, trend, f"the {name} error {moves} {last} at {end}, and {asks}")


def steady_trend(trend: str, errors: Floats) -> str:
    """`trend`, unless the peaks go both up and down, so that one fall or rise means nothing."""
    if trend == "stalled" or len(errors) < 10 * WINDOWS:
        return trend
    peaks = np.array([window.max() for window in np.array_split(errors, WINDOWS)[1:]])
    steps = np.diff(peaks) / peaks[1:]
    return "oscillating" if steps.min() < -RIPPLE and steps.max() > RIPPLE else trend


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 10 else f"{share:.3g}-fold"


IN_FLIGHT_TICKS = 60  # allowed beyond the lease, for a demand that was itself delayed
LASTING_TICKS = 200


class Phantoms:
    """A phantom is a demand that a provider counts although its user holds nothing.

    A lost "I buy nothing" makes one for a while. It is a failure if it outlives the lease, or if it
    is above the tolerance when the run ends. Rounds may be skipped between two looks.
    """

    def __init__(self, world: World) -> None:
        self._world, lease = world, world.scenario.lease
        self._overdue = (lease if isinstance(lease, int) else LONGEST_LEASE) + IN_FLIGHT_TICKS
        self._counted: Floats = np.zeros(len(world.links))
        self._age: Floats = np.zeros(len(world.links))  # in the provider's own ticks
        self._ticks: Floats = np.zeros(world.links.providers)
        self.outlived: int | None = None  # the link of one that outlived the lease

    def observe(self, snapshot: Snapshot) -> None:
        heard, ticks, provider = snapshot.heard, snapshot.provider_ticks, self._world.links.provider
        if heard is None or ticks is None:
            return
        counted = heard * (snapshot.demand == 0) * snapshot.standing.providers_present[provider]
        same = (counted > 0) & (counted == self._counted)
        self._age = (self._age + (ticks - self._ticks)[provider]) * same
        self._counted, self._ticks = counted, ticks.copy()
        if self.outlived is None and self._age.max() > self._overdue:
            self.outlived = int(self._age.argmax())

    def found(self, converged: bool) -> int | None:
        """The link of a phantom, if any. Where demands still swing, only a lasting one counts."""
        if self.outlived is not None:
            return self.outlived
        world = self._world
        counted = self._counted if converged else self._counted * (self._age > LASTING_TICKS)
        share = counted / world.standing.market.capacity[world.links.provider]
        worst = world.links.sum_by_provider(share).max()
        return int(share.argmax()) if worst > world.scenario.tolerance else None
