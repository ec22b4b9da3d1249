"""Utilities as plain data, for briefs, saved markets and settings.

Each user has a *kind* and four numbers. A kind is built in, or names the user's own code:

- `MODULE:NAME`, a `Utility`, whose own weight and scale multiply the user's;
- `MODULE:VALUE+MODULE:SLOPE`, two functions;
- `MODULE:NAME@K`, the function number K of a `Utility`, without its weight and scale.

Reading a description runs no code. Only `loaded` does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandmarket.arrays import between, one_each, positive
from bandmarket.curves import CURVES, Curve
from bandmarket.custom import Custom
from bandmarket.errors import InputError
from bandmarket.utilities import DEFAULT_ALPHA, DEFAULT_SCALE, KINDS, POWER, Mixed, Utility
from nodes.code import find, refer

NUMBERS = ("weight", "alpha", "shift", "scale")
_FIELDS = NUMBERS[:3]
_FEW = 20


class Named(Custom):
    """The curve of a `kind`. `found` is what its references led to; empty until it is loaded."""

    def __init__(self, kind: str, found: tuple[Any, ...] = ()) -> None:
        self.kind, self.found, self.expected = kind, found, b""
        if len(found) == 1:
            curves, number = Mixed.around(_as_utility(kind, found[0])).curves, kind.split("@")[1]
            own = curves[int(number)] if number.isdigit() and int(number) < len(curves) else None
            if not isinstance(own, Custom):
                raise InputError(f"{kind} is no longer a custom utility; give --utility anew")
            found = own.functions
        super().__init__(*(found or (self._refuse, self._refuse)))

    def __str__(self) -> str:
        return f"the utility {self.kind.partition('+')[0].partition('@')[0]}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Named) and self.kind == other.kind and _same(self, other.found)

    def __hash__(self) -> int:
        return hash(self.kind)

    def fault(self) -> tuple[float, str] | None:
        return super().fault() if self.found else None

    def stamp(self) -> bytes:
        return super().stamp() if self.found else self.expected

    def refresh(self) -> bytes:
        return super().refresh() if self.found else self.expected

    def _refuse(self, _: Any) -> Any:
        raise InputError(f"the code of {self} has not been loaded")


def kind_of(curve: Curve) -> str:
    """The kind that stands for `curve`."""
    if isinstance(curve, Named):
        return curve.kind
    return "+".join(map(refer, curve.functions)) if isinstance(curve, Custom) else str(curve)


def described(utility: Utility) -> dict[str, Any]:
    """The arguments of `from_description` for `utility`, with one entry a user."""
    mixed, (weight, alpha, shift) = Mixed.around(utility), utility.power.fields
    is_log = (alpha == 1) & (shift == 1)
    kinds = np.array([*map(kind_of, mixed.curves), "alpha-fair", "log"], dtype=object)
    return {
        "utility": kinds[np.where(mixed.curved, mixed.curve, np.where(is_log, -1, -2))],
        "weight": weight,
        "alpha": np.where(is_log, DEFAULT_ALPHA, alpha),
        "shift": np.where(is_log, 0.0, shift),
        "scale": np.where(mixed.curved, mixed.scale, 1.0),
    }


def from_description(
    users: int,
    utility: str | Sequence[str] = "log",
    weight: ArrayLike = 1.0,
    alpha: ArrayLike = DEFAULT_ALPHA,
    shift: ArrayLike = 0.0,
    scale: ArrayLike = np.nan,
) -> Utility:
    """The utilities of so many `users`, with their code not yet loaded.

    `utility` is the kind, and each argument has one entry or one a user. `alpha` and `shift` count
    for alpha-fair users, and `scale` for those outside the power family; NaN is its default.
    """

    def each(name: str, values: Any) -> Any:
        return one_each(name, values, users, "users")

    kinds, number = _numbered(utility)
    number = each("utility", number)
    for kind in kinds:
        if kind not in KINDS and ":" not in kind:
            raise InputError(f"utility is {kind!r}; expected {', '.join(KINDS)} or MODULE:NAME")
    fair = np.array([kind == "alpha-fair" for kind in kinds])[number]
    power = Utility(
        each("weight", positive("weight", weight)),
        np.where(fair, each("alpha", positive("alpha", alpha)), 1.0),
        np.where(fair, each("shift", between("shift", shift, 0, 1e300)), 1.0),
    )
    others = [kind for kind in kinds if kind not in ("log", "alpha-fair")]
    if not others:
        return power
    curves = tuple(CURVES.get(kind) or Named(kind) for kind in others)
    curve = np.array([others.index(kind) if kind in others else POWER for kind in kinds])[number]
    usual = np.array([DEFAULT_SCALE if kind in CURVES else 1.0 for kind in kinds])[number]
    scales = each("scale", np.asarray(scale, dtype=np.float64))
    return Mixed(power, positive("scale", np.where(np.isnan(scales), usual, scales)), curve, curves)


def as_one(each: Any) -> Any:
    """`each` as given, but in a long list of utilities all are one, which has an entry a user.

    Settings then name one utility, and not one for every user.
    """
    listed = list(each) if isinstance(each, list | tuple | np.ndarray) and np.iterable(each) else []
    own = {id(one): one for one in listed if isinstance(one, Utility)}
    if len(own) <= _FEW:
        return each
    single, other = {k: one.for_users(1) for k, one in own.items()}, Utility.log().for_users(1)
    whole = Utility.joined([single.get(id(one), other) for one in listed])
    return [whole if id(one) in own else one for one in listed]


def idle_numbers(utility: str | Sequence[str]) -> set[str]:
    """Which of `NUMBERS` mean nothing to any of the kinds in `utility`."""
    kinds = set(_numbered(utility)[0])
    idle = set() if "alpha-fair" in kinds else {"alpha", "shift"}
    return idle if kinds - {"log", "alpha-fair"} else idle | {"scale"}


def packed(utility: Utility) -> dict[str, Any]:
    """`utility` as in a brief. Unless all are log or alpha-fair, it has none of the first form's
    keys, so that no reader takes it for one.
    """
    if utility.classic:
        return dict(zip(_FIELDS, utility.fields, strict=True))
    own = described(utility)
    kinds, number = _numbered(own["utility"])
    return {"kinds": kinds, "kind": number} | {f"kind_{name}": own[name] for name in NUMBERS}


def unpacked(entries: Mapping[str, Any]) -> Utility:
    """The utilities that `packed` made these `entries` of, with their code not yet loaded."""
    if "kinds" not in entries:
        return Utility(*(np.asarray(entries[name], dtype=np.float64) for name in _FIELDS))
    kinds = np.array(entries["kinds"], dtype=object)[np.asarray(entries["kind"])]
    return from_description(len(kinds), kinds, *(entries[f"kind_{name}"] for name in NUMBERS))


def loaded(utility: Utility) -> Utility:
    """`utility` with the code that its references now lead to; itself if that is what it has."""
    if not isinstance(utility, Mixed):
        return utility
    curves, whole = list(utility.curves), {}
    for k, curve in enumerate(curves):
        if not isinstance(curve, Custom):
            continue
        kind = kind_of(curve)
        found = tuple(map(find, kind.partition("@")[0].split("+", 1)))
        if len(found) == 1 and "@" not in kind:
            whole[k] = _with_kinds(kind, found[0], len(utility.curve))
        elif not _same(curve, found):
            curves[k] = Named(kind, found)
            if isinstance(curve, Named) and curve.expected:
                _check_is_as_saved(curves[k], curve.expected)
    if not whole and all(new is old for new, old in zip(curves, utility.curves, strict=True)):
        return utility
    result: Utility = Mixed(utility.power, utility.scale, utility.curve, tuple(curves))
    users = np.arange(len(utility.curve))
    for k, own in whole.items():
        chosen = utility.curve == k
        if np.any(chosen & ~own.curved & (utility.scale != 1)):
            raise InputError(f"scale has no effect on {curves[k]}, which is a power of the rate")
        weight, alpha, shift = own.power.fields
        power = Utility(weight * utility.power.weight, alpha, shift)
        own = Mixed(power, own.scale * utility.scale, own.curve, own.curves)
        result = Utility.joined([result, own]).take(users + len(users) * chosen)
    return result.for_users(len(users))


def samples_of(utility: Utility) -> dict[str, str]:
    """A few values and slopes of each custom kind in `utility`, as text."""
    own = (curve for curve in Mixed.around(utility).curves if isinstance(curve, Custom))
    return {kind_of(curve): curve.stamp().hex() for curve in own}


def expect(utility: Utility, samples: Mapping[str, str]) -> None:
    """Have `loaded` refuse code for `utility` that does not give these `samples`."""
    for curve in Mixed.around(utility).curves:
        if isinstance(curve, Named):
            curve.expected = bytes.fromhex(samples.get(curve.kind, ""))


def _check_is_as_saved(curve: Curve, expected: bytes) -> None:
    now, then = np.frombuffer(curve.stamp()), np.frombuffer(expected)
    if now.shape != then.shape or not np.allclose(now, then, 1e-9, 1e-15, equal_nan=True):
        raise InputError(
            f"{curve} is not the function that the market was saved with; run the folder's "
            "scenario.toml for that one, or choose one with --utility"
        )


def _with_kinds(reference: str, thing: Any, users: int) -> Mixed:
    """The utility `thing` for all users, with each of its own curves named after `reference`."""
    own = Mixed.around(_as_utility(reference, thing).for_users(users))
    curves = tuple(
        Named(f"{reference}@{k}", (thing,)) if isinstance(curve, Custom) else curve
        for k, curve in enumerate(own.curves)
    )
    return Mixed(own.power, own.scale, own.curve, curves)


def _as_utility(reference: str, thing: Any) -> Utility:
    if not isinstance(thing, Utility):
        raise InputError(
            f"{reference} is a {type(thing).__name__}; expected a bandmarket.Utility, such as "
            "Utility.custom(value, slope)"
        )
    mixed = Mixed.around(thing)
    return thing.for_users(max(map(np.size, (*thing.power.fields, mixed.scale, mixed.curve))))


def _same(curve: Custom, found: tuple[Any, ...]) -> bool:
    had = curve.found if isinstance(curve, Named) else curve.functions
    return len(had) == len(found) and all(a is b for a, b in zip(had, found, strict=True))


def _numbered(kinds: str | Sequence[str]) -> tuple[list[str], Any]:
    """The different kinds, and each entry's place among them."""
    places: dict[str, int] = {}
    listed = [kinds] if isinstance(kinds, str) else np.ravel(np.asarray(kinds, dtype=object))
    number = np.array([places.setdefault(str(kind), len(places)) for kind in listed])
    return list(places), number
