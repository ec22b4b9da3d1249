"""The units that a cell or a heading may carry, each with its factor to the unit used inside.

Keys are lower case with no spaces. A unit that is not listed for a quantity is refused, never
dropped.
"""

import re
import unicodedata
from collections.abc import Mapping

Units = Mapping[str, float]

DBM: Units = {"dbm": 1.0, "db": 1.0}
# Units of strength, each with its usual spelling. They differ by more than a factor.
STRENGTHS = {name.lower(): name for name in ("dBm", "unsigned-dBm", "dBW", "mW", "W")}
DEGREES: Units = {"°": 1.0, "deg": 1.0, "degrees": 1.0}
METRES: Units = {
    **dict.fromkeys(("m", "metres", "meters"), 1.0),
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    **dict.fromkeys(("ft", "feet"), 0.3048),
}
MEGAHERTZ: Units = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
MEGABITS: Units = {
    prefix + spelling: factor
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))
    for spelling in ("bit/s", "bits/s", "bps", "b/s")
}
SECONDS: Units = {
    **dict.fromkeys(("s", "sec", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
}
_BYTES = tuple(f"{prefix}bytes/s" for prefix in ("", "k", "m", "g"))
_OTHERS = ("mw", "dbw", "dbi", "%", "asu", "bit/s/hz", *_BYTES)
KNOWN = frozenset((*DBM, *DEGREES, *METRES, *MEGAHERTZ, *MEGABITS, *SECONDS, *_OTHERS))

_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.*?)(?:[\s_/.-](?i:in))?[\s_/.-]([^\s_.-]+)")


def unit_key(text: str) -> str:
    """A unit as the tables here spell it. A capital B in a rate stays bytes."""
    unit = "".join(unicodedata.normalize("NFKC", text).split())
    return re.sub(r"(?<=^[kKMG])B(/[sS]|ps)$|^B(/[sS]|ps)$", "bytes/s", unit).lower()


def split_heading(heading: str) -> tuple[str, str]:
    """A heading's words, in lower case with single spaces, and its unit or "".

    `Delay (ms)`, `delay_ms`, `delay/ms` and `delayMs` all give ("delay", "ms"). Whatever stands
    in final brackets counts as a unit; after a separator only a known unit does.
    """
    name, unit = heading[:200], ""
    if found := _BRACKETED.fullmatch(name):
        name, unit = found[1], unit_key(found[2].removeprefix("in "))
    else:
        for spelling in (name, _spaced(name)):
            found = _SUFFIXED.fullmatch(spelling)
            if found and unit_key(found[2]) in KNOWN:
                name, unit = found[1], unit_key(found[2])
                break
    return " ".join(re.findall(r"[^\W_]+", _spaced(name).casefold())), unit


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
