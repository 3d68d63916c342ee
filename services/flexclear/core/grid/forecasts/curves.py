"""One place's values as a file lists them, and the stretch of time for which each holds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault
from flexclear.core.grid.forecasts.places import Place
from flexclear.core.grid.forecasts.times import Calendar, RowTime
from flexclear.core.tables.synonyms import repeated_time

Seconds = NDArray[np.int64]

_STEPS_SECONDS = (300, 600, 900, 1800, 3600)
_LEAST_COVER_SECONDS = 20 * 3600
"""Fewer stamps than fill most of a day do not show a step: each of them is one period."""


@dataclass(frozen=True)
class Curve:
    """A curve has a place's values in the order of the file. An empty cell is NaN."""

    place: Place
    column: str
    """Faults of the curve name this column."""
    rows: Sequence[int]
    times: Sequence[RowTime]
    p_mw: Floats
    q_mvar: Floats

    def fault(self, position: int, message: str) -> Fault:
        return Fault(row=self.rows[position], column=self.column, message=message)


@dataclass(frozen=True)
class Spans:
    """Each value of a curve holds from its start to its end."""

    starts: Seconds
    ends: Seconds
    step: int
    """The values follow each other at so many seconds."""
    has_ends: bool
    """The file itself says where the values end."""
    doubts: dict[int, str]
    """The times at these positions could be either of two instants, for the reason given."""


def spans_of(times: Sequence[RowTime], calendar: Calendar) -> Spans:
    anchors, doubts = _anchors(times, calendar)
    step = _step(anchors, 60 * calendar.period_minutes)
    starts, ends = [], []
    for time, anchor in zip(times, anchors, strict=True):
        start = anchor if time.starts else anchor - step
        starts.append(start)
        later = [end for end in time.ends if end > start] if time.starts else [anchor]
        ends.append(later[0] if later else start + step)
    has_ends = any(time.ends for time in times)
    return Spans(np.array(starts), np.array(ends), step, has_ends, doubts)


def _anchors(times: Sequence[RowTime], calendar: Calendar) -> tuple[list[int], dict[int, str]]:
    """Return each row's start, or its end if it has none.

    When the clocks go back, only the order of that day's rows tells its two like hours apart.
    """
    choices = [time.starts or time.ends for time in times]
    if not any(time.starts for time in times):
        choices = _ends_before_the_change(choices)
    anchors = [choice[0] for choice in choices]
    repeats = defaultdict(list)
    for position, choice in enumerate(choices):
        if len(choice) > 1:
            repeats[choice].append(position)
    if not repeats:
        return anchors, {}
    certain = [choice[0] for choice in choices if len(choice) == 1]
    doubts = {}
    for choice, positions in repeats.items():
        day = calendar.horizon(calendar.local(choice[0]).date())
        first, last = day.start.timestamp(), day.end.timestamp()
        of_day = [instant for instant in certain if first < instant < last]
        rises, falls = (of_day == sorted(of_day, reverse=reverse) for reverse in (False, True))
        if len(positions) == 1 or not (rises or falls):
            doubts[positions[0]] = repeated_time(calendar.local(choice[0]))
        for position in positions[1:] if rises else positions[:-1]:
            anchors[position] = choice[1]
    return anchors, doubts


def _ends_before_the_change(choices: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Mend ends that give the moment at which the clocks go back as 03:00, and not as 02:00.

    Such a file has 02:00 once, which is then the earlier one, and 03:00 twice.
    """
    counts, meant = Counter(choices), dict[tuple[int, ...], tuple[int, ...]]()
    for choice, count in counts.items():
        if len(choice) > 1 and count == 1:
            earlier, change = choice
            hour_after = change + (change - earlier)
            if counts[hour_after,] == 2:
                meant |= {choice: (earlier,), (hour_after,): (change, hour_after)}
    return [meant.get(choice, choice) for choice in choices]


def _step(anchors: Sequence[int], period_seconds: int) -> int:
    distances = Counter(later - earlier for earlier, later in pairwise(sorted(set(anchors))))
    step, count = max(distances.items(), key=lambda item: item[1], default=(0, 0))
    is_regular = step in _STEPS_SECONDS and step * count >= _LEAST_COVER_SECONDS
    return step if is_regular else period_seconds
