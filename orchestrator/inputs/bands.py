"""The band behind each provider's strengths: how much of it was measured, and on which carrier.

RSSI is the power of a whole band and RSRP that of one subcarrier, so each has its own noise. Only
providers on one carrier interfere. What a file says of either is used unless a setting overrides
it, and the reading says what was taken.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Bools, Floats, Ints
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
_HIGHEST_SUBCARRIER_NOISE_DBM = -110.0  # 120 kHz, with a noise figure of 13 dB
# A carrier that is known only by a number, such as an EARFCN, stands in this range of frequencies,
# where no real one lies. Only whether two carriers are equal counts.
_NOMINAL_HZ = (BOUNDS["carrier"][1] / 2, BOUNDS["carrier"][1])

Carrier = float | tuple[str, str]  # Hz, or a technology and a channel's number ("" if unknown)


def measured_links(signals: Signals, given: Given) -> tuple[Links, Radio]:
    """The channels that the strengths in `signals` give, with the radio's settings in `given`."""
    from_file: dict[str, Any] = {
        "noise_dbm": np.where(signals.is_rsrp, RSRP_NOISE_DBM, NOISE_DBM),
        "carrier_hz": signals.carrier_hz,
    }
    settings = from_file | arguments(
        given, "interference", bandwidth="bandwidth_mhz", noise="noise_dbm", carrier="carrier_hz"
    )
    pairs = signals.shape, signals.user, signals.provider
    return channels.from_rssi(*pairs, signals.value, **settings)


def drafted(
    file: InputFile, table: Table, values: Sequence[int], *, is_log: bool, named_by: Sequence[int]
) -> list[Entry]:
    """The roles of the columns of `values`, and of those that tell a log's bands.

    `named_by` are the columns that name the providers. A phone's app, whose format is exact, logs
    in one column whatever the technology measures.
    """
    if file.setting != "rssi":
        return entries(rate=values)
    given, told_by = file.given, _technology_column(table) if is_log else None
    tells = told_by is not None and (file.is_exact or "rssi" not in key(table.heading(values[0])))
    named = any(_names_rsrp(cell) for column in named_by for cell in set(table.column(column)))
    roles = [
        "level"
        if tells or (named and told_by is None)
        else given.get("signal", "rsrp" if _headed_rsrp(file, column) else "rssi")
        for column in values
    ]
    if "rssi" in roles and told_by is None and not {"signal", "noise"} & given.keys():
        _point_out_rsrp(file, values)
    runs = groupby(zip(roles, values, strict=True), lambda pair: pair[0])
    found = [Entry(role, tuple(column for _, column in run)) for role, run in runs]
    if not (is_log and given.get("interference") and "carrier" not in given):
        return found + entries(technology=told_by if tells else None)
    carriers = [c for c, h in enumerate(file.headings) if c not in values and _is_carrier(h)]
    carriers.sort(key=lambda column: not _is_frequency(table.heading(column)))
    return found + entries(technology=told_by, carrier=carriers)


def open_role(file: InputFile, values: Sequence[int]) -> str:
    """The role of these values in a draft, which leaves it open unless something names it."""
    if file.setting != "rssi":
        return "rate"
    said = {_names_rsrp(file.headings[c]) for c in values if says_measure(file.headings[c])}
    return str(
        file.given.get("signal", ("rssi", "rsrp")[max(said)] if len(said) == 1 else "rssi|rsrp")
    )


def says_measure(heading: str) -> bool:
    """Whether a heading says that its values are RSSI, or RSRP."""
    return bool(re.search("rss|rsrp", heading, re.I))


def settled(
    file: InputFile, declared: Declared, signals: Signals, provider: Ints | None
) -> Signals:
    """The strengths with `is_rsrp` and `carrier_hz`, and the choice of noise and carriers said.

    `provider` is each row's, or None where a column is a provider.
    """
    given, table, count = file.given, declared.table, signals.shape[1]
    roles = [one.role for one in declared.entries if one.role in VALUES for _ in one.columns]
    if "signal" in given and (other := {*roles} - {"level", given["signal"]}):
        raise InputError(f"signal is {given['signal']} and columns has {min(other)}; give only one")
    if provider is None and declared.columns("technology", "carrier"):
        raise InputError(f"{file.path}: technology and carrier need a provider in each row")
    if provider is not None and len({*roles}) > 1:
        raise InputError(f"{file.path}: a row is of one provider; expected rssi or rsrp, not both")
    if declared.columns("carrier") and not given.get("interference"):
        raise InputError("a column of carriers has no effect here; it goes with interference")
    said = np.array([_headed_rsrp(file, column) for column in declared.columns(*VALUES)])
    if provider is not None:
        technology = _technologies(table, declared.column("technology"))
        said, roles = np.full(count, said.any()), roles[:1] * count
        if roles[0] == "level":
            said |= list(map(_names_rsrp, signals.provider_names or [""] * count))
            rows = np.where(technology == "", said[provider], np.isin(technology, ("lte", "nr")))
            said = _mostly(file, provider, rows)
        if given.get("interference") and "carrier" not in given:
            carriers = _carriers_hz(file, table, declared.columns("carrier"), provider, technology)
            signals = replace(signals, carrier_hz=carriers)
    chosen = np.array([given.get("signal", role) for role in roles])
    is_rsrp = np.where(chosen == "level", said, chosen == "rsrp")
    if (said & ~is_rsrp).any():
        file.warn("rsrp_as_rssi", "the file speaks of RSRP, but is read as the whole band's power")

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
                "rsrp_noise",
                f"a noise of {noise:g} dBm looks like a whole band's, but RSRP is the power of one "
                f"subcarrier; without --noise it is set against {RSRP_NOISE_DBM:.4g} dBm",
            )
    if given.get("interference") and count > 1 and np.bincount(signals.user, minlength=1).max() < 2:
        file.warn(
            "no_interference",
            "no user hears two providers, so --interference finds none and changes nothing",
        )
    elif given.get("interference") and "carrier" not in given and signals.carrier_hz is None:
        file.remarks.append("all providers are taken to share one carrier")
        unread = [c for c, h in enumerate(file.headings) if c not in file.roles and _is_band(h)]
        if unread and count > 1:
            file.warn(
                "carriers_unread",
                f"{file.labels(unread)} may tell carriers apart, but all providers are taken to "
                "interfere; declare a column as carrier, or give each its own with --carrier",
            )
    return replace(signals, is_rsrp=is_rsrp)


def _names_rsrp(text: str) -> bool:
    return "rsrp" in text.casefold()


def _headed_rsrp(file: InputFile, column: int) -> bool:
    """By its heading, its matrix's name, or a cut to one measure such as `--where metric=rsrp`."""
    heading, kept = (
        file.headings[column],
        [one.partition("=")[2] for one in file.given.get("where", ())],
    )
    beside = file.headings if file.given.get("layout") == "transposed" else ()
    others = () if "rssi" in key(heading) else (*kept, *beside, file.given.get("variable", ""))
    return any(map(_names_rsrp, (heading, *others)))


def _mostly(file: InputFile, provider: Ints, is_rsrp: Bools) -> Bools:
    share = np.bincount(provider, is_rsrp) / np.bincount(provider)
    if (mixed := int(np.sum(share % 1 > 0))) and "signal" not in file.given:
        file.warn(
            "mixed_measures",
            f"the readings of {counted(mixed, 'provider')} are partly RSRP and partly not, and all "
            "are taken for the more frequent kind; keep one technology with --where",
        )
    return share > 0.5


def _point_out_rsrp(file: InputFile, values: Sequence[int]) -> None:
    """Warn where the values' own headings name no measure, but the rest hints at RSRP."""
    hint = _HINTS_OF_RSRP.search(f"{file.path.name} {file.start[:2000]}".replace("_", " "))
    if hint and not any(says_measure(file.headings[column]) for column in values):
        file.warn(
            "rsrp_as_rssi",
            f"the values are read as RSSI, but {hint[0]!r} hints at RSRP, whose noise is "
            f"{NOISE_DBM - RSRP_NOISE_DBM:.0f} dB lower; give --signal rsrp or --signal rssi",
        )


def _technologies(table: Table, column: int | None) -> NDArray[np.str_]:
    """Each row's key of `_GENERATIONS`, or ""."""
    if column is None:
        return np.full(len(table.rows), "")
    cells = table.column(column)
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


def _is_band(heading: str) -> bool:
    return _is_carrier(heading) or bool(re.search(r"freq|\bband\b|hz", heading, re.I))


def _carriers_hz(
    file: InputFile,
    table: Table,
    columns: Sequence[int],
    provider: Ints,
    technology: NDArray[np.str_],
) -> Floats | None:
    """Each provider's most frequent carrier, or None where the table tells none apart."""
    if not columns and len(set(technology)) == 1:
        return None
    by_address = any(re.search("mac|bssid", key(heading)) for heading in table.header or ())
    headings = [
        f"carrier ({table.unit(c)})" if c in table.units else table.heading(c) for c in columns
    ]
    rows = list(zip(map(str, technology), *map(table.column, columns), strict=True))
    of_row = {row: _carrier(row[0], headings, row[1:], by_address) for row in set(rows)}
    heard: list[dict[Carrier, int]] = [{} for _ in range(int(provider.max()) + 1)]
    for j, carrier in zip(provider.tolist(), map(of_row.__getitem__, rows), strict=True):
        heard[j][carrier] = heard[j].get(carrier, 0) + 1
    known = [{c: n for c, n in seen.items() if not _is_unknown(c)} or seen for seen in heard]
    usual = [max(seen, key=seen.__getitem__) for seen in known]

    told_by = file.labels(columns) if columns else "their technology"
    file.remarks.append(f"providers are on {counted(len(set(usual)), 'carrier')}, by {told_by}")
    if several := sum(len(seen) > 1 for seen in known):
        file.warn(
            "several_carriers",
            f"{counted(several, 'provider')} heard on several carriers got the most frequent; if "
            "those are different cells, join the carrier's column to the provider's in --columns",
        )
    if unknown := sum(map(_is_unknown, usual)):
        file.warn(
            "carrier_unknown",
            f"the carrier of {counted(unknown, 'provider')} is not logged, so within a technology "
            "these are taken to interfere with each other and with no others; --carrier overrides",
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
