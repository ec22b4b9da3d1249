"""The four ways of giving a market, and the settings that mean something in each.

A setting that the chosen way would ignore is refused, so that nobody publishes a result believing
that it was applied.
"""

from collections.abc import Collection, Iterable

from bandmarket.errors import InputError

SOURCES = (("users", "providers", "area"), ("channels",), ("rssi", "noise"), ("sites", "positions"))

_MODELLED = ("range", "fading", "path_loss", "rician_k", "bandwidth")
_FILE = ("encoding", "decimal", "delimiter", "sheet")
_SIGNALS = ("columns", "layout", "header", "unheard")

_USES = {
    "a generated market": (*SOURCES[0], *_MODELLED),
    "channels": (*SOURCES[1], *_FILE, *_SIGNALS),
    "rssi": (*SOURCES[2], *_FILE, *_SIGNALS, "bandwidth"),
    "sites and positions": (*SOURCES[3], *_FILE, *_MODELLED),
}
_SPECIFIC = tuple(dict.fromkeys(name for uses in _USES.values() for name in uses))
_FILES = {
    "channels": "channels",
    "rssi": "rssi",
    "sites": "sites and positions",
    "positions": "sites and positions",
}


def check_combination(given: Collection[str]) -> None:
    """Refuse settings, named in `given`, that conflict or that the source would ignore."""
    files = [name for name in _FILES if name in given]
    if len({_FILES[name] for name in files}) > 1:
        raise InputError(f"{files[0]} and {files[-1]} each give the market; expected only one")
    if ("sites" in given) != ("positions" in given):
        missing = "positions" if "sites" in given else "sites"
        raise InputError(f"{files[0]} is given without {missing}; expected both files")
    source = _FILES[files[0]] if files else "a generated market"
    for name in _SPECIFIC:
        if name in given and name not in _USES[source]:
            homes = ", or ".join(way for way, uses in _USES.items() if name in uses)
            raise InputError(f"{name} has no effect on {source}; it goes with {homes}")


def check_not_text(path: object, given: Collection[str], allowed: Collection[str] = ()) -> None:
    """Refuse settings for reading a table where the file is a NumPy one."""
    for name in (*_FILE, *_SIGNALS):
        if name in given and name not in allowed:
            raise InputError(f"{name} has no effect on {path}; it goes with text and .xlsx tables")


def superseded(flags: Iterable[str]) -> frozenset[str]:
    """The settings of a scenario file to drop when the flags named here choose the source.

    These are the other sources' own settings, and the shared ones that this source does not use.
    """
    named = set(flags)
    ways = [uses for own, uses in zip(SOURCES, _USES.values(), strict=True) if named & set(own)]
    return frozenset(_SPECIFIC).difference(*ways) if ways else frozenset()
