"""From times as they are written to UTC intervals: day order, clock changes and resolution."""

import calendar
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import groupby, pairwise

import numpy as np

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.scenarios.engine.reading.stamps import DAY, Stamp
from flexclear.scenarios.engine.series import Floats, Seconds, Series, stamp

_RUN = 6  # equal steps in a row that show a resolution, and not gaps


@dataclass(frozen=True)
class Reading:
    """One row of one series."""

    row: int
    when: Stamp
    value: float
    ordinal: int | None = None
    """The number of the hour or period in its day, where the file gives no time."""


@dataclass(frozen=True)
class Clock:
    """What is known of how a file tells the time."""

    zone: tzinfo | None
    date_order: str | None
    marks_ends: bool = False
    """Each time is the end of its interval."""
    typical_year: bool = False
    """Each month is taken from another year."""


def to_series(readings: Sequence[Reading], clock: Clock, notes: list[str]) -> Series:
    days = _days(readings, clock, notes)
    if clock.zone is None and (plain := next((r for r in readings if r.when.offset is None), None)):
        message = "the times have no zone: set timezone, for example to UTC or Europe/Berlin"
        raise InputError(Fault(row=plain.row, message=message))
    zone = clock.zone or UTC
    if readings[0].ordinal is not None:
        readings = _timed(readings, days, zone, notes)
    walls = [
        datetime.combine(day, time()) + timedelta(seconds=reading.when.seconds or 0)
        for reading, day in zip(readings, days, strict=True)
    ]
    steps = Counter((later > earlier) - (later < earlier) for earlier, later in pairwise(walls))
    if steps[-1] > steps[1]:  # newest first
        readings, walls = readings[::-1], walls[::-1]
    points = _unique(_instants(readings, walls, zone, notes), notes)
    if not points:
        raise InputError("the file has no values")
    starts = np.array(list(points), np.int64)
    values = np.array([reading.value for reading in points.values()])
    if clock.marks_ends and readings[0].ordinal is None:
        notes.append("Each time is taken as the end of its interval.")
        return _ending(starts, values)
    stated = np.array([60 * (reading.when.minutes_long or 0) for reading in points.values()])
    return Series.of_intervals(starts, starts + _lengths(starts, stated), values)


def _days(readings: Sequence[Reading], clock: Clock, notes: list[str]) -> list[date]:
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


def _is_day_first(readings: Sequence[Reading], stated: str | None) -> bool:
    doubtful = [r for r in readings if r.when.unordered and r.when.month != r.when.day]
    if stated or not doubtful:
        return stated == "dmy"
    if any(max(reading.when.month, reading.when.day) > 12 for reading in doubtful):
        return sum((r.when.month > 12) - (r.when.day > 12) for r in doubtful) > 0
    first = doubtful[0]
    written = f"{first.when.month:02}/{first.when.day:02}/{first.when.year}"
    message = f"{written} could start with the day or the month: set date_order to dmy or mdy"
    raise InputError(Fault(row=first.row, message=message))


def _timed(
    readings: Sequence[Reading], days: list[date], zone: tzinfo, notes: list[str]
) -> list[Reading]:
    """Times for numbered hours or periods.

    On a clock-change day, some files count the periods that pass and others go by the clock.
    """
    numbers: dict[date, list[int]] = defaultdict(list)
    for reading, day in zip(readings, days, strict=True):
        numbers[day].append(reading.ordinal or 0)
    first = min(1, *map(min, numbers.values()))
    count = max(map(max, numbers.values())) + 1 - first
    length = next((s for s in (3600, 1800, 900, 600, 300) if count * s <= DAY + 3600), None)
    if length is None:
        raise InputError(f"a day cannot have {count} periods")
    notes.append(f"Periods are taken as {length // 60} minutes long, counted from {first}.")
    timed = []
    for reading, day in zip(readings, days, strict=True):
        midnight = datetime.combine(day, time(), zone)
        day_length = (midnight + timedelta(days=1)).timestamp() - midnight.timestamp()
        reach = (max(numbers[day]) + 1 - first) * length
        counts_on = day_length != DAY and reach != DAY and reach <= day_length
        seconds = ((reading.ordinal or 0) - first) * length
        if seconds >= DAY and not counts_on:
            message = f"{day} has no period {reading.ordinal} in {zone}"
            raise InputError(Fault(row=reading.row, message=message))
        shift = midnight.utcoffset() if counts_on else None
        offset = None if shift is None else int(shift.total_seconds())
        when = replace(reading.when, seconds=seconds, offset=offset, minutes_long=length // 60)
        timed.append(replace(reading, when=when))
    return timed


def _instants(
    readings: Sequence[Reading], walls: list[datetime], zone: tzinfo, notes: list[str]
) -> list[tuple[int, Reading]]:
    """Of a time that the clock shows twice, the first row is summer time and the second winter."""
    instants, seen, turned_back = [], Counter[datetime](), set()
    occurrences = Counter(walls)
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


def _lengths(starts: Seconds, stated: Seconds) -> Seconds:
    """Each interval's seconds. The resolution may change, and a longer step is then a gap."""
    steps = np.diff(starts)
    if not len(steps):
        return np.array([stated[0] or 3600])
    if stated.any():
        # Next to a clock change, a stated end is an hour out. Such a length stands alone.
        padded = np.pad(stated, 1)
        sound = (stated == padded[:-2]) | (stated == padded[2:])
        known = np.where(sound | (not sound.any()), stated, 0)
    else:
        runs = [(step, len(list(run))) for step, run in groupby(steps.tolist())]
        [(usual, _)] = Counter(sorted(steps.tolist())).most_common(1)
        usual = usual if len(steps) > 2 * _RUN else steps.min()
        settled = [step if step == usual or size >= _RUN else 0 for step, size in runs]
        known = np.append(np.repeat(settled, [size for _, size in runs]), 0)
        if np.mean(steps % steps.min() != 0) > 0.2 and usual < DAY - 3600:
            raise InputError("the times are irregular: a series needs a fixed resolution")
    latest = np.maximum.accumulate(np.where(known > 0, np.arange(len(known)), 0))
    lengths = np.where(known[latest] > 0, known[latest], known[np.flatnonzero(known)[0]])
    long_day = (lengths[:-1] == DAY) & (steps == DAY + 3600)
    return np.append(np.where(long_day, steps, np.minimum(lengths[:-1], steps)), lengths[-1])


def _ending(ends: Seconds, values: Floats) -> Series:
    lengths = _lengths(-ends[::-1], np.zeros_like(ends))[::-1]
    return Series.of_intervals(ends - lengths, ends, values)
