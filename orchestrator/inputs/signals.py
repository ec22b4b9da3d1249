"""A file of channels or signal strengths, of any kind, as the pairs that were heard."""

from dataclasses import replace

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.inputs import bands, forms, logs, long, wide
from orchestrator.inputs.input_file import InputFile, counted
from orchestrator.inputs.quantities import RSSI, Quantity, Signals, quantity_of, too_weak_remark
from orchestrator.inputs.reading import Given, read_options
from orchestrator.tables import limits, units
from orchestrator.tables.header_row import split_header
from orchestrator.tables.headings import columns_named


def signals_of(given: Given) -> Signals:
    """The signals in the file that `rssi` or `channels` names."""
    setting, quantity = "rssi" if "rssi" in given else "channels", quantity_of(given)
    file = InputFile(given[setting], setting, given, read_options(given))
    if "variable" in given and file.container != "mat":
        raise InputError(f"variable has no effect on {file.path}; it goes with MATLAB files")
    signals = forms.read(file, _read_table)
    for mark in quantity.marks:
        if isinstance(mark, str) and mark not in file.texts_met:
            file.warn(f"unheard has the text {mark[:40]!r}, which no cell holds")
    if (weak := quantity.too_weak(signals.value)).any():
        file.remarks.append(too_weak_remark(int(weak.sum())))
        pairs = {name: getattr(signals, name)[~weak] for name in ("user", "provider", "value")}
        signals = replace(signals, **pairs)
    sizes = *signals.shape, len(signals.value)
    limits.check_market(file.path, *sizes)
    file.counts = ", ".join(map(counted, sizes, ("user", "provider", "link")))
    step = len(weak) // 100_000 + 1
    if not signals.value.size:
        file.warn("nobody hears any provider")
    elif quantity.is_dbm:
        _point_out_oddities(file, signals.value, quantity)
    elif not 1e-3 <= (usual := np.quantile(signals.value[::step], 0.5, method="lower")) <= 1e5:
        file.warn(
            f"the median channel is {usual:.3g} Mbit/s; name another unit, as in --unit bit/s, or "
            "turn gains into dBm for --rssi"
        )
    if quantity.unit not in ("", "dbm"):
        unit = units.STRENGTHS.get(quantity.unit, quantity.unit)
        file.remarks.append(f"the values were converted from {unit}")
    if quantity.is_dbm:
        signals = bands.settled(file, signals)
        if logs.is_wigle(file):
            file.warn(logs.PARTIAL_SCANS)
    return signals.read_from(file)


def _read_table(file: InputFile) -> Signals:
    quantity, table = quantity_of(file.given), file.table(split_header, None)
    what = "strengths in dBm" if quantity.is_dbm else "channels in Mbit/s"
    if columns := long.long_columns(table, quantity):
        file.kind = f"a long table of {what}"
        return long.read_long(file, table, columns, quantity)
    file.kind = f"a table of {what}"
    try:
        signals = wide.read_wide(file, table, quantity)
    except InputError as error:
        strengths = [] if quantity.is_dbm else columns_named(table, RSSI.headings[:3])
        if not strengths or "--rssi" in str(error):
            raise
        raise InputError(
            f"{error}. For the strengths in {table.name_of(strengths[0])}, give the file as --rssi"
        ) from None
    return signals.transposed() if file.options.layout == "transposed" else signals


def _point_out_oddities(file: InputFile, dbm: Floats, quantity: Quantity) -> None:
    """Strengths that no receiver meets, and a weak one far more common than its neighbours."""
    if strong := int((dbm >= 0).sum()):
        file.warn(
            f"{counted(strong, 'reading')} of 0 dBm or more, up to {dbm.max():g}, kept as given; "
            "a value that means 'not heard' belongs in --unheard"
        )
    values, counts = np.unique(dbm, return_counts=True)
    for index in np.argsort(-counts, kind="stable")[:2]:
        value, count = values[index], counts[index]
        near = counts[(np.abs(values - value) <= 3) & (values != value)].max(initial=0)
        weak = value <= -95 or (index == 0 and value <= -85)
        customary = quantity.unit == "unsigned-dbm" and value == -100 and count > near
        if customary or (weak and count >= max(3, len(dbm) / 5, 3 * near)):
            file.fillers.append(float(value))
            file.warn(
                f"{value:g} dBm is {count:,} of the {len(dbm):,} readings, and looks like a filler "
                f"for 'not heard'; if so, give {quantity.unheard_flag(float(value))}"
            )
