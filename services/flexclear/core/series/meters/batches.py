"""Some rows of a meter table as arrays, in which each distinct cell stands once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.series.amounts import number_in
from flexclear.core.series.layout import cell_at
from flexclear.core.tables.cells import Row
from flexclear.core.tables.numbers import Notation


@dataclass(frozen=True)
class Wanted:
    """These are the positions of the columns that are read, by their role."""

    keys: Sequence[int]
    times: Sequence[int]
    qualities: Sequence[int]
    values: Sequence[int]


@dataclass(frozen=True)
class Coded:
    """Each row has the code of its cells in some columns. Codes follow the order of the rows."""

    cells: list[tuple[Any, ...]]
    first: Integers
    """The cells of each code first come in the row at this position."""
    codes: Integers


@dataclass(frozen=True)
class Unread:
    position: int
    column: int
    reason: str


@dataclass(frozen=True)
class Batch:
    numbers: Integers
    """These are the rows' numbers in the file."""
    keys: Coded
    times: Coded
    qualities: list[Coded]
    values: Floats
    """These are by row and column. A gap is NaN, and so is a cell that is `unread`."""
    unread: list[Unread]
    rows_at: Callable[[Sequence[int]], list[Row]]
    """This gives all cells of the rows at some positions."""


def batch_of(rows: Sequence[Row], wanted: Wanted, notation: Notation) -> Batch:
    values, unread = np.empty((len(rows), len(wanted.values))), list[Unread]()
    known: dict[Any, float | str] = {}
    for index, column in enumerate(wanted.values):
        cells = [cell_at(cells, column) for _, cells in rows]
        values[:, index] = numbers_in(cells, range(len(rows)), column, notation, unread, known)
    return Batch(
        np.array([number for number, _ in rows], np.intp),
        _coded(rows, wanted.keys),
        _coded(rows, wanted.times),
        [_coded(rows, [column]) for column in wanted.qualities],
        values,
        unread,
        lambda positions: [rows[at] for at in positions],
    )


def numbers_in(
    cells: Sequence[Any],
    positions: Sequence[int],
    column: int,
    notation: Notation,
    unread: list[Unread],
    known: dict[Any, float | str],
) -> list[float]:
    """Read cells as numbers, and add to `unread` those that are none. `known` remembers texts."""
    numbers = []
    for position, cell in zip(positions, cells, strict=True):
        found = known.get(cell) if isinstance(cell, str) else None
        if found is None:
            try:
                found = number_in(cell, notation)
            except ValueError as error:
                found = str(error)
            if isinstance(cell, str):
                known[cell] = found
        if isinstance(found, str):
            unread.append(Unread(position, column, found))
        numbers.append(np.nan if isinstance(found, str) else found)
    return numbers


def _coded(rows: Sequence[Row], columns: Sequence[int]) -> Coded:
    known: dict[tuple[Any, ...], int] = {}
    chosen = (tuple(_hashable(cell_at(cells, at)) for at in columns) for _, cells in rows)
    codes = np.array([known.setdefault(cells, len(known)) for cells in chosen], np.intp)
    return Coded(list(known), np.unique(codes, return_index=True)[1], codes)


def _hashable(cell: Any) -> Any:
    """A JSON table may have a list or an object in any cell."""
    return str(cell) if isinstance(cell, list | dict) else cell
