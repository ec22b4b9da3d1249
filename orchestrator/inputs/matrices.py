"""Signals in a NumPy or MATLAB matrix, held to the rules of a table with no header."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from orchestrator.inputs import bands, long, wide
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.quantities import Quantity, Signals, quantity_of, too_weak_remark
from orchestrator.inputs.reading import FILE_KEYS
from orchestrator.inputs.roles import Column, Roles
from orchestrator.tables import limits
from orchestrator.tables.arrays import read_mat, read_npy
from orchestrator.tables.headings import select_columns


def read_matrix(file: InputFile) -> Signals:
    """The signals in an .npy or a .mat file."""
    path, quantity = file.path, quantity_of(file.given)
    for name in (*FILE_KEYS, "header"):
        if name in file.given:
            raise InputError(f"{name} has no effect on {path}; it goes with text and .xlsx tables")
    if file.container == "mat":
        name, array = read_mat(path, file.given.get("variable"))
        file.remarks.append(f"the variable is {name}")
    else:
        name, array = "", read_npy(path)
    signals = _signals(file, array, quantity)
    if quantity.is_dbm and bands.names_rsrp(name):
        return replace(signals, is_rsrp=np.ones(signals.shape[1], dtype=bool))
    return signals


def holds_strengths(file: InputFile) -> bool:
    """Whether a matrix has values below 0, as no rate is."""
    is_mat = file.container == "mat"
    array = read_mat(file.path, file.given.get("variable"))[1] if is_mat else read_npy(file.path)
    return bool((array < 0).any())


def _signals(file: InputFile, array: NDArray[Any], quantity: Quantity) -> Signals:
    path, reading = file.path, file.options
    if array.ndim != 2 or not array.size:
        raise InputError(f"{path}: the shape is {array.shape}; expected (users, providers)")
    if reading.layout == "transposed" and not reading.columns:
        array = array.T  # so that the users, who may be many, need not be judged one by one
    (rows, width), is_long = array.shape, reading.layout == "long"
    limits.at_most(path, width, "columns", limits.MAX_COLUMNS)
    limits.at_most(path, rows, "rows", max(limits.MAX_USERS, limits.MAX_LINKS * is_long))
    file.rows, file.headings = rows, [""] * width
    picked = select_columns(str(path), reading.columns, width, None) if reading.columns else []
    if is_long:
        signals = _long_array(path, array, picked or list(range(width)), quantity)
        file.roles |= dict(zip(picked or range(3), ("user", "provider", "value"), strict=True))
        return signals
    if width == 3 and not (reading.layout or picked) and _is_whole(array[:, :2]).all():
        user, provider = ([int(number) for number in ids] for ids in array[:, :2].T.tolist())
        if long.could_be_pairs(user, provider, not _is_whole(array[:, 2]).all()):
            raise long.layout_doubt(path)
    signals = _wide_array(file, array, picked, quantity)
    return signals.transposed() if reading.layout == "transposed" and picked else signals


def _wide_array(
    file: InputFile, array: NDArray[Any], picked: list[int], quantity: Quantity
) -> Signals:
    rows, width = array.shape
    shown = {c: Column.of("", _values(array, c, quantity), quantity) for c in range(width)}
    links = 0

    def check(column: int) -> None:
        nonlocal links
        links += int(quantity.heard(_values(array, column, quantity)).sum())
        limits.at_most(file.path, links, "links", limits.MAX_LINKS)
        if error := _impossible(file.path, array, column, quantity):
            raise error

    roles = Roles(shown, quantity, rows, headed=False)
    columns = wide.choose_columns(file, roles, picked, check, lambda c: f"column {c + 1}")
    table = array[:, columns] if picked else array
    table = quantity.converted(table.astype(np.float64)) if quantity.unit else table
    if weak := sum(int(quantity.too_weak(values).sum()) for values in table.T):
        file.remarks.append(too_weak_remark(weak))
    user, provider = np.nonzero(quantity.heard(table))
    values = table[user, provider].astype(np.float64, copy=False)
    return Signals((rows, len(columns)), user, provider, values)


def _long_array(path: Path, array: NDArray[Any], columns: list[int], quantity: Quantity) -> Signals:
    if len(columns) != 3:
        raise InputError(f"{path}: has {len(columns)} columns; expected user, provider and value")
    limits.at_most(path, len(array), "links", limits.MAX_LINKS)
    for column in columns[:2]:
        wrong = np.flatnonzero(~_is_whole(array[:, column]))
        if wrong.size:
            raise _refusal(path, array, wrong[0], column, "a whole number of 0 or more")
    if error := _impossible(path, array, columns[2], quantity):
        raise error
    (users, user), (providers, provider) = (
        np.unique(array[:, column].astype(np.int64), return_inverse=True) for column in columns[:2]
    )
    limits.check_market(path, len(users), len(providers))
    if repeat := long.repeated_pair(user, provider):
        raise _refusal(path, array, repeat[1], columns[0], f"a pair unlike row {repeat[0] + 1}'s")
    values = _values(array, columns[2], quantity)
    heard = quantity.heard(values)
    names = list(map(str, users.tolist())), list(map(str, providers.tolist()))
    shape = len(users), len(providers)
    return Signals(shape, user[heard], provider[heard], values[heard], *names)


def _is_whole(values: NDArray[Any]) -> NDArray[np.bool_]:
    numbers = values.astype(np.float64)
    return np.asarray((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers)))


def _impossible(
    path: Path, array: NDArray[Any], column: int, quantity: Quantity
) -> InputError | None:
    wrong = np.flatnonzero(quantity.impossible(_values(array, column, quantity)))
    if not wrong.size:
        return None
    advice = quantity.advice_on_number(array[:, column].astype(np.float64), wrong[0])
    return _refusal(path, array, wrong[0], column, f"{quantity.expected}. {advice}")


def _values(array: NDArray[Any], column: int, quantity: Quantity) -> Floats:
    return quantity.converted(array[:, column].astype(np.float64))


def _refusal(path: Path, array: NDArray[Any], row: int, column: int, expected: str) -> InputError:
    return InputError(
        f"{path}, row {row + 1}, column {column + 1}: found {array[row, column]}; "
        f"expected {expected}"
    )
