"""A guess at which columns of a wide table are signals, by their headings and their values.

A column is drafted as a signal, is left out if it is clearly none, or keeps the draft open.

The heading speaks first, and the values decide where it says nothing. A word such as `time` or
`floor` may be part of a provider's name, so it counts only where the values allow.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from bandmarket.arrays import Floats
from orchestrator.inputs.quantities import Quantity
from orchestrator.tables import units
from orchestrator.tables.header_row import NAME_HEADINGS
from orchestrator.tables.headings import PROVIDER, key, spellings


class Finding(Enum):
    SIGNAL = "read, with a warning if there is evidence against it"
    OTHER = "left out, with a warning"
    DOUBT = "asked about"


SIGNAL, OTHER, DOUBT = Finding.SIGNAL, Finding.OTHER, Finding.DOUBT
Role = tuple[Finding, str]  # with the evidence, as words that follow the column's name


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
_LABELS = frozenset(
    (
        *NAME_HEADINGS,
        *spellings("room floor building space zone location label class point sample row", "id"),
        *spellings("relativeposition position scan run test session target note notes comment"),
    )
)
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
_NAMES_PROVIDER = frozenset(
    (*PROVIDER, *spellings("mac ssid pci cid eci rawcell ncell operator beacon gateway", "name id"))
)

_OTHER_HEADING = "is headed as something other than a signal"
_LABEL, _COORDINATE = "is headed as a label", "is a coordinate"
_STRONG_DBM = -25.0  # above this, a value is more likely RSRQ, SNR or a placeholder


@dataclass(frozen=True)
class Column:
    """What a column shows. `typical` is a value that a signal would have."""

    heading: str
    filled: int
    numbers: int
    impossible: int
    typical: bool
    low: float
    high: float
    whole: bool
    fine: bool  # has more than three decimals
    rising: bool
    counts: bool
    varies: bool
    other_unit: bool  # could be strengths in watts, or without their minus sign
    dense: bool  # has nearly every whole number from 0 or 1 up to its highest

    @classmethod
    def of(
        cls, heading: str, values: Floats, quantity: Quantity, texts: Counter[str] | None = None
    ) -> "Column":
        """`values` has NaN for an absent cell and for each of the `texts`."""
        words = texts or Counter()
        # A strength of 0 dBm or more may be allowed, but is no evidence of a column of strengths.
        quantity = replace(quantity, below=0.0) if quantity.is_dbm else quantity
        marks = np.isin(values, quantity.unheard)
        heard = values[~(np.isnan(values) | marks)]
        possible = heard[quantity.heard(heard) & ~quantity.impossible(heard)]
        finite = heard[np.isfinite(heard)]
        steps = np.diff(values) if np.isfinite(values).all() else np.zeros(1)
        return cls(
            " ".join(heading.split()),
            filled=len(heard) + words.total(),
            numbers=len(heard),
            impossible=int(quantity.impossible(heard).sum()) + words.total(),
            typical=bool(np.any(possible <= _STRONG_DBM) if quantity.is_dbm else possible.size),
            low=float(finite.min()) if finite.size else np.nan,
            high=float(finite.max()) if finite.size else np.nan,
            whole=bool(np.all(finite == finite.round())),
            fine=bool(np.any(np.abs(np.fmod(finite, 1) - np.fmod(finite, 1).round(3)) > 1e-7)),
            rising=bool(steps.size and np.all(steps >= 0) and steps.any()),
            counts=bool(steps.size and np.all(steps == 1) and values[0] in (0, 1)),
            varies=len(words) > 1 or bool(finite.size and finite.min() < finite.max()),
            other_unit=2 * len(heard) > words.total() and bool(quantity.likely_unit(heard)),
            dense=bool(
                finite.size
                and finite.min() <= 1
                and len(np.unique(finite[:10_000])) >= 0.9 * finite.max()
            ),
        )

    @cached_property
    def words(self) -> list[str]:
        """The heading's words and numbers, without its unit."""
        name = _FUSED_AXIS.sub(r"\1\3 \2\4", units.split_heading(self.heading)[0])
        return re.findall(r"[^\W\d]+|\d+", name)

    @property
    def family(self) -> tuple[str, ...] | None:
        """What `AP1` shares with `AP2`, and `Beacon A` with `Beacon B`."""
        stem = tuple("#" if w.isdigit() else "@" if len(w) == 1 else w for w in self.words)
        return stem if {"#", "@"} & set(stem) else None

    @property
    def like_degrees(self) -> bool:
        return self.numbers > 1 and self.high < 0 and self.high - self.low < 0.5 and self.fine


class Roles:
    """The finding on each of a table's columns, the users' names apart."""

    def __init__(
        self, columns: Mapping[int, Column], quantity: Quantity, rows: int, headed: bool
    ) -> None:
        self._columns, self._quantity, self._rows, self._headed = columns, quantity, rows, headed
        self._marked = {c for c, column in columns.items() if self._is_marked(column)}
        self._by_words = {tuple(column.words): column for column in columns.values()}
        self._families = Counter[tuple[str, ...] | None](
            column.family
            for column in columns.values()
            if column.family and column.typical and not {"x", "y", "z"} & set(column.words)
        )
        named = {c: self._by_heading(c, column) for c, column in columns.items()}
        self._is_log = any(role and role[0] is OTHER for role in named.values())
        self._plain = [column for c, column in columns.items() if column.typical and not named[c]]
        self.of: dict[int, Role] = {c: named[c] or self._by_values(c) for c in columns}

    def having(self, *findings: Finding) -> list[int]:
        return [column for column, (finding, _) in self.of.items() if finding in findings]

    def not_providers(self, picked: Sequence[int]) -> str | None:
        """Why the signal columns seem not to be one provider each, if they do."""
        signals = [self._columns[c] for c in picked]
        among = set(picked)
        no_signals = self.having(OTHER, DOUBT)
        others = [self._columns[c] for c in no_signals if c not in among]
        measures = _ASPECTS | (_STRENGTHS if self._quantity.is_dbm else _RATES | {"up", "down"})
        by_owner: dict[tuple[str, ...], Column] = {}
        for column in signals:
            owner = tuple(word for word in column.words if word not in measures)
            other = by_owner.setdefault(owner, column)
            if other.words != column.words:
                return f"{other.heading!r} and {column.heading!r} are two measures of one link"
        if self.bare(picked) and others:
            return f"{self.bare(picked)!r} is the name of a measure, not of a provider"
        for number, column in ((c, self._columns[c]) for c in no_signals if c not in among):
            name = "".join(word for word in column.words if not word.isdigit())
            lone = len(signals) == 1 and column.numbers < column.filled and not self._label(column)
            if signals and column.varies and (name in _NAMES_PROVIDER or lone):
                heading = f" ({column.heading[:40]})" if column.heading else ""
                return f"column {number + 1}{heading} may name the provider of each row"
        return None

    def describing(self) -> list[int]:
        """The columns that are left out as labels or coordinates."""
        return [c for c, (_, why) in self.of.items() if why in (_LABEL, _COORDINATE)]

    def unlike(self, chosen: Sequence[int]) -> list[int]:
        """Those of these columns with anything against them, or not headed as the others are."""
        marked = self._marked.intersection(chosen)
        return [c for c in chosen if self.of[c][1] or (marked and c not in marked)]

    def evident(self) -> list[int]:
        """The columns that show by themselves, by heading or by sign, that they hold signals."""

        def shows(index: int, column: Column) -> bool:
            finding = self.of[index][0]
            if not self._quantity.is_dbm:
                return finding is SIGNAL and index in self._marked and column.numbers > 0
            if _RECEIVED.intersection(column.words):
                return column.numbers > 0
            return column.typical and finding is SIGNAL

        return [index for index, column in self._columns.items() if shows(index, column)]

    def in_other_unit(self) -> list[int]:
        """The columns that could be strengths in watts, or without their minus sign."""
        unheaded = self.having(DOUBT, SIGNAL)
        return [column for column in unheaded if self._columns[column].other_unit]

    def bare(self, chosen: Iterable[int]) -> str | None:
        """A heading among these that is only the name of a measure, such as RSSI."""
        measures = _STRENGTHS if self._quantity.is_dbm else _RATES
        for column in map(self._columns.__getitem__, chosen):
            words = set(column.words)
            if words & (measures | {"value"}) and words <= measures | _ASPECTS | {"value", "rx"}:
                return column.heading
        return None

    def _is_marked(self, column: Column) -> bool:
        """Whether the heading says that the column holds the quantity."""
        unit = units.split_heading(column.heading)[1]
        if self._quantity.is_dbm:
            return unit in units.STRENGTHS or bool(_STRENGTHS.intersection(column.words))
        lossy = {"loss", "error", "drop", "sample", "frame", "code"}.intersection(column.words)
        return unit in units.MEGABITS or bool(_RATES.intersection(column.words) and not lossy)

    def _label(self, column: Column) -> bool:
        words = column.words
        return key(column.heading) in _LABELS - {"name", "id"} or bool(_UNSIGNED & set(words))

    def _by_heading(self, index: int, column: Column) -> Role | None:
        words, is_dbm = column.words, self._quantity.is_dbm
        name, marked = "".join(words), index in self._marked
        like_signal = column.typical and not column.impossible and not column.like_degrees
        # `Port 1`, `Port 2` and nothing else can only be meant as the providers.
        alone = len(self._columns) > 1 and self._families[column.family] == len(self._columns)
        measures = _DECIBELS | _TECHNICAL | _COORDINATES | _STRENGTHS
        if not words or (alone and measures.isdisjoint(words)):
            return None
        if name in _SETTINGS and not marked:
            return DOUBT, "has the heading of a label"
        if role := self._by_term(column, marked, like_signal):
            return role
        if {"x", "y", "z"}.intersection(words) and not marked:
            return self._axis(column, like_signal)
        if key(column.heading) in _LABELS:
            if like_signal and (is_dbm or not column.whole):
                return DOUBT, "has the heading of a label, but values like a signal's"
            return OTHER, _LABEL
        if marked and column.typical and not _IDENTIFIERS.intersection(words[-1:]):
            return None
        named = [word for word in words if not word.isdigit()] or [""]
        unit = units.split_heading(column.heading)[1]
        rivals = {*units.METRES, *units.SECONDS, *units.MEGAHERTZ, *units.DEGREES, "%"}
        measured = unit in (rivals if is_dbm else {*rivals, *units.DBM})
        last = (
            named[-1] in _SIGNED | _UNSIGNED
            or (words[-1] in _IDENTIFIERS and column.whole)
            or (words[0] in ("n", "num", "number") and len(named) > 1)
            or bool(measured and _OTHER_UNIT.search(column.heading))
            or bool(not is_dbm and _STRENGTHS.intersection(words) - {"level", "power", "signal"})
        )
        if not last and named[0] not in (_SIGNED | _UNSIGNED) - {"long"}:
            if not is_dbm and name == "speed":
                return DOUBT, "could be a rate or a velocity"
            return None
        if self._quantity.is_signed and column.typical and 2 * column.impossible < column.filled:
            if not _SIGNED.intersection((named[0], named[-1])) and not measured:
                # No time or count is below 0, so the heading is a name, such as `Port Hall`.
                return None
            if len(named) > 1 and not column.like_degrees:
                return DOUBT, "is headed as another measure, but has a signal's values"
        elif like_signal and not last and not self._marked:
            return DOUBT, "may be headed as another measure"
        return OTHER, _OTHER_HEADING

    def _by_term(self, column: Column, marked: bool, like_signal: bool) -> Role | None:
        words, signed = set(column.words), self._quantity.is_signed
        # A heading such as `Lon Street`, over values like a signal's, may name a provider.
        named_so = like_signal and len(words) > 1
        if words & _COORDINATES and not (named_so and column.whole and signed):
            if named_so and not column.fine:
                return DOUBT, "may be a coordinate"
            return OTHER, _COORDINATE
        other = (
            words & _DECIBELS
            or {"tx", "power"} <= words
            or (words & _TECHNICAL and not (signed and like_signal))
            or (words & _CODES and not (column.typical and (signed or marked or not column.whole)))
        )
        # An empty `PCI 7` beside a filled `PCI 9` is a provider that nobody hears.
        unheard = not column.filled and words & _CODES and self._families[column.family]
        return (OTHER, _OTHER_HEADING) if other and not unheard else None

    def _axis(self, column: Column, like_signal: bool) -> Role | None:
        """`tx_x` beside `tx_y` is a coordinate. `Beacon X` beside `Beacon A` is not."""
        words, is_dbm = column.words, self._quantity.is_dbm
        at = max(place for place, word in enumerate(words) if word in ("x", "y", "z"))
        x, y = (self._by_words.get((*words[:at], axis, *words[at + 1 :])) for axis in "xy")
        related = self._families[column.family] > 0
        if x is None or y is None:
            if len(words) == 1:
                return DOUBT, "has the heading of a label"
            return (OTHER, _COORDINATE) if _PLACED.intersection(words) else None
        if related and len(words) > 1:
            return None
        alike = like_signal and all(
            one.typical and not one.impossible and not one.like_degrees for one in (x, y)
        )
        named = len(words) == 1 or _PLACED.intersection(words) or (self._marked and not is_dbm)
        if (related and column.typical) or (alike and not named):
            alone = all(other.family == column.family for other in self._columns.values())
            return None if alone and not related else (DOUBT, "may be a coordinate")
        return OTHER, _COORDINATE

    def _by_values(self, index: int) -> Role:
        column = self._columns[index]
        # A heading vouches for a column if it names the quantity, or is numbered like a signal's.
        vouched = index in self._marked or self._families[column.family] > column.typical
        if self._headed and not column.heading and column.filled:
            return DOUBT, "has values but no heading"
        if column.like_degrees:
            return DOUBT, "looks like a latitude or a longitude"
        if self._is_one_of_two_ends(index):
            return SIGNAL, "may be one end, or one antenna, of a single link"
        if vouched or not column.filled:
            return SIGNAL, ""
        if not column.typical and 2 * column.impossible > column.filled:
            if column.numbers and column.low == column.high == 0:
                return DOUBT, "holds only 0, which may stand for 'not heard'"
            if column.filled == 1 < self._rows and not column.numbers and self._headed:
                return DOUBT, "holds text in one cell only, which may be a slip"
            finding = OTHER if self._headed and not column.other_unit else DOUBT
            return finding, "holds no signals" if column.numbers else "holds text"
        rest = [other for other in self._plain[:200] if other is not column]
        if self._quantity.is_dbm:
            return self._odd_strength(column, rest) or (SIGNAL, "")
        return self._odd_rate(index, column, rest) or self._like_code(column)

    def _is_one_of_two_ends(self, index: int) -> bool:
        """A log's only two strengths, such as `node RSSI` and `gateway RSSI`, not `A` and `B`."""
        column = self._columns[index]
        pair = self._quantity.is_dbm and self._is_log and len(self._plain) == 2
        headed = pair and all(_RECEIVED.intersection(one.words) for one in self._plain)
        return headed and column.typical and self._families[column.family] < 2

    def _like_code(self, column: Column) -> Role:
        """Whole numbers are valid rates, so only their company and their pattern can tell."""
        if not column.whole or column.impossible:
            return SIGNAL, ""
        why = "holds only whole numbers, as an identifier or a counter does"
        patterned = column.dense or column.rising or column.low > 1e5
        if self._is_log and patterned and column.numbers >= 3:
            return DOUBT, why
        suspect = self._is_log or ((patterned or not column.varies) and column.numbers >= 6)
        return SIGNAL, why if suspect else ""

    def _odd_strength(self, column: Column, rest: list[Column]) -> Role | None:
        apart = bool(rest) and column.numbers >= 3 and all(other.high < -30 for other in rest)
        if column.low > _STRONG_DBM and (apart or self._is_log or not self._quantity.is_signed):
            return DOUBT, f"stays above {_STRONG_DBM:g}, as RSRQ and SNR do"
        if self._marked and not self._quantity.is_signed:
            return DOUBT, "is not headed as a strength, as others are"
        if not rest:
            return None
        if column.high < self._quantity.lowest and column.varies and column.low < -350:
            return DOUBT, "is far below any signal, and varies as a coordinate does"
        narrow = column.fine and column.numbers >= 3 and column.high - column.low < 3
        if narrow and not any(other.fine for other in rest):
            return DOUBT, "is as fine and narrow as a latitude or a longitude"
        return None

    def _odd_rate(self, index: int, column: Column, rest: list[Column]) -> Role | None:
        if not rest or column.impossible:
            return None
        if column.counts and self._rows >= (3 if index == 0 else 8):
            return DOUBT, "counts the rows"
        if column.rising and column.low > 1e9 > max(other.high for other in rest):
            return DOUBT, "looks like a time stamp"
        narrow = column.fine and column.low > 1 and 0 < column.high - column.low < 0.1
        if narrow and column.numbers >= 3 and not all(other.fine for other in rest):
            return DOUBT, "is as fine and narrow as a latitude or a longitude"
        unlike_rates = column.whole and len(self._marked) > 1 and not all(one.whole for one in rest)
        if self._marked and (self._is_log or unlike_rates):
            return DOUBT, "is not headed as a rate, as others are"
        unlike = column.rising or not column.varies or not all(other.whole for other in rest)
        if self._is_log and column.whole and unlike:
            return DOUBT, "holds whole numbers, as a counter does"
        return None
