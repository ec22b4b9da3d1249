"""Whether a reading makes sense, declared or guessed. What does not is kept, with a warning."""

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.radio import geometry
from orchestrator.inputs.declaration import Declared
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.quantities import Quantity, Signals

_FAR_M = 100e3
_IMPLAUSIBLE_DBM = -10.0  # a receiver meets this only within centimetres of an antenna
_LONGEST_DELAY_S = 10.0


def of_signals(file: InputFile, declared: Declared, signals: Signals, quantity: Quantity) -> None:
    values, (users, providers) = signals.value, signals.shape
    for mark in quantity.marks:
        if isinstance(mark, str) and not any(mark in row for row in declared.table.rows):
            file.warn("unheard_unmet", f"unheard has the text {mark[:40]!r}, which no cell holds")
    if not values.size:
        file.warn("no_links", "nobody hears any provider")
        return
    if declared.columns("provider") and providers > 1 and np.bincount(signals.user).max() == 1:
        file.remarks.append("no user hears more than one provider")
        if users == providers > 2 and not declared.columns("user"):
            doubt = "each row is a user with a provider of its own, so nobody competes"
            file.warn("users_apart", f"{doubt}; if all were heard in one place, declare user=one")
    usual = np.quantile(values[:: len(values) // 100_000 + 1], 0.5, method="lower")
    if quantity.is_dbm:
        _of_strengths(file, values, quantity, users)
    elif not 1e-3 <= usual <= 1e5:
        doubt = f"the median channel is {usual:.3g} Mbit/s; name another unit, as in --unit bit/s"
        file.warn("unlikely_unit", f"{doubt}, or turn gains into dBm for --rssi")


def _of_strengths(file: InputFile, dbm: Floats, quantity: Quantity, users: int) -> None:
    """Strengths that no receiver meets, and a weak one far more common than its neighbours."""
    if strong := int((dbm >= 0).sum()):
        doubt = f"{counted(strong, 'reading')} of 0 dBm or more, up to {dbm.max():g}, kept as given"
        file.warn("too_strong", f"{doubt}; a value that means 'not heard' belongs in --unheard")
    values, counts = np.unique(dbm, return_counts=True)
    if len(values) == 1 < users and len(dbm) > 2:
        file.warn("all_alike", f"every reading is {dbm[0]:g} dBm, as a setting or a limit would be")
    commonest = np.argsort(-counts, kind="stable")[:2]
    for index in dict.fromkeys((*commonest, *np.flatnonzero(values > _IMPLAUSIBLE_DBM)[:20])):
        value, count = values[index], counts[index]
        near = counts[(np.abs(values - value) <= 3) & (values != value)].max(initial=0)
        weak = index in commonest and (value <= -95 or (index == 0 and value <= -85))
        customary = quantity.unit == "unsigned-dbm" and value == -100 and count > near
        apart = _IMPLAUSIBLE_DBM < value < 0 and value.is_integer() and not near
        if customary or apart or (weak and count >= max(3, len(dbm) / 5, 3 * near)):
            file.fillers.append(float(value))
            doubt = f"{value:g} dBm is {count:,} of the {len(dbm):,} readings, and looks like a"
            file.warn("filler", f"{doubt} filler; {quantity.if_unheard(float(value))}")


def of_places(file: InputFile, at: Floats, geographic: bool, may_coincide: bool) -> None:
    """`at` has each row's place. The sectors of one mast `may_coincide`."""
    noun = "site" if file.setting == "sites" else "user"
    if geographic and not at.any():
        file.warn("no_fix", f"every {noun} is at latitude and longitude 0, 0, which means no fix")
    elif len(at) > 1 and not (may_coincide or np.ptp(at, axis=0).any()):
        file.warn("one_place", f"in all {len(at):,} rows the {noun} is at {at[0].tolist()}")


def of_distances(file: InputFile, places: list[Floats], geographic: bool) -> None:
    """Exchanged axes, another town's file or a whole country's part sites from any users."""
    points = [geometry.on_earth(at) if geographic else at for at in places]
    low, high = [at.min(axis=0) for at in points], [at.max(axis=0) for at in points]
    gap = np.linalg.norm(np.maximum(np.maximum(low[0] - high[-1], low[-1] - high[0]), 0))
    span = np.linalg.norm(high[0] - low[0])
    if gap > _FAR_M:
        far = f"every user is over {gap / 1e3:,.0f} km from every site"
        file.warn("far_apart", f"{far}; check the order of the axes")
    elif len(places) == 1 and span > _FAR_M and "within" not in file.given:
        far = f"the sites span about {span / 1e3:,.0f} km"
        file.warn("far_apart", f"{far}; pick a district with --within LAT,LON,METRES")


def of_delays(file: InputFile, uplink: Floats, downlink: Floats) -> None:
    arrived = [way[np.isfinite(way)] for way in (uplink, downlink)]
    if not all(map(len, arrived)):
        file.warn("all_lost", "every message of a way is lost, so no market can run on this trace")
    elif (usual := max(map(np.median, arrived))) > _LONGEST_DELAY_S:
        file.warn("unlikely_unit", f"the median delay is {usual:.3g} s; check its column and unit")
