"""Readings laid out as a row for each period, without the periods in which a value is missing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from math import gcd
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, refuse
from flexclear.core.files.spool import Spool
from flexclear.core.grid.years.readings import DAY_SECONDS, MAX_VALUES, Readings
from flexclear.core.grid.years.stamps import MAX_DAYS

MAX_LISTED_GAPS = 1000
_FIRST_DAY = date(1970, 1, 1)
_NO_ROWS = "there are no values"


@dataclass(frozen=True)
class Skipped:
    start: datetime
    end: datetime
    reason: str


@dataclass(frozen=True)
class Timeline:
    """These are the periods that have all their values. They are numbered from 0."""

    timezone: str
    period_minutes: int
    starts: Integers
    """These are in seconds since 1970."""
    skipped: list[Skipped]
    skipped_periods: int

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @cached_property
    def days(self) -> Integers:
        """This is each period's local day, counted from 1 January 1970."""
        return self._local // DAY_SECONDS

    @cached_property
    def minutes(self) -> Integers:
        """This is the local minute of the day in which each period starts."""
        return self._local % DAY_SECONDS // 60

    def start_of(self, period: int) -> datetime:
        return _instant(int(self.starts[period]))

    def day_of(self, period: int) -> date:
        return _FIRST_DAY + timedelta(days=int(self.days[period]))

    @cached_property
    def _local(self) -> Integers:
        """Offsets are looked up once a day, and for each period only where they change."""
        zone, starts = ZoneInfo(self.timezone), self.starts

        def offsets(instants: Integers) -> Integers:
            found = (datetime.fromtimestamp(at, zone).utcoffset() for at in instants.tolist())
            return np.array([(offset or timedelta()).total_seconds() for offset in found], np.intp)

        day = (starts - starts[0]) // DAY_SECONDS
        daily = offsets(starts[0] + DAY_SECONDS * np.arange(day[-1] + 2))
        offset, changes = daily[day], daily[day] != daily[day + 1]
        offset[changes] = offsets(starts[changes])
        return np.asarray(starts + offset)


def laid_out(readings: Readings, stand_ins: Callable[[Floats], Floats]) -> tuple[Timeline, Spool]:
    """Return the complete periods, and their values by period and series.

    Periods are as long as the finest file's step. `stand_ins` fills the cells that need no value.
    """
    days, series = sorted(readings.days), list(readings.series)
    step = gcd(*(file.step for file in readings.files))
    _refuse_if_large(readings, days, step)
    phase = int(readings.of_day(days[0])["start"][0]) % step
    values, starts, gaps = Spool(float, len(series)), list[Integers](), _Gaps(step)
    carried = np.zeros((0, len(series)))
    for day in range(days[0], days[-1] + 2):
        midnight, count = day * DAY_SECONDS + phase, DAY_SECONDS // step
        # An hourly value may hold into the next day, in a zone that is half an hour off UTC.
        table = np.full((count + 3600 // step, len(series)), np.nan)
        table[: len(carried)] = carried
        if day in readings.days:
            _fill(table, readings, readings.of_day(day), midnight, step)
        table, carried = table[:count], table[count:]
        is_empty, times = np.isnan(table).all(axis=1), midnight + step * np.arange(count)
        is_missing = np.isnan(table := stand_ins(table))
        is_whole = ~is_missing.any(axis=1)
        for at in np.flatnonzero(~is_whole).tolist():
            lacking = f"{series[int(is_missing[at].argmax())].place} has no value"
            gaps.note(int(times[at]), _NO_ROWS if is_empty[at] else lacking)
        values.append(table[is_whole])
        starts.append(times[is_whole])
    skipped = gaps.after(days[0] * DAY_SECONDS + phase)
    if not values.count:
        reasons = "; ".join(list(dict.fromkeys(gap.reason for gap in skipped))[:3])
        raise InputError(f"no period has a value in every series: {reasons}")
    missing = sum((gap.end - gap.start) // timedelta(seconds=step) for gap in skipped)
    zone, listed = readings.calendar.timezone, skipped[:MAX_LISTED_GAPS]
    return Timeline(zone, step // 60, np.concatenate(starts), listed, missing), values


def _refuse_if_large(readings: Readings, days: list[int], step: int) -> None:
    first, last = (_FIRST_DAY + timedelta(days=day) for day in (days[0], days[-1]))
    if (last - first).days > MAX_DAYS:
        raise InputError(f"the times run from {first} to {last}, and may span {MAX_DAYS:,} days")
    if len(days) * DAY_SECONDS // step * len(readings.series) > MAX_VALUES:
        raise InputError(f"the series times the periods may come to at most {MAX_VALUES:,}")


def _fill(table: Floats, readings: Readings, rows: NDArray[Any], midnight: int, step: int) -> None:
    """Write a day's values into their periods. Files may overlap where they agree."""
    first, offset = np.divmod(rows["start"] - midnight, step)
    refuse(_faults(readings, rows[offset != 0][:1], "lies between the periods of the other files"))
    lengths = np.array([file.step // step for file in readings.files])[rows["file"]]
    if lengths.max() > 1:
        rows, begins = np.repeat(rows, lengths), np.repeat(lengths.cumsum() - lengths, lengths)
        first = np.repeat(first, lengths) + np.arange(len(rows)) - begins
    _, earliest = np.unique(first * table.shape[1] + rows["series"], return_index=True)
    table[first[earliest], rows["series"][earliest]] = rows["value"][earliest]
    differs = table[first, rows["series"]] != rows["value"]
    refuse(_faults(readings, rows[differs][:MAX_FAULTS], "differs from an earlier one"))


def _faults(readings: Readings, rows: NDArray[Any], problem: str) -> Iterator[Fault]:
    series = list(readings.series) if len(rows) else []
    for row in rows:
        place, time = series[row["series"]].place, readings.calendar.written(int(row["start"]))
        message = f"the value of {place} for {time} {problem}"
        yield Fault(file=readings.files[row["file"]].name, row=int(row["row"]), message=message)


class _Gaps:
    """This joins skipped periods into stretches that have one reason."""

    def __init__(self, step: int) -> None:
        self._step = timedelta(seconds=step)
        self._found: list[Skipped] = []

    def note(self, seconds: int, reason: str) -> None:
        start, found = _instant(seconds), self._found
        end = start + self._step
        if found and found[-1].end == start and found[-1].reason == reason:
            start = found.pop().start
        found.append(Skipped(start, end, reason))

    def after(self, midnight: int) -> list[Skipped]:
        """Leave out the time from this midnight to the first value, and that after the last."""
        return [
            gap
            for gap in self._found[:-1]
            if (gap.start, gap.reason) != (_instant(midnight), _NO_ROWS)
        ]


def _instant(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
