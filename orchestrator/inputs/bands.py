"""The band behind each provider's strengths: how much of it was measured, and on which carrier.

RSSI is the power of a whole band and RSRP that of one subcarrier, so each has its own noise. Only
providers on one carrier interfere. What a file says of either is used unless a setting overrides
it, and the reading says what was taken.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Bools, Floats, Ints
from bandmarket.deployment import NOISE_DBM, RSRP_NOISE_DBM, Radio
from bandmarket.market import Links
from bandmarket.radio import channels
from bandmarket.radio.cells import BOUNDS
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.quantities import Signals
from orchestrator.inputs.reading import Given
from orchestrator.inputs.values import arguments
from orchestrator.tables import units
from orchestrator.tables.cells import is_absent, split_quantity
from orchestrator.tables.headings import columns_named, key
from orchestrator.tables.table import Table

_TECHNOLOGY = ("networktech", "networkmode", "networktype", "technology", "tech", "rat", "type")
_GENERATIONS = {
    "lte": r"lte|4g",
    "nr": r"nr\b|5g(?!hz)",
    "3g": r"3g|umts|wcdma|hs[du]?pa",
    "2g": r"2g\b|gsm|edge|gprs|cdma",
    "wifi": r"wi-?fi|wlan",
}
_HINTS_OF_RSRP = re.compile(r"rsrp|rsrq|earfcn|\bpci\b", re.I)
_HIGHEST_SUBCARRIER_NOISE_DBM = -110.0  # 120 kHz, with a noise figure of 13 dB
# A carrier that is known only by a number, such as an EARFCN, stands in this range of frequencies,
# where no real one lies. Only whether two carriers are equal counts.
_NOMINAL_HZ = (BOUNDS["carrier"][1] / 2, BOUNDS["carrier"][1])

Carrier = float | tuple[str, str]  # Hz, or a technology and a channel's number ("" if unknown)


def measured_links(signals: Signals, given: Given) -> tuple[Links, Radio]:
    """The channels that the strengths in `signals` give, with the radio's settings in `given`."""
    from_file: dict[str, Any] = {
        "noise_dbm": _noise_dbm(signals.is_rsrp),
        "carrier_hz": signals.carrier_hz,
    }
    settings = from_file | arguments(
        given, "interference", bandwidth="bandwidth_mhz", noise="noise_dbm", carrier="carrier_hz"
    )
    pairs = signals.shape, signals.user, signals.provider
    return channels.from_rssi(*pairs, signals.value, **settings)


def names_rsrp(heading: str) -> bool:
    """Whether a heading, or a variable's name, says that its values are RSRP."""
    return "rsrp" in heading.casefold()


def is_carrier_heading(heading: str) -> bool:
    """Whether a column of a log holds each reading's frequency, or its channel's number."""
    return _is_frequency(heading) or bool(re.search(r"arfcn|^(wifi)?ch(an(nel)?)?$", key(heading)))


def of_log(
    file: InputFile, table: Table, value: int, provider: Ints, *, app: bool
) -> tuple[Bools | None, Floats | None]:
    """`is_rsrp` and `carrier_hz`, (J,) each, from a row a reading with its `provider` (rows,).

    A phone's `app` logs in one column whatever the technology measures: RSRP on LTE and NR, and the
    whole band's power on the others.
    """
    technology, told_by = _technologies(table)
    # A table with a column of measures' names is cut down to one, as by `--where metric=rsrp`.
    kept = [condition.partition("=")[2] for condition in file.given.get("where", ())]
    headed_rssi = "rssi" in key(table.heading(value))
    headed_rsrp = any(map(names_rsrp, (table.heading(value), *kept * (not headed_rssi))))
    rows = np.full(len(provider), headed_rsrp)
    if told_by is not None:
        cellular = np.isin(technology, ("lte", "nr"))
        if app or not headed_rssi:
            rows = np.where(technology == "", rows, cellular)
            file.roles.setdefault(told_by, "tells RSRP from RSSI")
    share = np.bincount(provider, rows) / np.bincount(provider)
    is_rsrp = share > 0.5
    if (mixed := int(np.sum(share % 1 > 0))) and "signal" not in file.given:
        file.warn(
            f"the readings of {counted(mixed, 'provider')} are partly RSRP and partly not, and all "
            "are taken for the more frequent kind; keep one technology with --where"
        )
    wanted = file.given.get("interference") and "carrier" not in file.given
    carrier_hz = _carriers_hz(file, table, value, provider, technology) if wanted else None
    return (is_rsrp if is_rsrp.any() or told_by is not None else None), carrier_hz


def settled(file: InputFile, signals: Signals) -> Signals:
    """The strengths with `is_rsrp` decided, and the choice of noise and carriers said."""
    given, count = file.given, signals.shape[1]
    said = signals.is_rsrp
    if said is None:
        said = np.array([names_rsrp(name) for name in signals.provider_names or [""] * count])
        if file.options.layout == "transposed" and any(map(names_rsrp, file.headings)):
            said[:] = True
    is_rsrp = np.full(count, given["signal"] == "rsrp") if "signal" in given else said
    if (said & ~is_rsrp).any():
        file.warn("the file speaks of RSRP, but --signal rssi reads it as the whole band's power")
    elif signals.is_rsrp is None and not is_rsrp.all() and not {"signal", "noise"} & given.keys():
        _point_out_rsrp(file)

    if is_rsrp.any():
        whose = (
            "values" if is_rsrp.all() else f"values of {counted(int(is_rsrp.sum()), 'provider')}"
        )
        noise = given.get("noise", RSRP_NOISE_DBM)
        floor = "the given noise" if "noise" in given else "the noise in 15 kHz"
        file.remarks.append(
            f"the {whose} are RSRP, the power of one subcarrier, set against {floor}, "
            f"{noise:.4g} dBm"
        )
        if noise > _HIGHEST_SUBCARRIER_NOISE_DBM:
            file.warn(
                f"a noise of {noise:g} dBm looks like a whole band's, but RSRP is the power of one "
                f"subcarrier; without --noise it is set against {RSRP_NOISE_DBM:.4g} dBm"
            )
    if given.get("interference") and count > 1 and np.bincount(signals.user, minlength=1).max() < 2:
        file.warn("no user hears two providers, so --interference finds none and changes nothing")
    elif given.get("interference") and "carrier" not in given and signals.carrier_hz is None:
        file.remarks.append("all providers are taken to share one carrier")
        unread = [c for c, h in enumerate(file.headings) if c not in file.roles and _is_band(h)]
        if unread and count > 1:
            file.warn(
                f"{file.labels(unread)} may tell carriers apart, but all providers are taken to "
                "interfere; give each its own with --carrier"
            )
    return replace(signals, is_rsrp=is_rsrp)


def _noise_dbm(is_rsrp: Bools | None) -> Floats | float:
    return NOISE_DBM if is_rsrp is None else np.where(is_rsrp, RSRP_NOISE_DBM, NOISE_DBM)


def _point_out_rsrp(file: InputFile) -> None:
    """Warn where the values' own headings name no measure, but the rest hints at RSRP."""
    own = [file.headings[c] for c, role in file.roles.items() if role in ("provider", "value")]
    if any(re.search("rss|rsrp", heading, re.I) for heading in own):
        return
    if hint := _HINTS_OF_RSRP.search(f"{file.path.name} {file.start[:2000]}".replace("_", " ")):
        file.warn(
            f"the values are read as RSSI, but {hint[0]!r} hints at RSRP, whose noise is "
            f"{NOISE_DBM - RSRP_NOISE_DBM:.0f} dB lower; give --signal rsrp or --signal rssi"
        )


def _technologies(table: Table) -> tuple[NDArray[np.str_], int | None]:
    """Each row's key of `_GENERATIONS` or "", and the column that tells it."""
    for column in (c for name in _TECHNOLOGY for c in columns_named(table, (name,))):
        cells = table.column(column)
        found = {
            cell: next((g for g, like in _GENERATIONS.items() if re.match(like, cell.lower())), "")
            for cell in set(cells)
        }
        # `5G` beside `2.4G` is a band of Wi-Fi.
        if any(found.values()) and not any(cell.startswith("2.4") for cell in found):
            return np.array([found[cell] for cell in cells]), column
    return np.full(len(table.rows), ""), None


def _is_frequency(heading: str) -> bool:
    name, unit = units.split_heading(heading)
    return bool(re.search(r"\bfreq(uency)?$", name) or (name == "carrier" and unit))


def _is_band(heading: str) -> bool:
    return is_carrier_heading(heading) or bool(re.search(r"freq|\bband\b|hz", heading, re.I))


def _carriers_hz(
    file: InputFile, table: Table, value: int, provider: Ints, technology: NDArray[np.str_]
) -> Floats | None:
    """Each provider's most frequent carrier, or None where the table tells none apart."""
    columns = [c for c in range(table.width) if c != value and is_carrier_heading(table.heading(c))]
    columns.sort(key=lambda column: not _is_frequency(table.heading(column)))
    if not columns and len(set(technology)) == 1:
        return None
    by_address = any(re.search("mac|bssid", key(heading)) for heading in table.header or ())
    headings = [table.heading(column) for column in columns]
    rows = list(zip(map(str, technology), *map(table.column, columns), strict=True))
    of_row = {row: _carrier(row[0], headings, row[1:], by_address) for row in set(rows)}
    heard: list[dict[Carrier, int]] = [{} for _ in range(int(provider.max()) + 1)]
    for j, carrier in zip(provider.tolist(), map(of_row.__getitem__, rows), strict=True):
        heard[j][carrier] = heard[j].get(carrier, 0) + 1
    known = [{c: n for c, n in seen.items() if not _is_unknown(c)} or seen for seen in heard]
    usual = [max(seen, key=seen.__getitem__) for seen in known]

    for column in columns:
        file.roles.setdefault(column, "carrier")
    told_by = file.labels(columns) if columns else "their technology"
    file.remarks.append(f"providers are on {counted(len(set(usual)), 'carrier')}, by {told_by}")
    if several := sum(len(seen) > 1 for seen in known):
        file.warn(
            f"{counted(several, 'provider')} heard on several carriers got the most frequent; if "
            "those are different cells, join the carrier's column to the provider's in --columns"
        )
    if unknown := sum(map(_is_unknown, usual)):
        file.warn(
            f"the carrier of {counted(unknown, 'provider')} is not logged, so within a technology "
            "these are taken to interfere with each other and with no others; --carrier overrides"
        )
    numbered = sorted({carrier for carrier in usual if isinstance(carrier, tuple)})
    nominal = dict(zip(numbered, np.linspace(*_NOMINAL_HZ, len(numbered)), strict=True))
    return np.array([nominal[one] if isinstance(one, tuple) else one for one in usual])


def _is_unknown(carrier: Carrier) -> bool:
    return isinstance(carrier, tuple) and not carrier[1]


def _carrier(
    technology: str, headings: Sequence[str], cells: Sequence[str], by_address: bool
) -> Carrier:
    """From the first cell that tells it. Apps log a cell's channel number as its "frequency"."""
    is_wifi = technology == "wifi" or (by_address and not technology)
    for heading, cell in zip(headings, cells, strict=True):
        digits, unit = split_quantity(cell)
        try:
            number = float(digits.replace(",", "."))
        except ValueError:
            if is_absent(cell):
                continue
            return technology, cell.casefold()
        if number < 0 or number == 2**31 - 1 or not (number or "arfcn" in key(heading)):
            continue  # what Android reports for "unknown"
        unit = unit or units.split_heading(heading)[1]
        if _is_frequency(heading) and (unit in units.MEGAHERTZ or is_wifi or not technology):
            factors = [units.MEGAHERTZ[unit]] if unit in units.MEGAHERTZ else (1, 1e3, 1e-3, 1e-6)
            if mhz := next((number * f for f in factors if 300 <= number * f < 1e5), None):
                return float(round(mhz * 1e6))
        elif is_wifi and number.is_integer() and (number <= 14 or 32 <= number <= 177):
            return 1e6 * (2484 if number == 14 else (2407 if number < 14 else 5000) + 5 * number)
        return technology, f"{number:.12g}"
    return technology, ""
