"""The days of a forecast, cut finely enough for both its stamps and the market's periods."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.grid.forecasts.curves import Spans
from flexclear.core.grid.forecasts.times import Calendar
from flexclear.core.time import Horizon

MAX_DAYS = 366


def days_touched(all_spans: Iterable[Spans], calendar: Calendar) -> list[date]:
    """Return the local days on which any value holds."""
    stretches: set[tuple[int, int]] = set()
    for spans in all_spans:
        stretches.update(zip(spans.starts.tolist(), spans.ends.tolist(), strict=True))
    edges = {
        (calendar.local(start).date(), calendar.local(end - 1).date()) for start, end in stretches
    }
    days: set[date] = set()
    for first, last in edges:
        count = min((last - first).days, MAX_DAYS) + 1
        days.update(first + timedelta(days=later) for later in range(count))
        if len(days) > MAX_DAYS:
            raise InputError(f"a file may hold at most {MAX_DAYS} days")
    return sorted(days)


class Slots:
    """Slots are equal parts of the periods of some days, in order of time."""

    def __init__(self, horizons: Sequence[Horizon], seconds: int) -> None:
        starts, ends, periods, count = [], [], [], 0
        for horizon in horizons:
            first, last = round(horizon.start.timestamp()), round(horizon.end.timestamp())
            of_day = np.arange(first, last, seconds)
            starts.append(of_day)
            ends.append(np.minimum(of_day + seconds, last))
            periods.append(count + (of_day - first) // (60 * horizon.period_minutes))
            count += horizon.period_count
        self.seconds = seconds
        self.starts, self.ends = np.concatenate(starts), np.concatenate(ends)
        self.periods = np.concatenate(periods)
        """Each slot is in this period, counted from 0 through all the days."""
        self.days = np.repeat(np.arange(len(horizons)), [len(of_day) for of_day in starts])

    def covered(self, spans: Spans) -> tuple[Integers, Integers]:
        """Return the first slot that each value touches, and the one after its last."""
        first = np.searchsorted(self.ends, spans.starts, side="right")
        return first, np.searchsorted(self.starts, spans.ends, side="left")

    def means(self, values: Floats) -> Floats:
        """Return each period's mean, which is NaN if one of its slots is."""
        return np.bincount(self.periods, values) / np.bincount(self.periods)

    def stretches(self, marked: Flags) -> Iterator[tuple[int, int]]:
        """Yield the start and end of each unbroken run of marked slots."""
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
        for first, after in zip(edges[::2], edges[1::2], strict=True):
            yield int(self.starts[first]), int(self.ends[after - 1])
