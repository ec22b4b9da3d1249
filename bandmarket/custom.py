"""A curve from a user's own two functions: checked on a grid of rates, and inverted by search.

The grid says up to which rate the functions are a utility, and gives each search its bracket.
Values and slopes are always the functions' own. Nodes may ask for far more than there is, so past
the last good rate the slope goes on as a power law. No market that reaches so far is accepted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.curves import HIGHEST_LOG_RATE, Curve
from bandmarket.errors import InputError

Function = Callable[[Floats], Any]

FINE = 20  # from 2^−20 to 2^20 the grid is dense. Below, rounding hides a function's shape
PER_OCTAVE = 64
LOWEST, HIGHEST = -665, 100  # the powers of two at the grid's ends; the first is below 1e-200
UNDERFLOW = 1e-280  # a slope that has fallen to this may round to 0 next
NOISE = 1e-12  # the share by which rounding may make a slope rise
FLAT_FROM = 0.01  # below this rate, a slope that starts level may well look constant
MISMATCH = 1e-6  # the share by which the slope may differ from that of the value
JUMP = 50.0  # a slope that falls so many times faster than on either side has a step
SEARCH_STEPS = 60
_STRIDE = 16  # one in so many rates of the grid is tried again, to notice a changed function
_PROBES = np.array([0.003, 0.3, 1.7, 11.0, 130.0])


class Custom(Curve):
    """`value` is f and `slope` is f'. Each takes an array of rates and returns one as long."""

    def __init__(self, value: Function, slope: Function) -> None:
        for name, function in (("value", value), ("slope", slope)):
            if not callable(function):
                raise InputError(f"a utility's {name} is {function!r:.60}; expected a function")
        self.functions = value, slope
        self._made: tuple[bytes, _Table] | None = None

    def __str__(self) -> str:
        value = self.functions[0]
        return f"the utility {getattr(value, '__qualname__', type(value).__name__)}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self.functions == other.functions

    def __hash__(self) -> int:
        return hash(tuple(getattr(one, "__code__", type(one)) for one in self.functions))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_made": None}

    def value(self, x: Floats) -> Floats:
        """NaN beyond the last good rate."""
        table = self._table
        own = self._call(0, np.where(x > 0, np.minimum(x, table.limit), table.limit))
        return np.where(x == 0, table.first_value, np.where(x <= table.limit, own, np.nan))

    def slope(self, x: Floats) -> Floats:
        table = self._table
        if not np.count_nonzero(outside := (x <= 0) | (x > table.limit)):
            return self._call(1, x)
        own = self._call(1, np.where(outside, table.limit, x))
        beyond = np.exp(table.log_slope[-1] + table.fall_beyond(x))
        return np.where(x <= 0, table.first_slope, np.where(outside, beyond, own))

    def log_slope(self, x: Floats) -> Floats:
        table = self._table
        with np.errstate(divide="ignore"):
            logs = np.log(self.slope(np.minimum(x, table.rate[-1])))
        return logs + table.fall_beyond(x) if np.count_nonzero(x > table.rate[-1]) else logs

    def inverse(self, log_slope: Floats) -> Floats:
        table, wanted = self._table, np.ravel(log_slope)
        cell = table.rising.searchsorted(-wanted)
        inside = (cell > 0) & (cell < len(table.rate))
        if inside.all():
            return self._search(wanted, cell).reshape(np.shape(log_slope))
        growth = np.maximum(table.log_slope[-1] - wanted, 0.0) / table.power
        x = np.exp(np.minimum(table.log_rate[-1] + growth, HIGHEST_LOG_RATE)) * (cell > 0)
        if inside.any():
            x[inside] = self._search(wanted[inside], cell[inside])
        return np.reshape(x, np.shape(log_slope))

    def curvature(self, x: Floats) -> Floats:
        table = self._table
        at = np.log(np.maximum(x, table.rate[0]))
        curvature: Floats = np.exp(np.interp(at, *table.log_curvature))
        return curvature

    def most_aversion(self, x: Floats) -> Floats:
        table = self._table
        aversion = np.diff(table.rising) / np.diff(table.log_rate)
        aversion[table.rate[:-1] < min(2.0**-FINE, table.rate[-2])] = 0.0
        cell = table.rate[1:-1].searchsorted(x)
        most: Floats = np.maximum.accumulate(aversion)[cell].round(9)
        return most

    def peaks(self) -> Floats:
        table = self._table
        rise = np.diff(table.log_rate + table.log_slope)
        moving = np.flatnonzero(abs(rise) > NOISE)
        turns = np.flatnonzero((rise[moving[:-1]] > 0) & (rise[moving[1:]] < 0))
        low, high = table.rate[moving[turns]], table.rate[moving[turns + 1] + 1]
        for _ in range(8 if len(turns) else 0):
            x = np.geomspace(low, high, 17)
            best = np.clip((x * self.slope(x)).argmax(axis=0), 1, 15)
            low, high = (x[best + side, np.arange(len(best))] for side in (-1, 1))
        return np.sqrt(low * high)

    def fault(self) -> tuple[float, str] | None:
        table = self._table
        return table.limit, table.why

    def stamp(self) -> bytes:
        return self._probe(_PROBES)

    def refresh(self) -> bytes:
        now = self._probe(_grid()[0][::_STRIDE])
        if self._made is not None and self._made[0] != now:
            self._made = None
        return now

    def _probe(self, rates: Floats) -> bytes:
        return self._call(0, rates).tobytes() + self._call(1, rates).tobytes()

    @property
    def _table(self) -> _Table:
        if self._made is None:
            with np.errstate(all="ignore"):
                self._made = self.refresh(), _tabulate(self._call, str(self))
        return self._made[1]

    def _call(self, which: int, x: Floats) -> Floats:
        """The value (0) or the slope (1). The function gets a flat copy, which it may change."""
        name, flat = ("value", "slope")[which], np.array(x, dtype=np.float64).ravel()
        if not flat.size:
            return np.zeros(np.shape(x))
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.functions[which](flat))
            if result.dtype.kind not in "iuf":
                raise TypeError(f"it returns values of type {result.dtype}")
            if result.shape != flat.shape:
                result = np.broadcast_to(result, flat.shape)
        except InputError:  # such as a run's report that the call is stuck
            raise
        except Exception as error:
            raise InputError(
                f"the {name} of {self} fails on an array of rates, with {error!r}; expected a "
                "function that maps an array to an array, as NumPy's do. For users who differ, "
                "give a weight and a scale, or a list of utilities"
            ) from error
        return result.astype(np.float64).reshape(np.shape(x))

    def _search(self, wanted: Floats, cell: Any) -> Floats:
        """The secant method on ln f' against ln x, kept inside each one's cell of the grid."""
        table = self._table
        base, count = table.rate[cell - 1], len(wanted)
        low, high = np.zeros(count), table.log_rate[cell] - table.log_rate[cell - 1]
        at, error = low, table.log_slope[cell - 1] - wanted
        step = high * error / (table.log_slope[cell - 1] - table.log_slope[cell])
        close, todo, found = 5e-16 * (1 + abs(wanted)), np.arange(count), np.empty(count)
        with np.errstate(all="ignore"):
            for _ in range(SEARCH_STEPS):
                ahead = at + step
                ahead = np.where((ahead >= low) & (ahead <= high), ahead, (low + high) / 2)
                found[todo] = x = base * np.exp(ahead)
                now = np.log(self._call(1, x)) - wanted
                moved = ahead - at
                go_on = (abs(now) > close) & (abs(moved) > 2e-16)
                if not (left := np.count_nonzero(go_on)):
                    break
                low, high = np.where(now > 0, ahead, low), np.where(now > 0, high, ahead)
                at, error, step = ahead, now, moved * now / (error - now)
                if left < len(todo):
                    kept = go_on.nonzero()[0]
                    todo, base, wanted, close, low, high, at, error, step = (
                        one[kept] for one in (todo, base, wanted, close, low, high, at, error, step)
                    )
        return found


@dataclass(frozen=True, eq=False)
class _Table:
    """The grid as far as the slope is good and a normal float. `limit` may lie further.

    `rising` is −`log_slope`. Past the last rate the slope falls as the rate to the −`power`.
    """

    rate: Floats
    log_rate: Floats
    log_slope: Floats
    rising: Floats
    log_curvature: tuple[Floats, Floats]  # ln x, and ln(−f''/f') there
    power: float
    first_value: float
    first_slope: float
    limit: float
    why: str

    def fall_beyond(self, x: Floats) -> Floats:
        """ln f'(x) less that of the last rate, and 0 up to there."""
        fall: Floats = -self.power * np.log(np.maximum(x / self.rate[-1], 1.0))
        return fall


@cache
def _grid() -> tuple[Floats, Floats]:
    powers = (
        np.arange(LOWEST, -FINE),
        np.arange(-FINE * PER_OCTAVE, FINE * PER_OCTAVE) / PER_OCTAVE,
        np.arange(FINE * 4, HIGHEST * 4 + 1) / 4,
    )
    rates: Floats = np.exp2(np.concatenate(powers), dtype=np.float64)
    return rates, np.log(rates)


def _tabulate(call: Callable[[int, Floats], Floats], name: str) -> _Table:
    x, log_x = _grid()
    slope, start = call(1, x), int(x.searchsorted(2.0**-FINE))
    good, why = _first_fault(call, x[start:], slope[start:])
    if good < 3:
        raise InputError(f"{name} {why.format(rate=x[start + good])}")
    end = start + good
    for which in (0, 1):
        some = x[start:end][::-97]
        together, alone = call(which, x[start:end])[::-97], call(which, some)
        if not np.allclose(together, alone, rtol=1e-9, atol=1e-12):
            raise InputError(
                f"{name} gives two results for the rate {some[abs(together - alone).argmax()]:.4g}"
                "; expected each result to depend on its own rate alone"
            )
    limit, why = float(x[end - 1]), why.replace(" at the rate", " just above the rate")
    end = start + int(np.count_nonzero(slope[start:end] > UNDERFLOW))
    usable = np.isfinite(slope[:start]) & (slope[:start] > 0)
    begin = 0 if usable.all() else int(np.flatnonzero(~usable)[-1]) + 1
    if end - start < 3:
        raise InputError(f"{name} has a slope of {slope[start]:.4g} from the start; scale it up")
    x, log_x = x[begin:end], log_x[begin:end]
    log_slope = np.maximum.accumulate(np.log(slope[begin:end])[::-1])[::-1]
    fall, width = -np.diff(log_slope), np.diff(log_x)
    power, middle = max(fall[-1] / width[-1], 2.0), (log_x[1:] + log_x[:-1]) / 2
    telling = fall > 1e-10  # smaller falls are mostly rounding
    telling[fall.argmax()] = True
    log_curvature = np.log(np.maximum(fall, 1e-16) / width)[telling] - middle[telling]
    far = np.array([log_x[-1], HIGHEST_LOG_RATE])
    first_value, first_slope = (float(call(which, np.zeros(1))[0]) for which in (0, 1))
    if np.isnan(first_value):
        first_value = float(call(0, x[:1])[0])
    if not first_slope >= slope[begin] * (1 - NOISE):
        first_slope = float(slope[begin])
    return _Table(
        x,
        log_x,
        log_slope,
        -log_slope,
        (np.append(middle[telling], far), np.append(log_curvature, np.log(power) - far)),
        float(power),
        first_value,
        first_slope,
        limit,
        why,
    )


def _first_fault(
    call: Callable[[int, Floats], Floats], x: Floats, slope: Floats
) -> tuple[int, str]:
    """How many rates of `x` are good, and what is wrong with the next, which it calls `rate`."""
    value, width = call(0, x), np.diff(x)
    ends, middle = slope[:-1] + slope[1:], call(1, x[:-1] + width / 2)
    simpson, gained = width * (ends + 4 * middle) / 6, np.diff(value)
    usual = np.nan_to_num(abs(value) + x * slope)[x.searchsorted(1.0)]
    allowed = MISMATCH * simpson + 2 * abs(simpson - width * ends / 2)
    allowed += 1e-12 * abs(value[1:]) + 1e-10 * usual
    fall = -np.diff(np.log(slope))
    beside = np.maximum(np.append(fall[1:], np.inf), np.append(np.inf, fall[:-1]))
    faded = np.logical_or.accumulate((slope > 0) & (slope < UNDERFLOW))

    def cells(wrong: Bools) -> Bools:
        return np.append(False, wrong & ~faded[:-1])

    faults = (
        (~np.isfinite(slope), "has a slope of {slope} at the rate {rate}; expected a number"),
        (~np.isfinite(value), "has a value of {value} at the rate {rate}; expected a number"),
        (
            (slope < 0) | ((slope == 0) & ~faded),
            "is not increasing at the rate {rate}: its slope is {slope}",
        ),
        (
            np.append(False, slope[1:] > slope[:-1] * (1 + NOISE) + UNDERFLOW * faded[:-1]),
            "is not concave at the rate {rate}: its slope rises to {slope}",
        ),
        (
            cells(abs(gained - simpson) > allowed),
            "has a slope of {slope} at the rate {rate}, but its value rises by {rise} a unit "
            "there; expected the derivative of the value",
        ),
        (
            cells((slope[1:] == slope[:-1]) & (x[1:] > FLAT_FROM)),
            "is not strictly concave at the rate {rate}: its slope stays at {slope}",
        ),
        (
            cells((fall > 1e-3) & (fall > JUMP * beside)),
            "is not differentiable near the rate {rate}: its slope jumps down to {slope}",
        ),
    )
    found = [(int(wrong.argmax()), k) for k, (wrong, _) in enumerate(faults) if wrong.any()]
    if not found:
        return len(x), "is not checked beyond the rate {rate:.4g}"
    at, k = min(found)
    rise = gained[at - 1] / width[at - 1]
    figures = {"slope": slope[at], "value": value[at], "rise": rise}
    words = {key: f"{figure:.7g}" for key, figure in figures.items()}
    return at, faults[k][1].format(rate="{rate:.4g}", **words)
