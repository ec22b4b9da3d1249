"""The ways of giving a market, and the settings that mean something in each.

A setting that the chosen way would ignore is refused, so that nobody publishes a result believing
that it was applied.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from bandmarket.errors import InputError
from orchestrator.inputs.reading import FILE_KEYS, SIGNAL_KEYS, Given

# The settings that choose a way; of the groups, only users, positions and a site's layout combine.
SOURCES = (
    ("users", "providers", "area"),
    ("channels",),
    ("channel_model",),
    ("rssi",),
    ("sites", "positions"),
    ("grid",),
)

_OF_CELLS = ("power", "height", "antenna_gain", "azimuth", "downtilt", "los", "shadowing", "noise")
_TIERS = ("sectors", "small_cells", "small_power", "small_carrier")
_SHARED = ("bandwidth", "interference", "carrier")
_MODELLED = ("range", "fading", "path_loss", "rician_k", "radio", *_SHARED, *_OF_CELLS)
_GRID = ("spacing", *_TIERS, *_MODELLED)
_SITES = (*FILE_KEYS, "site_columns", *_MODELLED)
_MOVED = ("position_columns", "position_where", "movement_start")
_SCATTERED = ("users", "hotspots", "hotspot_share", "hotspot_radius")


class _Way(NamedTuple):
    name: str
    needs: tuple[str, ...]
    takes: tuple[str, ...]

    def uses(self, key: str) -> bool:
        return key in self.needs or key in self.takes


# The first whose needs are met is the one meant.
_WAYS = (
    _Way("channels", ("channels",), (*FILE_KEYS, *SIGNAL_KEYS)),
    _Way("channel_model", ("channel_model",), ()),
    _Way("rssi", ("rssi",), (*FILE_KEYS, *SIGNAL_KEYS, "signal", "noise", *_SHARED)),
    _Way("sites and positions", ("sites", "positions"), (*_SITES, *_MOVED)),
    _Way("sites and users", ("sites", "users"), (*_SITES, *_SCATTERED)),
    _Way("a grid and positions", ("grid", "positions"), (*_GRID, *FILE_KEYS, *_MOVED)),
    _Way("a grid", ("grid",), (*_GRID, *_SCATTERED)),
    _Way("a generated market", (), ("providers", "area", *_SCATTERED, *_MODELLED)),
)
_SPECIFIC = tuple(dict.fromkeys(key for way in _WAYS for key in (*way.needs, *way.takes)))


def check_combination(given: Given) -> None:
    """Refuse settings that conflict, or that the source or its radio would ignore."""
    named = [key for key in ("channels", "channel_model", "rssi", "sites", "grid") if key in given]
    if "positions" in given and not {"sites", "grid"} & set(named):
        if not named:
            raise InputError("positions is given without sites; expected both files, or a grid")
        named.append("positions")
    if len(named) > 1:
        raise InputError(f"{named[0]} and {named[-1]} each give the market; expected only one")
    if "sites" in given and "positions" not in given and "users" not in given:
        raise InputError(
            "sites is given without positions; expected both files, or --users N to place users "
            "where the sites are"
        )
    way = _way_of(given)
    for key in _SPECIFIC:
        if key in given and not way.uses(key):
            homes = ", or ".join(other.name for other in _WAYS if other.uses(key))
            raise InputError(f"{key} has no effect on {way.name}; it goes with {homes}")
    for key, subject, partner in _idle(given, way):
        if key in given and (key, given[key]) != ("shadowing", False):
            raise InputError(f"{key} has no effect {subject}; it goes with {partner}")


def _idle(given: Given, way: _Way) -> Iterable[tuple[str, str, str]]:
    """The settings that the others leave with nothing to do: each, where, and what it needs."""
    standard, models = given.get("radio", "paper") != "paper", "radio uma, umi, rma or inh"
    fading = given.get("fading", "no" if standard else "rayleigh")
    if fading != "rician":
        yield "rician_k", f"on {fading} fading", "fading rician"
    if standard:
        yield "path_loss", f"on radio {given['radio']}", "radio paper"
    elif way.name != "rssi":
        for key in (*_OF_CELLS, *_TIERS):
            yield key, "on the paper's radio", f"rssi, or {models}" if key == "noise" else models
    if not standard and "interference" not in given:
        yield "carrier", "here", "interference" + ("" if way.name == "rssi" else f", or {models}")
    if "small_cells" not in given:
        yield from ((key, "here", "small_cells") for key in ("small_power", "small_carrier"))
    if "hotspots" not in given:
        yield from ((key, "here", "hotspots") for key in ("hotspot_share", "hotspot_radius"))


def check_not_text(path: object, given: Collection[str]) -> None:
    """Refuse settings for reading a table where the file is a saved market or a series."""
    for name in (*FILE_KEYS, *SIGNAL_KEYS):
        if name in given:
            raise InputError(f"{name} has no effect on {path}; it goes with text and .xlsx tables")


def superseded(flags: Iterable[str], settings: Collection[str] = ()) -> frozenset[str]:
    """Which of a scenario file's `settings` to drop when the flags named here choose the source.

    The file's own way stands if it can use those flags. Otherwise whatever their way does not use
    is dropped.
    """
    chosen = set(flags).intersection(key for own in SOURCES for key in own)
    able = [way for way in _WAYS if all(map(way.uses, chosen))]
    if not chosen or (settings and _way_of(settings) in able):
        return frozenset()
    for known in (chosen, chosen.union(settings)):
        for way in able:
            if known.issuperset(way.needs):
                return frozenset(key for key in _SPECIFIC if not way.uses(key))
    return frozenset()


def _way_of(keys: Collection[str]) -> _Way:
    return next(way for way in _WAYS if all(key in keys for key in way.needs))
