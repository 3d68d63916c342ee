"""How long a file's intervals are, where it does not say or says it wrongly."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from flexclear.core.errors import Fault, InputError
from flexclear.core.series.series import Seconds
from flexclear.core.stamps import DAY

_HOUR = 3600
_PERIOD_SECONDS = (3600, 1800, 900, 600, 300)
# Equal steps in a row that show a finer resolution, and that show a coarser one rather than gaps.
_FINER_RUN, _COARSER_RUN = 6, 24


def interval_lengths(starts: Seconds, stated: Seconds, notes: list[str]) -> Seconds:
    """Return each interval's seconds, from those `stated` (0 if none is) or from the steps."""
    steps = np.diff(starts)
    if not len(steps):
        return np.array([stated[0] or _HOUR])
    if (steps == steps[0]).all() and (not stated.any() or (stated == steps[0]).all()):
        return np.full(len(starts), steps[0])
    known = _sound(stated, steps) if stated.any() else _settled(steps)
    latest = np.maximum.accumulate(np.where(known > 0, np.arange(len(known)), 0))
    lengths = np.where(known[latest] > 0, known[latest], known[np.flatnonzero(known)[0]])
    if not stated.any() and lengths.min() < lengths.max():
        notes.append("The resolution changes within the file.")
    return np.append(np.minimum(lengths[:-1], steps), lengths[-1])


def _sound(stated: Seconds, steps: Seconds) -> Seconds:
    """Drop stated lengths that no neighbour confirms. At a clock change they are an hour out."""
    padded = np.pad(stated, 1)
    borne_out = (stated == padded[:-2]) | (stated == padded[2:]) | (stated == np.append(steps, 0))
    return np.where(borne_out, stated, 0) if stated[borne_out].any() else stated


def _settled(steps: Seconds) -> Seconds:
    """Return the resolution at each start where the steps show one, and 0 at the others."""
    if (steps == steps[0]).all():
        return np.full(len(steps) + 1, steps[0])
    grain = int(np.gcd.reduce(steps))
    if len(steps) <= 2 * _FINER_RUN and 4 * grain >= steps.min():
        return np.full(len(steps) + 1, grain)
    distinct, counts = np.unique(steps, return_counts=True)
    usual = int(distinct[counts.argmax()])
    if 3 * counts.max() < len(steps):
        raise InputError("the times are irregular: a series needs a fixed resolution")
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    sizes = np.diff(firsts, append=len(steps))
    known, current = [], 0
    for step, size in zip(steps[firsts].tolist(), sizes.tolist(), strict=True):
        if current and step > current:
            shows = size >= _COARSER_RUN
        else:
            shows = size >= _FINER_RUN or (usual % step == 0 and size > 1)
        current = step if shows else current
        known.append(step if shows else 0)
    return np.append(np.repeat(known, sizes), 0) if any(known) else np.full(len(steps) + 1, usual)


def period_lengths(
    places: Mapping[date, list[int]], minutes: int | None, called_hours: bool
) -> dict[date, int]:
    """Return each day's seconds per numbered period, judged by the days whose numbers fill them."""
    if minutes:
        return dict.fromkeys(places, 60 * minutes)

    def fitting(count: int) -> int:
        return next((length for length in _PERIOD_SECONDS if abs(count * length - DAY) <= _HOUR), 0)

    filling = {day: fitting(max(numbers) + 1) for day, numbers in sorted(places.items())}
    current = next(filter(None, filling.values()), _HOUR if called_hours else 0)
    lengths = {}
    for day, filled in filling.items():
        # A file may turn to shorter periods. A later day with few is incomplete.
        current = lengths[day] = min(filled or current, current)
        if not current or (max(places[day]) + 1) * current > DAY + _HOUR:
            message = f"the periods of {day} do not show how long they are: set period_minutes"
            raise InputError(Fault(message=message))
    return lengths


def offset_if_counted(day: date, places: list[int], length: int, zone: tzinfo) -> int | None:
    """Return midnight's offset from UTC, if a clock-change day's numbers count the periods.

    Other files go by the clock, and so skip a number or repeat one.
    """
    midnight = datetime.combine(day, time(), zone)
    day_length = (midnight + timedelta(days=1)).timestamp() - midnight.timestamp()
    reach = (max(places) + 1) * length
    if day_length == DAY or reach == DAY or reach > day_length or len(set(places)) < len(places):
        return None
    for place in set(range(min(places), max(places))) - set(places):
        wall = midnight + timedelta(seconds=place * length)
        if wall.timestamp() > wall.replace(fold=1).timestamp():
            return None
    return int((midnight.utcoffset() or timedelta()).total_seconds())
