"""The distinct time stamps of one file, which are read together once all of them are known.

Only the whole column shows its step, its order, and whether 01/02/2027 starts with the day.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.core.arrays import Flags, Integers
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, refuse
from flexclear.core.grid.forecasts.sides import look_like_ends
from flexclear.core.grid.forecasts.times import TIME_COLUMNS, Calendar, RowTime, read_times
from flexclear.core.grid.years.iso_stamps import is_plain, plain_instants
from flexclear.core.tables.cells import Unreadable

MAX_DAYS = 1830
"""These are five years."""
STEP_MINUTES = (5, 10, 15, 30, 60)
_MAX_STAMPS = MAX_DAYS * 24 * 12
_LEAST_BATCH = 8000
"""So many stamps cover more than twelve days, and so show whether dates start with the day."""
_DAY = TIME_COLUMNS.index("day")


@dataclass(frozen=True)
class Numbered(RowTime):
    """This stands for a row's time until the stamps are read."""

    number: int = 0


@dataclass(frozen=True)
class Instants:
    """The arrays are by stamp, in seconds since 1970."""

    step: int
    first: Integers
    second: Integers
    """A local time that the clocks show twice starts here when the file comes to it again."""
    is_read: Flags


class Stamps:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._numbers: dict[tuple[Any, ...] | RowTime, int] = {}
        self._rows: list[int] = []
        self.zone, self.column = calendar.timezone, "start"
        self.may_be_ends = False
        """Neither the user nor a title says which side of its period a stamp marks."""

    def number(self, stamp: tuple[Any, ...] | RowTime, row: int) -> int:
        """Number a row's cells of `TIME_COLUMNS`, or a time that has been read already."""
        if (number := self._numbers.setdefault(stamp, len(self._rows))) == len(self._rows):
            self._rows.append(row)
            if number > _MAX_STAMPS:
                raise InputError(f"a file may have at most {_MAX_STAMPS:,} different times")
        return number

    def turn_to_ends(self) -> bool:
        """Take the stamps as ends if they have that shape, and say whether they have."""
        first = next(iter(self._numbers))
        if not self.may_be_ends or isinstance(first, RowTime):
            return False
        if not look_like_ends(self._times(), first[0], self.zone):
            return False
        self._numbers = {
            stamp if isinstance(stamp, RowTime) else (None, stamp[0], *stamp[2:]): number
            for stamp, number in self._numbers.items()
        }
        return True

    def instants(self, has_values: Flags) -> Instants:
        """Read the stamps. One without values may be anything, such as an hour that is skipped."""
        is_read, is_end = np.zeros((2, self.count), bool)
        anchors, lengths = np.zeros((self.count, 2), np.intp), Counter[int]()
        faults: list[Fault] = []
        for number, time in enumerate(self._times()):
            if isinstance(time, RowTime):
                given = time.starts or time.ends
                is_read[number], is_end[number] = True, not time.starts
                anchors[number] = given[0], given[-1]
                if time.starts and time.ends:
                    lengths[time.ends[0] - time.starts[0]] += 1
            elif has_values[number] and len(faults) < MAX_FAULTS:
                faults.append(self._fault(number, time.reason))
        refuse(faults)
        step = _step(lengths or Counter(np.diff(np.unique(anchors[is_read, 0])).tolist()))
        starts = (anchors - step * is_end[:, None])[is_read]
        phases, counts = np.unique(starts[:, 0] % step, return_counts=True)
        refuse(
            self._fault(number, f"this time is off the file's step of {step // 60} minutes")
            for number in np.flatnonzero(is_read)[starts[:, 0] % step != phases[counts.argmax()]]
        )
        if np.diff(starts[:, 0]).clip(-1, 1).sum() < 0:  # The newest row comes first.
            starts = starts[:, ::-1]
        first, second = np.zeros((2, self.count), np.intp)
        first[is_read], second[is_read] = starts.T
        return Instants(step, first, second, is_read)

    @property
    def count(self) -> int:
        return len(self._rows)

    def _times(self) -> Iterator[RowTime | Unreadable]:
        """Read some weeks at a time. The rows of one date stay together, for its last midnight."""
        batch: list[tuple[Any, ...]] = []
        for number, stamp in enumerate(self._numbers):
            is_full = min(len(batch), self.count - number) >= _LEAST_BATCH
            if isinstance(stamp, RowTime):
                yield from self._read(batch)
                yield stamp
                batch = []
                continue
            if is_full and (stamp[_DAY] is None or stamp[_DAY] != batch[-1][_DAY]):
                yield from self._read(batch)
                batch = []
            batch.append(stamp)
        yield from self._read(batch)

    def _read(self, batch: list[tuple[Any, ...]]) -> list[RowTime | Unreadable]:
        columns = dict(zip(TIME_COLUMNS, zip(*batch, strict=True), strict=False))
        given = [name for name, cells in columns.items() if cells.count(None) < len(cells)]
        if given in (["start"], ["end"]) and all(map(is_plain, columns[given[0]])):
            return list(self._read_plain(given[0], columns[given[0]]))
        return read_times(columns, self._calendar, self.zone) if batch else []

    def _read_plain(self, column: str, cells: Iterable[str]) -> Iterator[RowTime | Unreadable]:
        """Read ISO stamps quickly. One that names no instant takes the ordinary path."""
        zone = ZoneInfo(self.zone)
        for cell in cells:
            if instants := plain_instants(cell, zone):
                yield RowTime(instants, ()) if column == "start" else RowTime((), instants)
            else:
                yield from read_times({column: [cell]}, self._calendar, self.zone)

    def _fault(self, number: int, message: str) -> Fault:
        return Fault(row=self._rows[number], column=self.column, message=message)


def _step(seconds: Counter[int]) -> int:
    """Return the most frequent of the rows' lengths, or of the distances between them."""
    if not seconds:
        raise InputError("one time stamp does not show how long a period is: add a column end")
    if (step := max(sorted(seconds), key=seconds.__getitem__)) / 60 not in STEP_MINUTES:
        raise InputError(
            f"most rows are {step / 60:,g} minutes apart, but the step should be 5, 10, 15, 30 or "
            "60 minutes"
        )
    return step
