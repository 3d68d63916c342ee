"""The interval of time for which each row of a series holds."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import InputError
from flexclear.core.series.clock import Clock, RowStamp
from flexclear.core.series.resolution import interval_lengths
from flexclear.core.series.series import Seconds, Series, local_days
from flexclear.core.series.timetable import Points, Timetable
from flexclear.core.stamps import DAY

_HOUR = 3600


def to_series(stamps: Sequence[RowStamp], values: Floats, clock: Clock, notes: list[str]) -> Series:
    """Make a series of rows that each have a time and a value."""
    if any(found.when.minutes_long for found in stamps):
        kept = [at for at, found in enumerate(stamps) if not found.when.days_long]
        if len(kept) < len(stamps) < 2 * len(kept):
            notes.append("Rows for whole days, among those for shorter intervals, are left out.")
            stamps, values = [stamps[at] for at in kept], values[kept]
    timetable, rows = Timetable(stamps, clock, notes), np.array([found.row for found in stamps])
    points = timetable.points(np.arange(len(stamps)), values, rows)
    if not len(points.instants):
        raise InputError("the file has no values")
    timetable.note_side(points)
    values, is_daily = values[points.positions], timetable.is_daily
    if len(values) == 1 and not points.stated.any():
        when = timetable.whens[points.positions[0]]
        if (when.days_long or 0) > 1:
            raise InputError("the value is for more than a day: download a finer resolution")
        is_daily = bool(when.days_long) or when.seconds is None
    if is_daily:
        return _daily(points, values, timetable.zone)
    return Series.of_intervals(*spans(points, notes), values)


def spans(points: Points, notes: list[str]) -> tuple[Seconds, Seconds]:
    """Return the start and the end of each point's interval."""
    instants = points.instants
    if points.are_ends:
        return instants - interval_lengths(-instants[::-1], points.stated[::-1], notes)[
            ::-1
        ], instants
    return instants, instants + interval_lengths(instants, points.stated, notes)


def _daily(points: Points, values: Floats, zone: tzinfo) -> Series:
    """Every row keeps its own instant. The zone only gives the edges that no row has."""
    instants = points.instants
    if len(instants) > 1 and np.diff(instants).min() > DAY + _HOUR:
        raise InputError("the values are more than a day apart: download a finer resolution")
    days = np.round((instants - instants[0]) / DAY).astype(int)
    by_day = np.full(days[-1] + 1, np.nan)
    by_day[days] = values
    local = local_days(int(instants[0]), len(by_day), zone, -1 if points.are_ends else 0)
    known = days + points.are_ends
    latest = np.maximum(np.searchsorted(known, np.arange(len(local)), side="right") - 1, 0)
    return Series(local + (instants - local[known])[latest], by_day)
