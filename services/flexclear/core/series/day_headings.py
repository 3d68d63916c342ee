"""Tables that write a date only once, in the first row of its day or in a row above it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from flexclear.core.series.layout import SAMPLE_ROWS, cell_at
from flexclear.core.stamps import parse_stamp, parse_time_of_day
from flexclear.core.tables.cells import Row, is_blank

_DATE_COLUMNS_WITHIN = 4
_BEFORE_CLOCK = re.compile(r"[ T](?=\d\d?:\d\d)")


@dataclass(frozen=True)
class _Day:
    first: int
    """The row at this position has the date."""
    times: list[int] = field(default_factory=list)
    """The rows at these positions follow it, and have only a time of day."""


def with_every_date(rows: list[Row]) -> list[Row]:
    """Repeat each day's date in its other rows. Any other table is returned as it is."""
    for date_column in range(_DATE_COLUMNS_WITHIN):
        for time_column in (date_column, date_column + 1):
            days = list(_days(rows[:SAMPLE_ROWS], date_column, time_column))
            if sum(len(day.times) for day in days) > len(days):
                return _filled(rows, date_column, time_column)
    return rows


def _days(rows: Sequence[Row], date_column: int, time_column: int) -> Iterator[_Day]:
    """Yield each row with a date, and the rows without one that come straight after it."""
    day = None
    for at, (_, cells) in enumerate(rows):
        date = cell_at(cells, date_column)
        has_no_date = time_column == date_column or is_blank(date)
        if day and has_no_date and parse_time_of_day(cell_at(cells, time_column)):
            day.times.append(at)
        elif not all(map(is_blank, cells)):
            if day:
                yield day
            day = _Day(at) if parse_stamp(date) else None
    if day:
        yield day


def _filled(rows: list[Row], date_column: int, time_column: int) -> list[Row]:
    days = list(_days(rows, date_column, time_column))
    headings = {day.first for day in days if _is_heading(rows[day.first][1], date_column)}
    timed = [day.times if day.first in headings else [day.first, *day.times] for day in days]
    clocks = [[_seconds(cell_at(rows[at][1], time_column)) for at in own] for own in timed]
    begin_with_end = _begin_with_their_end(clocks)
    filled = list(rows)
    for day, positions, seconds in zip(days, timed, clocks, strict=True):
        date = rows[day.first][1][date_column]
        for at in positions:
            cells = list(rows[at][1])
            is_end = begin_with_end and at == positions[0] and seconds[0] == 0
            if time_column != date_column:
                cells[date_column] = date
                if is_end:
                    cells[time_column] = "24:00"
            elif is_end or at != day.first:
                clock = "24:00" if is_end else cells[time_column]
                cells[date_column] = f"{_BEFORE_CLOCK.split(str(date))[0]} {clock}"
            filled[at] = (rows[at][0], cells)
    return [row for at, row in enumerate(filled) if at not in headings]


def _is_heading(cells: Sequence[Any], date_column: int) -> bool:
    return all(map(is_blank, cells[date_column + 1 :]))


def _seconds(cell: object) -> int | None:
    found = parse_time_of_day(cell) or parse_stamp(cell)
    return found.seconds if found else None


def _begin_with_their_end(days: Sequence[Sequence[int | None]]) -> bool:
    """Say whether days run backwards from a 00:00 that stands for 24:00, as 00:00, 23:30, 23:00."""
    steps = [
        later - earlier
        for clocks in days
        for earlier, later in pairwise(clocks)
        if earlier and later
    ]
    run_backwards = 2 * sum(step < 0 for step in steps) > len(steps)
    return run_backwards and any(clocks[0] == 0 for clocks in days if len(clocks) > 1)
