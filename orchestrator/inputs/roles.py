"""A guess at which columns of a wide table are signals, by their headings and their values.

A column is drafted as a signal, is left out if it is clearly none, or keeps the draft open.

The heading speaks first, and the values decide where it says nothing. A word such as `time` or
`floor` may be part of a provider's name, so it counts only where the values allow.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bandmarket.arrays import Floats
from orchestrator.inputs.quantities import Quantity
from orchestrator.tables import units
from orchestrator.tables.header_row import NAME_HEADINGS
from orchestrator.tables.headings import PROVIDER, key, spellings

SIGNAL, OTHER, DOUBT = "read", "left out", "asked about"
Finding = tuple[str, str]  # one of those, and any evidence, as words that follow a column's name


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words that count wherever they stand in a heading: measures that can be as low as a strength,
# measures that cannot, and codes, which also name providers, as in `PCI 101`.
_DECIBELS = _words(
    "rsrq nrxrsrq ssrsrq snr sinr rssnr sssinr snir cinr cnr ecio ecno qual nqual noise noisefloor "
    "pathloss txpower txpwr eirp gyro accel"
)
_TECHNICAL = _words(
    "cqi mcs bler ber lqi rtt jitter latency cwnd std stdev stddev variance hdop seq seqno "
    "timestamp"
)
_CODES = _words("pci arfcn earfcn mcc mnc lac tac bssid ssid")
_COORDINATES = _words("latitude longitude lat lon lng coord coords easting northing")
# Words that name a measure or a counter where they end a heading or begin it.
_SIGNED = _words(
    "long alt altitude elevation gain loss attenuation temp temperature angle yaw pitch roll "
    "offset error acc mag magnetic interference"
)
_UNSIGNED = _words(
    "time date datetime day hour minute seconds year month duration elapsed epoch count "
    "counter sequence iteration trial step frame packets bytes size retries retransmissions "
    "connections conn streams distance dist height velocity accuracy heading bearing azimuth "
    "orientation direction humidity pressure battery voltage frequency freq delay ping quality "
    "satellites port protocol cost price"
)
_IDENTIFIERS = _words("id idx index no nr num number")
_LABELS = {
    *NAME_HEADINGS,
    *spellings("room floor building space zone location label class point sample row", "id"),
    *spellings("relativeposition position scan run test session target note notes comment"),
}
# Headings of settings and summaries. A user may mean such a column to count, so it is asked about
# and never just left out.
_SETTINGS = _words("weight alpha utility capacity bandwidth total sum mean average min max best")
_PLACED = _words("pos position loc location gps acc accel gyr gyro mag ori tx rx")
_FUSED_AXIS = re.compile(r"\b(?:(pos|coord|loc|acc|gyro?|mag|ori)([xyz])|([xyz])(pos|coord|loc))\b")
_OTHER_UNIT = re.compile(r"[)\]%]$|_(ms|km|deg|dbm?)$|\D_[kMG]?hz$", re.I)
_RECEIVED = _words("rssi rss rsrp rscp rxlev nrxlev nrxrsrp lterssi")
_STRENGTHS = _RECEIVED | _words("signal strength level power dbm")
_RATES = _words("throughput tput goodput rate bitrate datarate mbps kbps gbps")
_ASPECTS = _words("dl ul downlink uplink download upload mean avg median min max peak")
_SENDERS = spellings("mac ssid pci cid eci rawcell ncell operator beacon gateway", "name id")
_AXES = _words("x y z")
_RIVALS = {*units.METRES, *units.SECONDS, *units.MEGAHERTZ, *units.DEGREES, "%"}

_MEASURE = OTHER, "is headed as something other than a signal"
LABEL, COORDINATE = (OTHER, "is headed as a label"), (OTHER, "is a coordinate")
_STRONG_DBM = -25.0  # above this, a value is more likely RSRQ, SNR or a placeholder


class Column:
    """What a column shows. `values` has NaN for an absent cell and for each of the `texts`."""

    def __init__(self, heading: str, values: Floats, quantity: Quantity, texts: Counter[str]):
        self.heading, (name, self.unit) = " ".join(heading.split()), units.split_heading(heading)
        self.words: list[str] = re.findall(r"[^\W\d]+|\d+", _FUSED_AXIS.sub(r"\1\3 \2\4", name))
        stem = tuple("#" if w.isdigit() else "@" if len(w) == 1 else w for w in self.words)
        self.family = stem if {"#", "@"} & set(stem) else None  # what `AP1` shares with `AP2`
        # A strength of 0 dBm or more may be allowed, but is no evidence of a column of strengths.
        quantity = replace(quantity, below=0.0) if quantity.is_dbm else quantity
        heard = values[~(np.isnan(values) | np.isin(values, quantity.unheard))]
        wrong, finite = quantity.impossible(heard), heard[np.isfinite(heard)]
        possible = heard[quantity.heard(heard) & ~wrong]
        self.numbers, self.filled = len(heard), len(heard) + texts.total()
        self.impossible = int(wrong.sum()) + texts.total()
        self.typical = bool(np.any(possible <= _STRONG_DBM) if quantity.is_dbm else possible.size)
        self.low = float(finite.min()) if finite.size else np.nan
        self.high = float(finite.max()) if finite.size else np.nan
        self.whole = bool(np.all(finite == finite.round()))
        self.fine = bool(np.any(np.abs(np.fmod(finite, 1) - np.fmod(finite, 1).round(3)) > 1e-7))
        self.varies = len(texts) > 1 or self.low < self.high
        self.other_unit = 2 * len(heard) > texts.total() and bool(quantity.likely_unit(heard))
        self.spread = self.high - self.low if self.fine and self.numbers > 1 else np.inf
        self.like_degrees = self.high < 0 and self.spread < 0.5
        self.like_signal = self.typical and not self.impossible and not self.like_degrees
        steps = np.diff(values) if np.isfinite(values).all() else np.zeros(1)
        self.counts = bool(steps.size and np.all(steps == 1) and values[0] in (0, 1))
        dense = self.low <= 1 and len(np.unique(finite[:10_000])) >= 0.9 * self.high
        self.patterned = dense or self.low > 1e5 or bool(np.all(steps >= 0) and steps.any())


class Roles:
    """The finding on each of a table's columns, the users' names apart."""

    def __init__(self, columns: Mapping[int, Column], quantity: Quantity, rows: int, headed: bool):
        self.columns, self._quantity, self._rows, self._headed = columns, quantity, rows, headed
        self._measures = _STRENGTHS if quantity.is_dbm else _RATES
        self._is_rate = not quantity.is_dbm
        self._marked = {c for c, column in columns.items() if self._is_marked(column)}
        self._by_words = {tuple(column.words): column for column in columns.values()}
        related = (c for c in columns.values() if c.family and c.typical)
        self._families = Counter(c.family for c in related if _AXES.isdisjoint(c.words))
        named = {c: self._by_heading(c in self._marked, column) for c, column in columns.items()}
        self._is_log = any(found and found[0] == OTHER for found in named.values())
        self._plain = [column for c, column in columns.items() if column.typical and not named[c]]
        self.of: dict[int, Finding] = {c: named[c] or self._by_values(c) for c in columns}

    def having(self, finding: str) -> list[int]:
        return [column for column, (found, _) in self.of.items() if found == finding]

    def describing(self) -> list[int]:
        """The columns that are left out as labels or coordinates, and could be nothing else."""
        clear = (c for c, one in self.columns.items() if one.fine or not one.like_signal)
        return [column for column in clear if self.of[column] in (LABEL, COORDINATE)]

    def unlike(self, chosen: Sequence[int]) -> list[int]:
        """Those of these columns with anything against them, or not headed as the others are."""
        marked = self._marked.intersection(chosen)
        return [c for c in chosen if self.of[c][1] or (marked and c not in marked)]

    def not_providers(self, chosen: Sequence[int]) -> str | None:
        """Why these columns seem not to be one provider each, if they do."""
        others = sorted(self.of.keys() - set(chosen))
        measures = _ASPECTS | self._measures | ({"up", "down"} if self._is_rate else set())
        by_owner: dict[tuple[str, ...], Column] = {}
        for column in map(self.columns.__getitem__, chosen):
            other = by_owner.setdefault(tuple(w for w in column.words if w not in measures), column)
            if other.words != column.words:
                return f"{other.heading!r} and {column.heading!r} are two measures of one link"
        if self.bare(chosen) and others:
            return f"{self.bare(chosen)!r} is the name of a measure, not of a provider"
        for number, column in ((c, self.columns[c]) for c in others if chosen):
            name = "".join(word for word in column.words if not word.isdigit())
            label = key(column.heading) in _LABELS - {"name", "id"} or _UNSIGNED & {*column.words}
            lone = len(chosen) == 1 and column.numbers < column.filled and not label
            if column.varies and (name in (*PROVIDER, *_SENDERS) or lone):
                return f"column {number + 1} may name the provider of each row"
        return None

    def shows(self, index: int) -> bool:
        """Whether a column shows by itself, by heading or by sign, that it holds signals."""
        column, is_signal = self.columns[index], self.of[index][0] == SIGNAL
        if self._is_rate:
            return is_signal and index in self._marked and column.numbers > 0
        return column.numbers > 0 if _RECEIVED & {*column.words} else column.typical and is_signal

    def in_other_unit(self) -> list[int]:
        """The columns that could be strengths in watts, or without their minus sign."""
        return [c for c, one in self.columns.items() if one.other_unit and self.of[c][0] != OTHER]

    def bare(self, chosen: Iterable[int]) -> str | None:
        """A heading among these that is only the name of a measure, such as RSSI."""
        measures = self._measures | {"value"}
        found = (one for c in chosen if measures & {*(one := self.columns[c]).words})
        return next((c.heading for c in found if {*c.words} <= measures | _ASPECTS | {"rx"}), None)

    def _is_marked(self, column: Column) -> bool:
        """Whether the heading says that the column holds the quantity."""
        if self._quantity.is_dbm:
            return column.unit in units.STRENGTHS or bool(_STRENGTHS.intersection(column.words))
        lossy = {"loss", "error", "drop", "sample", "frame", "code"}.intersection(column.words)
        return column.unit in units.MEGABITS or bool(_RATES & {*column.words} and not lossy)

    def _by_heading(self, marked: bool, column: Column) -> Finding | None:
        words, is_dbm, signed = column.words, self._quantity.is_dbm, self._quantity.is_signed
        held, like_signal, kin = set(words), column.like_signal, self._families[column.family]
        # `Port 1`, `Port 2` and nothing else can only be meant as the providers.
        technical = held & (_DECIBELS | _TECHNICAL | _COORDINATES | _STRENGTHS)
        if not words or (1 < len(self.columns) == kin and not technical):
            return None
        if "".join(words) in _SETTINGS and not marked:
            return DOUBT, "has the heading of a label"
        # A heading such as `Lon Street`, over values like a signal's, may name a provider.
        if held & _COORDINATES and not (like_signal and len(held) > 1 and column.whole and signed):
            return COORDINATE
        coded = held & _CODES and not (column.typical and (signed or marked or not column.whole))
        other = held & _DECIBELS or (held & _TECHNICAL and not (signed and like_signal))
        # An empty `PCI 7` beside a filled `PCI 9` is a provider that nobody hears.
        unheard = not column.filled and held & _CODES and kin
        if (coded or other or {"tx", "power"} <= held) and not unheard:
            return _MEASURE
        if held & _AXES and not marked:
            return self._axis(column)
        if key(column.heading) in _LABELS:
            odd = like_signal and (is_dbm or not column.whole)
            return (DOUBT, "has the heading of a label, but a signal's values") if odd else LABEL
        if marked and column.typical and words[-1] not in _IDENTIFIERS:
            return None
        named = [word for word in words if not word.isdigit()] or [""]
        measured = column.unit in _RIVALS or (not is_dbm and column.unit in units.DBM)
        last = (
            named[-1] in _SIGNED | _UNSIGNED
            or (words[-1] in _IDENTIFIERS and column.whole)
            or (words[0] in ("n", "num", "number") and len(named) > 1)
            or bool(measured and _OTHER_UNIT.search(column.heading))
            or bool(not is_dbm and held & _STRENGTHS - {"level", "power", "signal"})
        )
        if not last and named[0] not in (_SIGNED | _UNSIGNED) - {"long"}:
            return (DOUBT, "may be a velocity") if not is_dbm and words == ["speed"] else None
        # No time or count is below 0, so over strengths such a heading is a name, as `Port Hall`.
        strengths = signed and column.typical and 2 * column.impossible < column.filled
        return None if strengths and not (_SIGNED & {named[0], named[-1]} or measured) else _MEASURE

    def _axis(self, column: Column) -> Finding | None:
        """`tx_x` beside `tx_y` is a coordinate. `Beacon X` beside `Beacon A` is not."""
        words, related = column.words, self._families[column.family] > 0
        at = max(place for place, word in enumerate(words) if word in _AXES)
        x, y = (self._by_words.get((*words[:at], axis, *words[at + 1 :])) for axis in "xy")
        if x is None or y is None:
            if len(words) == 1:
                return DOUBT, "has the heading of a label"
            return COORDINATE if _PLACED.intersection(words) else None
        if related and len(words) > 1:
            return None
        named = len(words) == 1 or _PLACED & {*words} or (self._marked and self._is_rate)
        alike = all(one.like_signal for one in (column, x, y))
        if (related and column.typical) or (alike and not named):
            alone = all(other.family == column.family for other in self.columns.values())
            return None if alone and not related else (DOUBT, "may be a coordinate")
        return COORDINATE

    def _by_values(self, index: int) -> Finding:
        column, is_dbm = self.columns[index], self._quantity.is_dbm
        if self._headed and not column.heading and column.filled:
            return DOUBT, "has values but no heading"
        if column.like_degrees:
            return DOUBT, "looks like a latitude or a longitude"
        # A heading vouches for a column if it names the quantity, or is numbered like a signal's.
        vouched = index in self._marked or self._families[column.family] > column.typical
        if vouched or not column.filled:
            return SIGNAL, ""
        if not column.typical and 2 * column.impossible > column.filled:
            # Zeros may stand for "not heard", and a single text may be a slip.
            slip = column.filled == 1 < self._rows and not column.numbers
            doubt = slip or column.other_unit or column.low == column.high == 0 or not self._headed
            return DOUBT if doubt else OTHER, "holds no signals" if column.numbers else "holds text"
        rest = [other for other in self._plain[:200] if other is not column]
        apart = rest and column.numbers >= 3 and all(other.high < -30 for other in rest)
        if is_dbm and column.low > _STRONG_DBM and (apart or self._is_log):
            return DOUBT, f"stays above {_STRONG_DBM:g}, as RSRQ and SNR do"
        if self._marked and not self._quantity.is_signed and (is_dbm or (rest and self._is_log)):
            return DOUBT, f"is not headed as a {'strength' if is_dbm else 'rate'}, as others are"
        if not is_dbm and rest and column.counts and self._rows >= (3 if index == 0 else 8):
            return DOUBT, "counts the rows"
        narrow = column.spread < (3 if is_dbm else 0.1) and abs(column.low) > 1
        if narrow and column.numbers >= 3 and not all(other.fine for other in rest):
            return SIGNAL, "is as fine and narrow as a latitude or a longitude"
        if is_dbm:
            odd = column.low > _STRONG_DBM if self._quantity.unit else column.low < -350
            odd = odd and column.varies and not column.typical
            return SIGNAL, "is far from any usual strength" if odd else ""
        coded = column.whole and (column.patterned or not column.varies) and column.numbers >= 6
        if coded or column.low > 1e9 or (column.whole and (self._is_log or len(self._marked) > 1)):
            sure = self._is_log and column.patterned and column.whole and column.numbers >= 3
            return DOUBT if sure else SIGNAL, "has values as an identifier or a counter has"
        return SIGNAL, ""
