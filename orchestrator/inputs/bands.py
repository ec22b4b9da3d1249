"""The band behind each provider's strengths: how much of it was measured, and on which carrier.

RSSI is the power of a whole band and RSRP that of one subcarrier, so each has its own noise. Only
providers on one carrier interfere. What a file says of either is used unless a setting overrides
it, and the reading says what was taken.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Floats, Ints
from bandmarket.deployment import NOISE_DBM, RSRP_NOISE_DBM, Radio
from bandmarket.errors import InputError
from bandmarket.market import Links
from bandmarket.radio import channels
from bandmarket.radio.cells import BOUNDS
from orchestrator.inputs.declaration import VALUES, Declared, Entry, entries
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
_BAND = re.compile(r"freq|\bband\b|hz", re.I)
_HIGHEST_SUBCARRIER_NOISE_DBM = -110.0  # 120 kHz, with a noise figure of 13 dB
# A carrier that is known only by a number, such as an EARFCN, stands in this range of frequencies,
# where no real one lies. Only whether two carriers are equal counts.
_NOMINAL_HZ = (BOUNDS["carrier"][1] / 2, BOUNDS["carrier"][1])

Carrier = float | tuple[str, str]  # Hz, or a technology and a channel's number ("" if unknown)


def measured_links(signals: Signals, given: Given) -> tuple[Links, Radio]:
    """The channels that the strengths in `signals` give, with the radio's settings in `given`."""
    noise = given.get("noise", np.where(signals.is_rsrp, RSRP_NOISE_DBM, NOISE_DBM))
    settings = arguments(given, "interference", bandwidth="bandwidth_mhz")
    settings |= {"noise_dbm": noise, "carrier_hz": given.get("carrier", signals.carrier_hz)}
    pairs = signals.shape, signals.user, signals.provider
    return channels.from_rssi(*pairs, signals.value, **settings)


def drafted(
    file: InputFile, table: Table, values: Sequence[int], named_by: Sequence[int], *, is_log: bool
) -> list[Entry]:
    """The roles of the `values`, and of a log's bands. `named_by` name the providers."""
    if file.setting != "rssi":
        return entries(rate=values)
    given, told_by = file.given, _technology_column(table) if is_log else None
    # A phone's app logs in one column whatever the technology measures.
    tells = told_by is not None and (file.is_exact or "rssi" not in key(table.heading(values[0])))
    named = told_by is None and any(_names_rsrp(*set(table.column(c))) for c in named_by)
    roles = [given.get("signal", "rsrp" if _headed_rsrp(file, c) else "rssi") for c in values]
    roles = ["level"] * len(roles) if tells or named else roles
    hint = _HINTS_OF_RSRP.search(f"{file.path.name} {file.start[:2000]}".replace("_", " "))
    said = {"signal", "noise"} & given.keys() or any(says_measure(table.heading(c)) for c in values)
    if hint and "rssi" in roles and told_by is None and not said:
        file.doubts.append(f"{hint[0]!r} hints at RSRP: if so, write rsrp, or give --signal rsrp")
    runs = groupby(zip(roles, values, strict=True), lambda pair: pair[0])
    found = [Entry(role, tuple(column for _, column in run)) for role, run in runs]
    if not (is_log and given.get("interference") and "carrier" not in given):
        return found + entries(technology=told_by if tells else None)
    carriers = [c for c, h in enumerate(file.headings) if c not in values and _is_carrier(h)]
    carriers.sort(key=lambda column: not _is_frequency(table.heading(column)))
    return found + entries(technology=told_by, carrier=carriers)


def open_role(file: InputFile, values: Sequence[int]) -> str:
    """The role of these values in a draft, which leaves it open unless something names it."""
    own = filter(says_measure, map(file.headings.__getitem__, values))
    said = "|".join(sorted({"rsrp" if _names_rsrp(heading) else "rssi" for heading in own})[::-1])
    return str(file.given.get("signal", said or "rssi|rsrp")) if file.setting == "rssi" else "rate"


def says_measure(heading: str) -> bool:
    """Whether a heading says that its values are RSSI, or RSRP."""
    return bool(re.search("rss|rsrp", heading, re.I))


def with_measure(file: InputFile, declared: Declared, signals: Signals, of: Ints | None) -> Signals:
    """With `is_rsrp`. `of` is each row's provider, or None where a column is a provider."""
    given, count = file.given, signals.shape[1]
    roles = [one.role for one in declared.entries if one.role in VALUES for _ in one.columns]
    if "signal" in given and (other := {*roles} - {"level", given["signal"]}):
        raise InputError(f"signal is {given['signal']} and columns has {min(other)}; give only one")
    if declared.columns("technology", "carrier") if of is None else len({*roles}) > 1:
        raise InputError(f"{file.path}: each provider needs one measure, technology and carrier")
    said = np.array([_headed_rsrp(file, column) for column in declared.columns(*VALUES)])
    if of is not None:
        said, roles = np.full(count, said.any()), roles[:1] * count
    if of is not None and roles[0] == "level":
        said |= list(map(_names_rsrp, signals.provider_names or [""] * count))
        technology = _technologies(declared.table, declared.column("technology"))
        rows = np.where(technology == "", said[of], np.isin(technology, ("lte", "nr")))
        said = (share := np.bincount(of, rows) / np.bincount(of)) > 0.5
        if (mixed := int(np.sum(share % 1 > 0))) and "signal" not in given:
            doubt = f"the readings of {counted(mixed, 'provider')} are partly RSRP, and are all"
            file.warn("mixed_measures", f"{doubt} taken for the commoner kind; --where keeps one")
    chosen = np.array([given.get("signal", role) for role in roles])
    is_rsrp = np.where(chosen == "level", said, chosen == "rsrp")
    if (said & ~is_rsrp).any():
        file.warn("rsrp_as_rssi", "the file speaks of RSRP, but is read as the whole band's power")
    if is_rsrp.any():
        noise = given.get("noise", RSRP_NOISE_DBM)
        whose = "" if is_rsrp.all() else f" of {counted(int(is_rsrp.sum()), 'provider')}"
        floor = "the given noise" if "noise" in given else "the noise in 15 kHz"
        file.remarks.append(f"the values{whose} are RSRP, set against {floor}, {noise:.4g} dBm")
        if noise > _HIGHEST_SUBCARRIER_NOISE_DBM:
            doubt = f"a noise of {noise:g} dBm looks like a whole band's, but RSRP is the power of"
            file.warn("rsrp_noise", f"{doubt} one subcarrier, with {RSRP_NOISE_DBM:.4g} dBm")
    return replace(signals, is_rsrp=is_rsrp)


def with_bands(file: InputFile, declared: Declared, signals: Signals, of: Ints | None) -> Signals:
    """With `carrier_hz`, where there is interference and the table tells carriers apart."""
    if not file.given.get("interference"):
        if declared.columns("carrier"):
            raise InputError("a column of carriers has no effect here; it goes with interference")
        return signals
    if of is not None and "carrier" not in file.given:
        signals = replace(signals, carrier_hz=_carriers_hz(file, declared, of))
    if signals.shape[1] > 1 and np.bincount(signals.user, minlength=1).max() < 2:
        file.warn("no_interference", "no user hears two providers, so --interference finds none")
    elif "carrier" not in file.given and signals.carrier_hz is None:
        file.remarks.append("all providers are taken to share one carrier")
        bands = (c for c, h in enumerate(file.headings) if _is_carrier(h) or _BAND.search(h))
        if (unread := [c for c in bands if c not in file.roles]) and signals.shape[1] > 1:
            doubt = f"{file.labels(unread)} may tell carriers apart, but all providers are taken to"
            file.warn("carriers_unread", f"{doubt} interfere; declare a carrier, or give --carrier")
    return signals


def _names_rsrp(*texts: str) -> bool:
    return any("rsrp" in text.casefold() for text in texts)


def _headed_rsrp(file: InputFile, column: int) -> bool:
    """By its heading, its matrix's name, or a cut to one measure such as `--where metric=rsrp`."""
    given, heading = file.given, file.headings[column]
    others = [given.get("variable", ""), *(one.partition("=")[2] for one in given.get("where", ()))]
    headed = file.headings if given.get("layout") == "transposed" else [heading]
    return _names_rsrp(*headed, *others * ("rssi" not in key(heading)))


def _technologies(table: Table, column: int | None) -> NDArray[np.str_]:
    """Each row's key of `_GENERATIONS`, or ""."""
    cells = [""] * len(table.rows) if column is None else table.column(column)
    found = {
        cell: next((g for g, like in _GENERATIONS.items() if re.match(like, cell.lower())), "")
        for cell in set(cells)
    }
    return np.array([found[cell] for cell in cells])


def _technology_column(table: Table) -> int | None:
    for column in (c for name in _TECHNOLOGY for c in columns_named(table, (name,))):
        is_band = any(cell.startswith("2.4") for cell in table.column(column))  # `5G` beside `2.4G`
        if not is_band and (_technologies(table, column) != "").any():
            return column
    return None


def _is_carrier(heading: str) -> bool:
    return _is_frequency(heading) or bool(re.search(r"arfcn|^(wifi)?ch(an(nel)?)?$", key(heading)))


def _is_frequency(heading: str) -> bool:
    name, unit = units.split_heading(heading)
    return bool(re.search(r"\bfreq(uency)?$", name) or (name == "carrier" and unit))


def _carriers_hz(file: InputFile, declared: Declared, provider: Ints) -> Floats | None:
    """Each provider's most frequent carrier, or None where the table tells none apart."""
    table, columns = declared.table, declared.columns("carrier")
    technology = _technologies(table, declared.column("technology"))
    if not columns and len(set(technology)) == 1:
        return None
    by_address = any(re.search("mac|bssid", key(heading)) for heading in file.headings)
    declared_unit = {column: f"freq ({unit})" for column, unit in table.units.items()}
    headings = [declared_unit.get(column, table.heading(column)) for column in columns]
    rows = list(zip(map(str, technology), *map(table.column, columns), strict=True))
    of_row = {row: _carrier(row[0], headings, row[1:], by_address) for row in set(rows)}
    heard = [Counter[Carrier]() for _ in range(int(provider.max()) + 1)]
    for j, row in zip(provider.tolist(), rows, strict=True):
        heard[j][of_row[row]] += 1
    unknown = {one for one in of_row.values() if isinstance(one, tuple) and not one[1]}
    known = [{c: n for c, n in seen.items() if c not in unknown} or seen for seen in heard]
    usual = [max(seen, key=seen.__getitem__) for seen in known]
    told_by = file.labels(columns) if columns else "their technology"
    file.remarks.append(f"providers are on {counted(len(set(usual)), 'carrier')}, by {told_by}")
    if several := sum(len(seen) > 1 for seen in known):
        doubt = f"{counted(several, 'provider')} heard on several carriers got the most frequent"
        file.warn("several_carriers", f"{doubt}; to part them, add its column to the provider's")
    if lacking := sum(one in unknown for one in usual):
        doubt = f"the carrier of {counted(lacking, 'provider')} is not logged, so these interfere"
        file.warn("carrier_unknown", f"{doubt} only with each other; --carrier overrides")
    numbered = sorted({carrier for carrier in usual if isinstance(carrier, tuple)})
    nominal = dict(zip(numbered, np.linspace(*_NOMINAL_HZ, len(numbered)), strict=True))
    return np.array([nominal[one] if isinstance(one, tuple) else one for one in usual])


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
