"""What is known of how a file tells the time, and the dates and times of day that follow."""

import calendar
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from itertools import pairwise

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.local_times import follow_each_other
from flexclear.core.series.resolution import offset_if_counted, period_lengths
from flexclear.core.series.series_format import StampSide
from flexclear.core.stamps import DAY, Stamp


@dataclass(frozen=True)
class RowStamp:
    """This is the time of one row, as it is written."""

    row: int
    when: Stamp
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
    side: StampSide | None = None
    """The times mark this side of their intervals, if the user or a title says so."""
    has_lengths: bool = False
    """The lengths of the intervals come from a column of their own, and not from ends."""
    typical_year: bool = False
    """Each month is taken from another year."""
    has_every_day: bool = False
    """The file is not one of sample days, so the order in which its dates follow on is meant."""


def dates_of(stamps: Sequence[RowStamp], clock: Clock, notes: list[str]) -> list[date]:
    """Return the date of each stamp. Only the whole column shows the order of day and month."""
    _refuse_leading_years(stamps)
    day_first = _is_day_first(stamps, clock)
    year = None
    if clock.typical_year and len({stamp.when.year for stamp in stamps}) > 1:
        year = stamps[0].when.year - calendar.isleap(stamps[0].when.year)
        notes.append(f"A typical year, whose months come from different years, is dated {year}.")
    days, faults = [], []
    for stamp in stamps:
        when = stamp.when
        month, day = (
            (when.day, when.month) if when.unordered and day_first else (when.month, when.day)
        )
        try:
            if not 1900 <= when.year <= 2200:
                raise ValueError
            days.append(date(year or when.year, month, day))
        except ValueError:
            message = f"day {day} of month {month} of {when.year} is no date from 1900 to 2200"
            faults.append(Fault(row=stamp.row, message=message))
    refuse(faults)
    return days


def _refuse_leading_years(stamps: Sequence[RowStamp]) -> None:
    """Refuse dates such as 24-01-15 and 24-01-16, which would be read as a year apart."""
    for earlier, later in pairwise(stamp for stamp in stamps if stamp.when.short_year):
        before, after = earlier.when, later.when
        if (before.month, before.day) == (after.month, after.day) and before.year != after.year:
            message = "the dates seem to start with the year: write it with four digits"
            raise InputError(Fault(row=later.row, message=message))


def _is_day_first(stamps: Sequence[RowStamp], clock: Clock) -> bool:
    stated = clock.date_order
    doubtful = [
        stamp for stamp in stamps if stamp.when.unordered and stamp.when.month != stamp.when.day
    ]
    if stated or not doubtful:
        return stated == "dmy"
    if any(max(stamp.when.month, stamp.when.day) > 12 for stamp in doubtful):
        return sum((stamp.when.month > 12) - (stamp.when.day > 12) for stamp in doubtful) > 0
    if clock.has_every_day:
        written_dates = {(stamp.when.year, stamp.when.month, stamp.when.day) for stamp in stamps}
        if follow_each_other(written_dates):
            return False
        if follow_each_other({(year, month, day) for year, day, month in written_dates}):
            return True
    first = doubtful[0]
    written = f"{first.when.month:02}/{first.when.day:02}/{first.when.year}"
    message = f"{written} could start with the day or the month: set date_order to dmy or mdy"
    raise InputError(Fault(row=first.row, message=message))


def with_times_of_day(
    stamps: Sequence[RowStamp], days: list[date], clock: Clock, notes: list[str]
) -> list[RowStamp]:
    """Give each numbered hour or period its time of day."""
    first = min(1, *(stamp.ordinal or 0 for stamp in stamps))
    zone = clock.zone or UTC
    places: dict[date, list[int]] = defaultdict(list)
    for stamp, day in zip(stamps, days, strict=True):
        places[day].append((stamp.ordinal or 0) - first)
    lengths = period_lengths(places, clock.period_minutes, clock.counts_hours)
    minutes = " and ".join(str(length // 60) for length in sorted(set(lengths.values())))
    notes.append(f"Periods are taken as {minutes} minutes long, counted from {first}.")
    offsets = {day: offset_if_counted(day, places[day], lengths[day], zone) for day in places}
    timed = []
    for stamp, day in zip(stamps, days, strict=True):
        seconds, offset = ((stamp.ordinal or 0) - first) * lengths[day], offsets[day]
        if seconds >= DAY and offset is None:
            raise InputError(
                Fault(row=stamp.row, message=f"{day} has no period {stamp.ordinal} in {zone}")
            )
        when = replace(stamp.when, seconds=seconds, offset=offset, minutes_long=lengths[day] // 60)
        timed.append(replace(stamp, when=when))
    return timed
