"""The rows of a meter table, which wait in a temporary file until all of them have been seen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Integers
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, quote, refuse
from flexclear.core.files.spool import Spool
from flexclear.core.series.clock import RowStamp
from flexclear.core.series.layout import Layout, cell_at, on_day
from flexclear.core.series.meters import limits
from flexclear.core.series.meters.batches import Batch, Coded, Wanted
from flexclear.core.series.meters.columns import MeterColumns
from flexclear.core.series.meters.names import id_in
from flexclear.core.series.meters.quality import Quality, quality_of
from flexclear.core.tables.cells import Row, is_blank

_METERS_IN_BLOCK = 64
"""So many meters are read back at once."""
_UNDATED, _FAULTY = -1, -2


@dataclass(frozen=True)
class Key:
    """The rows of one key are one register of one meter, in one unit."""

    ids: tuple[str, ...]
    label: str
    unit: str
    meter: int


class MeterRows:
    def __init__(
        self, layout: Layout, columns: MeterColumns, guessed_encoding: bool, notes: list[str]
    ) -> None:
        self._layout, self._columns, self._notes = layout, columns, notes
        self.guessed_encoding = guessed_encoding
        values = list(layout.periods) or [column.position for column in columns.values]
        self.wanted = Wanted(
            columns.keys, sorted(set(layout.time_columns)), columns.qualities, values
        )
        self.keys: list[Key] = []
        self._key_numbers: dict[Key, int] = {}
        self._keys_of_cells: dict[tuple[Any, ...], int] = {}
        self._meters: dict[str, int] = {}
        self._unnamed_row: int | None = None
        self._stamps: list[RowStamp] = []
        self._times_of_cells: dict[tuple[Any, ...], int] = {}
        self._reach = np.zeros(0, np.intp)
        """Where a row is a day, each day has values in so many of the columns."""
        self._faults: list[Fault] = []
        self._undated: list[Row] = []
        self._last_dated = 0
        self._record = np.dtype(
            [
                *((name, "i4") for name in ("key", "time", "row")),
                ("values", "f8", (len(values),)),
                ("qualities", "u1", (len(columns.qualities),)),
            ]
        )
        self._spool, self._blocks = Spool(self._record), defaultdict[int, list[range]](list)

    def add(self, batch: Batch) -> None:
        times = self._time_numbers(batch)
        is_dated = times >= 0
        if (times == _UNDATED).any():
            self._undated += batch.rows_at(np.flatnonzero(times == _UNDATED).tolist())
        self._last_dated = int(batch.numbers[times != _UNDATED].max(initial=self._last_dated))
        self._check_undated(is_final=False)
        for cell in (cell for cell in batch.unread if is_dated[cell.position]):
            title = cell_at(self._layout.titles, cell.column) or f"column {cell.column + 1}"
            self._fault(int(batch.numbers[cell.position]), title, cell.reason)
        records = np.empty(len(times), self._record)
        keys, meters = self._keys(batch, is_dated)
        records["key"], records["time"], records["row"] = keys, times, batch.numbers
        records["values"] = batch.values
        for index, column in enumerate(self.wanted.qualities):
            records["qualities"][:, index] = self._qualities(
                column, batch.qualities[index], is_dated
            )
        if self._layout.periods:
            self._extend_reach(times[is_dated], batch.values[is_dated])
        if not is_dated.all():
            records, meters = records[is_dated], meters[is_dated]
        self._store(records, (meters // _METERS_IN_BLOCK).astype(np.uint16))

    def finish(self) -> tuple[list[RowStamp], Integers]:
        """Raise the faults of all rows, or return the file's times and where they are used.

        The array has, by a record's time and column, the position among the times, or -1.
        """
        self._check_undated(is_final=True)
        if self._unnamed_row and len(self._meters) > 1:
            title = cell_at(self._layout.titles, self._columns.ids[0])
            self._fault(
                self._unnamed_row, title, "the row names no meter, and the file has several"
            )
        refuse(self._faults)
        if not (periods := list(self._layout.periods.values())):
            return self._stamps, np.arange(len(self._stamps))[:, None]
        is_used = np.arange(len(periods)) < self._reach[:, None]
        if is_used.sum() > limits.MAX_TIMES:
            raise InputError(limits.TOO_MANY_TIMES)
        stamps = [
            RowStamp(day.row, *on_day(day.when, period))
            for day, reach in zip(self._stamps, self._reach.tolist(), strict=True)
            for period in periods[:reach]
        ]
        return stamps, np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1)

    def by_meter(self) -> Iterator[list[tuple[Key, NDArray[Any]]]]:
        """Yield for each meter its keys, each with its records in the order of the file."""
        for block in sorted(self._blocks):
            raw = [self._spool.read(numbers).view(np.uint8) for numbers in self._blocks[block]]
            records = np.concatenate(raw).view(self._record)
            keys = np.ascontiguousarray(records["key"])
            if (keys[1:] < keys[:-1]).any():
                order = np.argsort(keys, kind="stable")
                records, keys = np.take(records, order), keys[order]
            meters = defaultdict(list)
            for first, after in _runs(keys):
                key = self.keys[keys[first]]
                meters[key.meter].append((key, records[first:after]))
            yield from (meters[meter] for meter in sorted(meters))

    @property
    def meter_count(self) -> int:
        return max(len(self._meters), 1)

    def _fault(self, row: int, column: str | None, message: str) -> None:
        self._faults.append(Fault(row=row, column=column or None, message=message))
        if len(self._faults) > MAX_FAULTS:
            refuse(self._faults)

    def _check_undated(self, is_final: bool) -> None:
        """A row without a date may be a footer, until a row with one follows it."""
        is_final = is_final or len(self._undated) > 100 * MAX_FAULTS
        due = [row for row in self._undated if is_final or row[0] < self._last_dated]
        self._undated = self._undated[len(due) :]
        for fault in self._layout.undated_faults(due, self._last_dated):
            self._fault(fault.row or 0, fault.column, fault.message)

    def _time_numbers(self, batch: Batch) -> Integers:
        numbers, known = [], self._times_of_cells
        for code, cells in enumerate(batch.times.cells):
            if (number := known.get(cells)) is None:
                number = self._read_time(cells, batch, code)
            numbers.append(number)
        if len(known) > limits.MAX_TIMES:
            raise InputError(limits.TOO_MANY_TIMES)
        return np.array(numbers, np.intp)[batch.times.codes]

    def _read_time(self, cells: tuple[Any, ...], batch: Batch, code: int) -> int:
        row: list[Any] = [None] * (self.wanted.times[-1] + 1)
        for column, cell in zip(self.wanted.times, cells, strict=True):
            row[column] = "" if cell is None else cell
        try:
            when = self._layout.when(row)
        except InputError as error:
            for number in batch.numbers[batch.times.codes == code].tolist():
                self._fault(number, error.faults[0].column, error.faults[0].message)
            return _FAULTY
        self._times_of_cells[cells] = len(self._stamps) if when else _UNDATED
        if when:
            self._stamps.append(RowStamp(int(batch.numbers[batch.times.first[code]]), *when))
        return self._times_of_cells[cells]

    def _keys(self, batch: Batch, is_dated: NDArray[np.bool_]) -> tuple[Integers, Integers]:
        """Return the number of each row's key, and of its meter."""
        numbers, meters = np.zeros((2, len(batch.keys.cells)), np.intp)
        for code in _used(batch.keys, is_dated):
            cells = batch.keys.cells[code]
            if (number := self._keys_of_cells.get(cells)) is None:
                row = int(batch.numbers[batch.keys.first[code]])
                number = self._keys_of_cells[cells] = self._new_key(cells, row)
            numbers[code], meters[code] = number, self.keys[number].meter
        return numbers[batch.keys.codes], meters[batch.keys.codes]

    def _new_key(self, cells: Sequence[Any], row: int) -> int:
        columns, ids = self._columns, list[str]()
        for column, cell in zip(columns.ids, cells, strict=False):
            try:
                ids.append(id_in(cell, self.guessed_encoding))
            except ValueError as error:
                if not ids:  # A further name that is damaged is not needed.
                    self._fault(row, cell_at(self._layout.titles, column), str(error))
                ids.append("" if ids else str(cell))
        texts = ["" if is_blank(cell) else str(cell).strip() for cell in cells[len(ids) :]]
        unit = "" if columns.unit is None else texts.pop()
        meter = self._meters.setdefault(ids[0], len(self._meters)) if ids and ids[0] else 0
        if ids and not ids[0]:  # Some exports describe the meter in the first row only.
            self._unnamed_row = self._unnamed_row or row
            if self.keys and not (unit or any(texts)):
                return 0
            ids = list(self.keys[0].ids) if self.keys else ids
        key = Key(tuple(ids), " ".join(filter(None, texts)), unit, meter)
        if self._key_numbers.setdefault(key, len(self.keys)) == len(self.keys):
            self.keys.append(key)
        if len(self._meters) > limits.MAX_METERS:
            raise InputError(limits.TOO_MANY_METERS)
        if len(self._keys_of_cells) > min(
            limits.MAX_REGISTERS * self.meter_count, 10 * limits.MAX_METERS
        ):
            raise InputError(Fault(row=row, message=limits.TOO_MANY_REGISTERS))
        return self._key_numbers[key]

    def _qualities(self, column: int, flags: Coded, is_dated: NDArray[np.bool_]) -> Integers:
        title, found = cell_at(self._layout.titles, column), np.zeros(len(flags.cells), np.intp)
        for code in _used(flags, is_dated):
            [cell] = flags.cells[code]
            found[code] = quality_of(title, cell)
            if found[code] == Quality.UNKNOWN and len(self._notes) < MAX_FAULTS:
                self._notes.append(
                    f"The flag {quote(str(cell).strip())} in the column {quote(title)} is not "
                    "known, so its values count as measured."
                )
        return found[flags.codes]

    def _extend_reach(self, times: Integers, values: NDArray[np.float64]) -> None:
        self._reach = np.pad(self._reach, (0, len(self._stamps) - len(self._reach)))
        reach = (~np.isnan(values) * np.arange(1, values.shape[1] + 1)).max(axis=1, initial=0)
        np.maximum.at(self._reach, times, reach)

    def _store(self, records: NDArray[Any], blocks: NDArray[np.uint16]) -> None:
        if (blocks[1:] < blocks[:-1]).any():
            order = np.argsort(blocks, kind="stable")
            records, blocks = np.take(records, order), blocks[order]
        numbers = self._spool.append(records)
        for first, after in _runs(blocks):
            self._blocks[int(blocks[first])].append(numbers[first:after])


def _used(coded: Coded, is_dated: NDArray[np.bool_]) -> Sequence[int]:
    """Return the codes that rows with a date have."""
    return range(len(coded.cells)) if is_dated.all() else np.unique(coded.codes[is_dated]).tolist()


def _runs(codes: NDArray[Any]) -> Iterator[tuple[int, int]]:
    """Yield where each run of equal codes begins and ends."""
    changes = (np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist()
    return pairwise([0, *changes, len(codes)] if len(codes) else [])
