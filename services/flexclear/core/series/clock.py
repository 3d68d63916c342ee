"""From times as they are written to UTC intervals: day order and clock changes."""

import calendar
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.series.resolution import (
    interval_lengths,
    offset_if_counted,
    period_lengths,
)
from flexclear.core.series.series import Seconds, Series, local_days, stamp
from flexclear.core.stamps import DAY, Stamp


@dataclass(frozen=True)
class Reading:
    """A reading is one row of one series."""

    row: int
    when: Stamp
    value: float
    ordinal: int | None = None
    """This is the number of the hour or period in its day, where the file gives no time."""


@dataclass(frozen=True)
class Clock:
    """A clock holds what is known of how a file tells the time."""

    zone: tzinfo | None
    date_order: str | None
    period_minutes: int | None
    """Numbered periods are this long, if the user states it."""
    counts_hours: bool = False
    """The numbered periods are called hours."""
    marks_ends: bool = False
    """Each time is the end of its interval."""
    typical_year: bool = False
    """Each month is taken from another year."""


def to_series(readings: Sequence[Reading], clock: Clock, notes: list[str]) -> Series:
    days = _days(readings, clock, notes)
    plain = next((reading for reading in readings if reading.when.offset is None), None)
    if clock.zone is None and plain:
        message = "the times have no zone: set timezone, for example to UTC or Europe/Berlin"
        raise InputError(Fault(row=plain.row, message=message))
    zone = clock.zone or UTC
    if readings[0].ordinal is not None:
        readings = _timed(readings, days, clock, notes)
    walls = [
        datetime.combine(day, time()) + timedelta(seconds=reading.when.seconds or 0)
        for reading, day in zip(readings, days, strict=True)
    ]
    walls = _on_the_mark(walls, notes)
    steps = Counter((later > earlier) - (later < earlier) for earlier, later in pairwise(walls))
    if steps[-1] > steps[1]:  # newest first
        readings, walls = readings[::-1], walls[::-1]
    ending = clock.marks_ends and readings[0].ordinal is None
    try:
        points = _unique(_instants(readings, walls, zone, notes), notes)
    except InputError:
        if not ending:
            raise
        # An end at a clock change may be written in the time that held until then.
        just_before = [wall - timedelta(seconds=1) for wall in walls]
        early = _instants(readings, just_before, zone, notes)
        points = _unique([(instant + 1, reading) for instant, reading in early], notes)
    if not points:
        raise InputError("the file has no values")
    starts = np.array(list(points), np.int64)
    values = np.array([reading.value for reading in points.values()])
    stated = np.array([60 * (reading.when.minutes_long or 0) for reading in points.values()])
    if ending:
        notes.append("Each time is taken as the end of its interval.")
        lengths = interval_lengths(-starts[::-1], stated, notes)[::-1]
        return Series.of_intervals(starts - lengths, starts, values)
    if len(starts) == 1 and not stated.any():
        [when] = (reading.when for reading in points.values())
        if (when.days_long or 0) > 1:
            raise InputError("the value is for more than a day: download a finer resolution")
        if when.days_long or when.seconds is None:
            return _daily(starts, values, zone)
    if len(starts) > 1 and not stated.any() and all(wall.time() == time() for wall in walls):
        return _daily(starts, values, zone)
    return Series.of_intervals(starts, starts + interval_lengths(starts, stated, notes), values)


def _on_the_mark(walls: list[datetime], notes: list[str]) -> list[datetime]:
    """Round times to five minutes if they drift by seconds, as a spreadsheet's or a logger's do."""
    if not any(wall.second for wall in walls):
        return walls
    errors = [(60 * wall.minute + wall.second + 150) % 300 - 150 for wall in walls]
    marks = [wall - timedelta(seconds=error) for wall, error in zip(walls, errors, strict=True)]
    # A few times share a mark when the clock goes back. Many do at a resolution of seconds.
    if max(map(abs, errors)) >= 60 or len(set(marks)) < 0.9 * len(set(walls)):
        return walls
    notes.append("Times that are seconds off a multiple of five minutes are rounded to it.")
    return marks


def _daily(starts: Seconds, values: Floats, zone: tzinfo) -> Series:
    if len(starts) > 1 and np.diff(starts).min() > DAY + 3600:
        raise InputError("the values are more than a day apart: download a finer resolution")
    count = round(np.ptp(starts) / DAY) + 1
    by_day = np.full(count, np.nan)
    by_day[np.round((starts - starts[0]) / DAY).astype(int)] = values
    return Series(local_days(int(starts[0]), count, zone), by_day)


def _days(readings: Sequence[Reading], clock: Clock, notes: list[str]) -> list[date]:
    _refuse_leading_years(readings)
    day_first = _is_day_first(readings, clock.date_order)
    year = None
    if clock.typical_year and len({reading.when.year for reading in readings}) > 1:
        year = readings[0].when.year - calendar.isleap(readings[0].when.year)
        notes.append(f"A typical year, whose months come from different years, is dated {year}.")
    days, faults = [], []
    for reading in readings:
        when = reading.when
        month, day = (
            (when.day, when.month) if when.unordered and day_first else (when.month, when.day)
        )
        try:
            if not 1900 <= when.year <= 2200:
                raise ValueError
            days.append(date(year or when.year, month, day))
        except ValueError:
            message = f"day {day} of month {month} of {when.year} is no date from 1900 to 2200"
            faults.append(Fault(row=reading.row, message=message))
    refuse(faults)
    return days


def _refuse_leading_years(readings: Sequence[Reading]) -> None:
    """Refuse dates such as 24-01-15 and 24-01-16, which would be read as a year apart."""
    for earlier, later in pairwise(reading for reading in readings if reading.when.short_year):
        before, after = earlier.when, later.when
        if (before.month, before.day) == (after.month, after.day) and before.year != after.year:
            message = "the dates seem to start with the year: write it with four digits"
            raise InputError(Fault(row=later.row, message=message))


def _is_day_first(readings: Sequence[Reading], stated: str | None) -> bool:
    doubtful = [
        reading
        for reading in readings
        if reading.when.unordered and reading.when.month != reading.when.day
    ]
    if stated or not doubtful:
        return stated == "dmy"
    if any(max(reading.when.month, reading.when.day) > 12 for reading in doubtful):
        return sum((reading.when.month > 12) - (reading.when.day > 12) for reading in doubtful) > 0
    first = doubtful[0]
    written = f"{first.when.month:02}/{first.when.day:02}/{first.when.year}"
    message = f"{written} could start with the day or the month: set date_order to dmy or mdy"
    raise InputError(Fault(row=first.row, message=message))


def _timed(
    readings: Sequence[Reading], days: list[date], clock: Clock, notes: list[str]
) -> list[Reading]:
    """Give each numbered hour or period its time of day."""
    first = min(1, *(reading.ordinal or 0 for reading in readings))
    zone = clock.zone or UTC
    places: dict[date, list[int]] = defaultdict(list)
    for reading, day in zip(readings, days, strict=True):
        places[day].append((reading.ordinal or 0) - first)
    lengths = period_lengths(places, clock.period_minutes, clock.counts_hours)
    minutes = " and ".join(str(length // 60) for length in sorted(set(lengths.values())))
    notes.append(f"Periods are taken as {minutes} minutes long, counted from {first}.")
    offsets = {day: offset_if_counted(day, places[day], lengths[day], zone) for day in places}
    timed = []
    for reading, day in zip(readings, days, strict=True):
        seconds, offset = ((reading.ordinal or 0) - first) * lengths[day], offsets[day]
        if seconds >= DAY and offset is None:
            raise InputError(
                Fault(row=reading.row, message=f"{day} has no period {reading.ordinal} in {zone}")
            )
        when = replace(
            reading.when, seconds=seconds, offset=offset, minutes_long=lengths[day] // 60
        )
        timed.append(replace(reading, when=when))
    return timed


def _instants(
    readings: Sequence[Reading], walls: list[datetime], zone: tzinfo, notes: list[str]
) -> list[tuple[int, Reading]]:
    """Convert local times to Unix times. Of a repeated time, the first row is summer time."""
    instants, seen, turned_back = [], Counter[datetime](), set()
    occurrences = Counter(walls)
    # A file that starts in the repeated hour and runs straight out of it starts in its second pass.
    opening = [wall for wall in walls[:70] if wall.date() == walls[0].date()]
    repeated = [
        wall
        for wall in opening
        if wall.replace(tzinfo=zone).utcoffset() != wall.replace(tzinfo=zone, fold=1).utcoffset()
    ]
    if repeated[:1] == opening[:1] and opening != repeated and opening == sorted(set(opening)):
        turned_back.add(walls[0].date())
    for previous, wall, reading in zip([walls[0], *walls], walls, readings, strict=False):
        if reading.when.offset is not None:
            instants.append((calendar.timegm(wall.timetuple()) - reading.when.offset, reading))
            continue
        early, late = (int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
        if early > late and not np.isnan(reading.value):
            message = (
                f"{wall:%Y-%m-%d %H:%M} does not exist in {zone}, where the clock skips it; if the "
                "file's clock never changes, set timezone to UTC or a fixed zone such as Etc/GMT-1"
            )
            raise InputError(Fault(row=reading.row, message=message))
        if early < late:
            if wall < previous:
                turned_back.add(wall.date())
            second = seen[wall] % 2 if occurrences[wall] > 1 else wall.date() in turned_back
            if occurrences[wall] == 1 and not second and wall.minute == 0:
                notes.append(f"{wall:%Y-%m-%d %H:%M} occurs once, and is taken as summer time.")
            seen[wall] += 1
            instants.append((late if second else early, reading))
        elif early == late:
            instants.append((early, reading))
    return instants


def _unique(instants: list[tuple[int, Reading]], notes: list[str]) -> dict[int, Reading]:
    points: dict[int, Reading] = {}
    faults = []
    for moment, reading in sorted(instants, key=lambda pair: pair[0]):
        other = points.setdefault(moment, reading)
        if np.isnan(other.value):
            points[moment] = reading
        elif other.value != reading.value and not np.isnan(reading.value):
            message = (
                f"{stamp(moment)} has another value in row {other.row}; is the timezone right?"
            )
            faults.append(Fault(row=reading.row, message=message))
    refuse(faults)
    if repeats := len(instants) - len(points):
        notes.append(f"{repeats} rows repeat others and are left out.")
    return points
