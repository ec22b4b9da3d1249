"""A NumPy or MATLAB matrix of signals, as a table with no header."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from bandmarket.errors import InputError
from orchestrator.inputs import long, wide
from orchestrator.inputs.declaration import Declared, Entry
from orchestrator.inputs.input_file import InputFile
from orchestrator.inputs.names import are_whole
from orchestrator.inputs.reading import FILE_KEYS
from orchestrator.inputs.sources import check_not_text
from orchestrator.tables import limits
from orchestrator.tables.arrays import read_mat, read_npy
from orchestrator.tables.table import Cells, Table


@dataclass(frozen=True)
class _Rows(Sequence[Cells]):
    """A matrix's rows as text, made only when a message needs one."""

    array: NDArray[Any]

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: Any) -> Any:
        return tuple(map(str, self.array[row].tolist()))


def matrix_in(file: InputFile) -> NDArray[Any]:
    """The numbers in an .npy or a .mat file."""
    if file.container != "mat":
        return read_npy(file.path)
    name, array = read_mat(file.path, file.given.get("variable"))
    file.given = {**file.given, "variable": name}
    file.remarks.append(f"the variable is {name}")
    return array


def read_matrix(file: InputFile) -> Declared:
    path, layout = file.path, file.given.get("layout")
    check_not_text(path, file.given.keys() & {*FILE_KEYS, "header"})
    array = matrix_in(file)
    if array.ndim != 2 or not array.size:
        raise InputError(f"{path}: the shape is {array.shape}; expected (users, providers)")
    if layout == "transposed" and not (file.declaration.roles or "columns" in file.given):
        # So that the users, who may be many, need not be judged one by one.
        array, file.given, file.is_turned = array.T, {**file.given, "layout": "wide"}, True
    limits.at_most(path, array.shape[1], "columns", limits.MAX_COLUMNS)
    limits.at_most(path, len(array), "rows", max(limits.MAX_USERS, limits.MAX_LINKS))
    table = Table(str(path), file.options, "", _Rows(array), range(1, len(array) + 1), array=array)

    def draft() -> list[Entry]:
        if layout == "long":
            return long.listed(file, table, file.given.get("columns", "1-"))
        if table.width == 3 and not (layout or "columns" in file.given):
            (user, provider), whole = array[:, :2].T.tolist(), are_whole(array)
            if whole[:, :2].all() and long.could_be_pairs(user, provider, not whole.all()):
                raise long.layout_doubt(path)
        return wide.draft(file, table)

    return file.declared(file.shown(table), draft)
