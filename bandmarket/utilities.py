"""What a rate is worth to a user.

`Utility` is the interface, and by itself the power family u'(x) = weight · (x + shift)^(−alpha):
`log` has shift 1 and alpha 1, `alpha-fair` has shift 0. Such a population is three arrays and needs
no branching. Once any user follows a `Curve`, the population is a `Mixed`.

Every method works entry by entry along the last axis, which runs over the users.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import Bools, Floats, Ints, between, one_each, positive
from bandmarket.curves import CURVES, HIGHEST_LOG_RATE, Curve, Exponential
from bandmarket.custom import Custom, Function
from bandmarket.errors import InputError

KINDS = ("log", "alpha-fair", *CURVES)
DEFAULT_ALPHA = 0.5
DEFAULT_SCALE = 10.0  # Mbit/s
MOST_CURVES = 1000
POWER = -1  # in place of a curve's number


@dataclass(frozen=True, eq=False)
class Utility:
    """The utilities of one user or many.

    Made directly, it is weight · (x + shift)^(1 − alpha) / (1 − alpha), and
    weight · ln(x + shift) where alpha is 1. A subclass may override `value` and `slope`, which a
    market then treats as `custom` does.

    Args:
        weight: The willingness to pay: one number, or one for each user.
        alpha: How fast the slope falls; above 0.
        shift: Mbit/s added to the rate; 0 or more.
    """

    weight: Floats
    alpha: Floats
    shift: Floats

    @classmethod
    def log(cls, weight: ArrayLike = 1.0) -> Utility:
        """weight · ln(1 + x).

        Args:
            weight: The willingness to pay: one number, or one for each user.
        """
        return cls(positive("weight", weight), np.array(1.0), np.array(1.0))

    @classmethod
    def alpha_fair(cls, alpha: ArrayLike = DEFAULT_ALPHA, weight: ArrayLike = 1.0) -> Utility:
        """weight · x^(1 − alpha) / (1 − alpha), and weight · ln x where alpha is 1.

        Args:
            alpha: Above 0: one number, or one for each user.
            weight: The willingness to pay: one number, or one for each user.
        """
        return cls(positive("weight", weight), positive("alpha", alpha), np.array(0.0))

    @staticmethod
    def exponential(scale: ArrayLike = DEFAULT_SCALE, weight: ArrayLike = 1.0) -> Utility:
        """weight · (1 − exp(−x / scale)).

        Args:
            scale: In Mbit/s: one number, or one for each user.
            weight: The willingness to pay: one number, or one for each user.
        """
        return Mixed.following(Exponential(), weight, scale)

    @staticmethod
    def custom(
        value: Function, slope: Function, weight: ArrayLike = 1.0, scale: ArrayLike = 1.0
    ) -> Utility:
        """weight · value(x / scale).

        A market refuses it unless it is increasing and strictly concave.

        Args:
            value: Maps an array of rates in Mbit/s to their values, entry by entry.
            slope: The derivative of `value`, likewise.
            weight: The willingness to pay: one number, or one for each user.
            scale: In Mbit/s: one number, or one for each user.

        Example:
            >>> from bandmarket import Market, solve
            >>> mine = Utility.custom(lambda x: 1 - np.exp(-x / 5), lambda x: np.exp(-x / 5) / 5)
            >>> solve(Market([[9, 1], [6, 5], [1, 8]], utility=mine)).prices.round(3).tolist()
            [0.588, 0.49]
        """
        return Mixed.following(Custom(value, slope), weight, scale)

    @classmethod
    def of(
        cls,
        kind: str | Sequence[str],
        weight: ArrayLike = 1.0,
        alpha: ArrayLike = DEFAULT_ALPHA,
        scale: ArrayLike = DEFAULT_SCALE,
    ) -> Utility:
        """Utilities by the name of their kind.

        Args:
            kind: `log`, `alpha-fair` or `exponential`: one name, or one for each user.
            weight: The willingness to pay: one number, or one for each user.
            alpha: Counts only for `alpha-fair` users.
            scale: Counts only for `exponential` users.
        """
        kinds = np.asarray(kind)
        for one in kinds.ravel().tolist():
            if one not in KINDS:
                raise InputError(f"utility is {str(one)!r}; expected one of {', '.join(KINDS)}")
        fair, alphas = kinds == "alpha-fair", positive("alpha", alpha)
        if kinds.size > 1:
            alphas = one_each("alpha", alphas, kinds.size, "users")
        power = cls(positive("weight", weight), np.where(fair, alphas, 1.0), ~fair * np.ones(()))
        if not (names := [name for name in CURVES if np.any(kinds == name)]):
            return power
        curve = np.select([kinds == name for name in names], list(range(len(names))), POWER)
        return Mixed(power, positive("scale", scale), curve, tuple(CURVES[name] for name in names))

    @staticmethod
    def joined(each: Sequence[Utility]) -> Utility:
        """The users of `each` in a row. Fields must have one entry a user."""
        power = Utility(*map(np.concatenate, zip(*(one.power.fields for one in each), strict=True)))
        if all(one.curved is None for one in each):
            return power
        mixed, numbers = [Mixed.around(one) for one in each], dict[Curve, int]()
        curve = [
            np.array([*(numbers.setdefault(c, len(numbers)) for c in one.curves), POWER])[one.curve]
            for one in mixed
        ]
        scale = np.concatenate([one.scale for one in mixed])
        return Mixed(power, scale, np.concatenate(curve), tuple(numbers))

    def for_users(self, count: int) -> Utility:
        """The same utilities with every field of shape (count,)."""
        power = Utility(
            one_each("weight", positive("weight", self.weight), count, "users"),
            one_each("alpha", positive("alpha", self.alpha), count, "users"),
            one_each("utility", between("shift", self.shift, 0, 1e300), count, "users"),
        )
        return _overridden(self, power) if _overrides(self) else power

    def take(self, users: Ints | Bools | slice) -> Utility:
        """The utilities of some `users`. Fields must have one entry a user."""
        return Utility(self.weight[users], self.alpha[users], self.shift[users])

    def same_as(self, other: Utility) -> bool:
        """Whether `other` gives each user the same function."""
        return other.curved is None and all(map(np.array_equal, self.fields, other.fields))

    def check(self, reach: Callable[[], Floats]) -> None:
        """Raise InputError unless each is a utility up to its user's rate in `reach()`.

        From then on it follows a function whose variables have changed since the last check.
        """

    @property
    def fields(self) -> tuple[Floats, Floats, Floats]:
        """`weight`, `alpha` and `shift`."""
        return self.weight, self.alpha, self.shift

    @property
    def curved(self) -> Bools | None:
        """The users who are outside the power family, or None if all are inside it."""
        return None

    @property
    def power(self) -> Utility:
        """For closed forms: these utilities, with `log` in place of those that are `curved`."""
        return self

    @cached_property
    def logarithmic(self) -> bool:
        """Whether every user has weight · ln(x + shift), so that no power need be taken."""
        return not np.count_nonzero(self.alpha != 1)

    @cached_property
    def classic(self) -> bool:
        """Whether every user is `log` or `alpha-fair`."""
        return not np.count_nonzero((self.shift != 0) & ((self.shift != 1) | (self.alpha != 1)))

    @cached_property
    def first_slope(self) -> Floats:
        """u'(0), which may be infinite."""
        with np.errstate(divide="ignore"):
            return self.slope(np.zeros(np.shape(self.power.weight)))

    def value(self, rate: Floats) -> Floats:
        """u(x) at each `rate`. It is −inf at x = 0 for an alpha-fair user with alpha ≥ 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(self.shift == 1, np.log1p(rate), np.log(rate + self.shift))
            if self.logarithmic:
                return self.weight * logs
            powers = (rate + self.shift) ** (1 - self.alpha) / (1 - self.alpha)
        return self.weight * np.where(self.alpha == 1, logs, powers)

    def slope(self, rate: Floats) -> Floats:
        """u'(x) at each `rate`. At 0 it is infinite, with NumPy's warning, if alpha-fair."""
        return self.weight / self._power(rate + self.shift, self.alpha)

    def rate_at(self, slope: Floats) -> Floats:
        """The x ≥ 0 that maximises u(x) − slope · x, for slope > 0 (Lemma 4)."""
        return np.maximum(self._power(self.weight / slope, 1 / self.alpha) - self.shift, 0.0)

    def log_slope(self, rate: Floats) -> Floats:
        """ln u'(x) at each `rate`, even where u'(x) is beyond floating point."""
        return np.log(self.weight) - self.alpha * np.log(rate + self.shift)

    def rate_at_log(self, log_slope: Floats) -> Floats:
        """`rate_at` for the slope whose logarithm is `log_slope`. It is always finite."""
        log_rate = np.minimum((np.log(self.weight) - log_slope) / self.alpha, HIGHEST_LOG_RATE)
        return np.maximum(np.exp(log_rate) - self.shift, 0.0)

    def curvature(self, rate: Floats) -> Floats:
        """−u''(x) / u'(x) at each `rate`. For a custom utility it is good to about four digits."""
        return self.alpha / (rate + self.shift)

    def local_power(self, rate: Floats) -> tuple[Floats, Floats]:
        """The alpha and shift of the power utility that bends as this one does at `rate`."""
        return self.alpha, self.shift

    def most_aversion(self, reach: Floats) -> tuple[Floats, Bools]:
        """The supremum of −x u''(x) / u'(x), and whether that stays below 1 (Assumption 4).

        It is over all rates for the power family, and up to `reach` for the others.
        """
        return self.alpha, (self.alpha < 1) | ((self.alpha == 1) & (self.shift > 0))

    def peaks(self) -> Floats:
        """(k, n): the rates at which each user's spending x u'(x) peaks, padded with NaN."""
        peaked = (self.alpha > 1) & (self.shift > 0)
        rates = np.where(peaked, self.shift, np.nan) / np.where(peaked, self.alpha - 1, 1.0)
        return rates[None][: int(peaked.any())]

    def _power(self, base: Floats, exponent: Floats) -> Floats:
        # Both branches give the same bits for a user, whoever else shares the array.
        return base if self.logarithmic else np.where(exponent == 1, base, base**exponent)


@dataclass(frozen=True, eq=False)
class _Scaled:
    """The users of one curve f, who have u(x) = weight · f(x / scale)."""

    f: Curve
    weight: Floats
    scale: Floats

    @cached_property
    def _log_unit(self) -> Floats:
        return np.log(self.weight / self.scale)

    def value(self, rate: Floats) -> Floats:
        return self.weight * self.f.value(rate / self.scale)

    def slope(self, rate: Floats) -> Floats:
        return self.weight / self.scale * self.f.slope(rate / self.scale)

    def rate_at(self, slope: Floats) -> Floats:
        return self.rate_at_log(np.log(slope))

    def log_slope(self, rate: Floats) -> Floats:
        return self._log_unit + self.f.log_slope(rate / self.scale)

    def rate_at_log(self, log_slope: Floats) -> Floats:
        return self.scale * self.f.inverse(log_slope - self._log_unit)

    def curvature(self, rate: Floats) -> Floats:
        return self.f.curvature(rate / self.scale) / self.scale


class Mixed(Utility):
    """Utilities of which some follow curves. They have no weight, alpha or shift to read.

    User i has the weight of `power`, and follows `curves[curve[i]]` at `scale[i]`. Where `curve`
    is `POWER`, it has the utility of `power` itself.
    """

    logarithmic = classic = False

    def __init__(
        self, power: Utility, scale: Floats, curve: Ints, curves: tuple[Curve, ...]
    ) -> None:
        self._base, self.scale, self.curve, self.curves = power, scale, curve, curves
        self._stamps: list[bytes] = []

    @classmethod
    def following(cls, curve: Curve, weight: ArrayLike, scale: ArrayLike) -> Mixed:
        """Users who all follow `curve`, each with its `weight` and `scale`."""
        return cls(Utility.log(weight), positive("scale", scale), np.array(0), (curve,))

    @classmethod
    def around(cls, utility: Utility) -> Mixed:
        """Any `utility` in this form."""
        if isinstance(utility, Mixed):
            return utility
        shape = np.shape(utility.weight)
        return cls(utility, np.ones(shape), np.full(shape, POWER), ())

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what is cached, so that a digest does not depend on earlier use."""
        return Mixed, (Utility(*self._base.fields), self.scale, self.curve, self.curves)

    def __repr__(self) -> str:
        return f"Utility({', '.join(map(str, self.curves))})"

    def _no_field(self) -> NoReturn:
        raise InputError(
            f"weight, alpha and shift do not describe {self.curves[0]}; use the utility's value, "
            "slope, rate_at and curvature, which serve every kind"
        )

    if not TYPE_CHECKING:
        weight = alpha = shift = property(_no_field)

    @cached_property
    def curved(self) -> Bools:
        return np.asarray(self.curve != POWER)

    @property
    def power(self) -> Utility:
        return self._base

    def for_users(self, count: int) -> Utility:
        curve = one_each("utility", np.asarray(self.curve, dtype=np.float64), count, "users")
        scale = one_each("scale", self.scale, count, "users")
        used, number = np.unique(np.append(POWER, curve.astype(np.int64)), return_inverse=True)
        power, curves = self._base.for_users(count), tuple(self.curves[k] for k in used[1:])
        if len(curves) > MOST_CURVES:
            raise InputError(
                f"there are {len(curves):,} different utility functions; expected at most "
                f"{MOST_CURVES:,}: let users share one, each with its own weight and scale"
            )
        return Mixed(power, scale, number[1:] - 1, curves) if curves else power

    def take(self, users: Ints | Bools | slice) -> Utility:
        power, curve = self._base.take(users), self.curve[users]
        if not np.count_nonzero(curve != POWER):
            return power
        return Mixed(power, self.scale[users], curve, self.curves)

    def same_as(self, other: Utility) -> bool:
        return (
            isinstance(other, Mixed)
            and (self.curves, self._stamps) == (other.curves, other._stamps)
            and self._base.same_as(other._base)
            and np.array_equal(self.scale, other.scale)
            and np.array_equal(self.curve, other.curve)
        )

    def check(self, reach: Callable[[], Floats]) -> None:
        if (stamps := [curve.refresh() for curve in self.curves]) != self._stamps:
            self._stamps = stamps
            vars(self).pop("first_slope", None)
        faults = [curve.fault() for curve in self.curves]
        if not any(faults):
            return
        limits = np.array([*(fault[0] if fault else np.inf for fault in faults), np.inf])
        rates, limit = reach(), limits[self.curve] * self.scale
        if np.any(beyond := rates > limit):
            user = int(beyond.argmax())
            fault = faults[self.curve[user]]
            assert fault is not None
            raise InputError(
                f"{self.curves[self.curve[user]]} {fault[1].format(rate=limit[user])}. "
                f"User {user} can reach {rates[user]:.4g} Mbit/s"
            )

    @cached_property
    def first_slope(self) -> Floats:
        with np.errstate(divide="ignore"):
            return self.slope(np.zeros(self.curve.shape))

    def value(self, rate: Floats) -> Floats:
        return self._by_part("value", rate)

    def slope(self, rate: Floats) -> Floats:
        return self._by_part("slope", rate)

    def rate_at(self, slope: Floats) -> Floats:
        return self._by_part("rate_at", slope)

    def log_slope(self, rate: Floats) -> Floats:
        return self._by_part("log_slope", rate)

    def rate_at_log(self, log_slope: Floats) -> Floats:
        return self._by_part("rate_at_log", log_slope)

    def curvature(self, rate: Floats) -> Floats:
        return self._by_part("curvature", rate)

    def local_power(self, rate: Floats) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            span = 1 / self.curvature(rate)
        alpha, shift = np.maximum(rate / (span + 1e-300), 1.0), np.maximum(span - rate, 0.0)
        return (
            np.where(self.curved, alpha, self._base.alpha),
            np.where(self.curved, shift, self._base.shift),
        )

    def most_aversion(self, reach: Floats) -> tuple[Floats, Bools]:
        most, below_one = self._base.most_aversion(reach)
        most = most.copy()
        for users, part in self._parts:
            if isinstance(part, _Scaled):
                most[users] = part.f.most_aversion(reach[users] / part.scale)
                below_one[users] = most[users] < 1
        return most, below_one

    def peaks(self) -> Floats:
        each = [
            (users, np.outer(p.f.peaks(), p.scale) if isinstance(p, _Scaled) else p.peaks())
            for users, p in self._parts
        ]
        peaks = np.full((max(len(own) for _, own in each), len(self.curve)), np.nan)
        for users, own in each:
            peaks[: len(own), users] = own
        return peaks

    @cached_property
    def _parts(self) -> list[tuple[Any, Utility | _Scaled]]:
        """The users of each curve, and their utilities."""
        base, first = self._base, int(self.curve.flat[0])
        if first != POWER and not np.count_nonzero(self.curve != first):
            return [(..., _Scaled(self.curves[first], base.weight, self.scale))]
        base = (
            base if np.shape(base.weight) == self.curve.shape else base.for_users(len(self.curve))
        )
        scale, parts = np.broadcast_to(self.scale, self.curve.shape), []
        for k in np.flatnonzero(np.bincount(self.curve - POWER)) + POWER:
            users = np.flatnonzero(self.curve == k)
            part = (
                base.take(users)
                if k == POWER
                else _Scaled(self.curves[k], base.weight[users], scale[users])
            )
            parts.append((users, part))
        return parts

    def _by_part(self, method: str, given: Floats) -> Floats:
        given, parts = np.asarray(given, dtype=np.float64), self._parts
        if parts[0][0] is ...:
            whole: Floats = getattr(parts[0][1], method)(given)
            return whole
        if given.shape[-1:] != self.curve.shape:
            given = given * np.ones(self.curve.shape)
        result = np.empty(given.shape)
        for users, part in parts:
            result[..., users] = getattr(part, method)(given.take(users, axis=-1))
        return result


def _overrides(utility: Utility) -> list[str]:
    """The functions that a subclass has replaced."""
    kind = type(utility)
    names = () if kind is Utility else ("value", "slope", "rate_at")
    return [name for name in names if getattr(kind, name) is not getattr(Utility, name)]


def _overridden(utility: Utility, power: Utility) -> Utility:
    """A subclass's own functions, as one curve for each different row of its fields."""
    name = type(utility).__name__
    if _overrides(utility) == ["rate_at"]:
        raise InputError(f"{name} overrides rate_at alone; expected value and slope, which fix it")
    rows, number = np.unique(np.array(power.fields).T, axis=0, return_inverse=True)
    curves = []
    for row in rows:
        one = copy(utility)
        for cached in ("logarithmic", "classic", "first_slope"):
            one.__dict__.pop(cached, None)
        one.__dict__.update(zip(("weight", "alpha", "shift"), map(np.array, row), strict=True))
        curves.append(Custom(one.value, one.slope))
    count = len(power.weight)
    return Mixed(Utility.log(), np.ones(count), number.ravel(), tuple(curves)).for_users(count)
