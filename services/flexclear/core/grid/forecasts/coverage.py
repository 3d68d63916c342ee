"""Curves as one value for each period, or the rows at which they overlap or have gaps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from functools import cache, cached_property, partial
from itertools import chain, islice

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import MAX_FAULTS, Fault, InputError
from flexclear.core.grid.forecasts.curves import Curve, Spans, spans_of
from flexclear.core.grid.forecasts.slots import Slots, days_touched
from flexclear.core.grid.forecasts.spreading import PlacePower, refuse_if_large
from flexclear.core.grid.forecasts.times import Calendar


@dataclass(frozen=True)
class _SlottedCurve:
    """A slotted curve knows which slots of the wanted days each of its values fills."""

    curve: Curve
    spans: Spans
    slots: Slots
    calendar: Calendar

    @cached_property
    def bounds(self) -> tuple[Integers, Integers]:
        return self.slots.covered(self.spans)

    @cached_property
    def order(self) -> Integers:
        """Return the positions of the values that are on a wanted day, in order of time."""
        first, after = self.bounds
        order = np.argsort(self.spans.starts, kind="stable")
        return order[(after > first)[order]]

    @cached_property
    def filled(self) -> Flags:
        size = len(self.slots.starts) + 1
        opened, closed = (np.bincount(side[self.order], minlength=size) for side in self.bounds)
        return np.cumsum(opened - closed)[:-1] > 0

    @cached_property
    def may_skip(self) -> bool:
        """Say whether the curve is by element and period, in which form any row may be left out."""
        return self.curve.place.kind == "element" and all(at.is_period for at in self.curve.times)

    def whole_days(self) -> Flags:
        return np.bincount(self.slots.days, ~self.filled) < 1

    def time_faults(self) -> Iterator[Fault]:
        """Yield the times that are in doubt, or that fall inside a period."""
        (first, after), order, spans = self.bounds, self.order, self.spans
        for position in spans.doubts.keys() & set(order.tolist()) if spans.doubts else ():
            yield self.curve.fault(position, spans.doubts[position])
        late = spans.starts[order] > self.slots.starts[first[order]]
        early = spans.ends[order] < self.slots.ends[after[order] - 1]
        for position, is_late in zip(order[late | early], late[late | early], strict=True):
            instant = int((spans.starts if is_late else spans.ends)[position])
            message = (
                f"{self.calendar.local(instant):%Y-%m-%d %H:%M:%S} is not on the boundary of a "
                f"period of {self.slots.seconds // 60} minutes in {self.calendar.timezone}"
            )
            yield self.curve.fault(position, message)

    def overlaps(self) -> Iterator[Fault]:
        curve, starts, ends = self.curve, self.spans.starts[self.order], self.spans.ends[self.order]
        reach = np.maximum.accumulate(ends)
        for at in np.flatnonzero(starts[1:] < reach[:-1]) + 1:
            earlier = self.order[np.searchsorted(reach, starts[at], side="right")]
            message = (
                f"{curve.place} already has a value for {self.calendar.written(int(starts[at]))}, "
                f"in row {curve.rows[earlier]}"
            )
            yield curve.fault(self.order[at], message)

    def gaps(self, needed_days: Flags) -> Iterator[Fault]:
        """Yield the empty cells, and what is missing between two values or on a needed day."""
        curve, written = self.curve, self.calendar.written
        for position in self.order[np.isnan(curve.p_mw[self.order])]:
            when = written(int(self.spans.starts[position]))
            yield curve.fault(position, f"there is a gap: {curve.place} has no value for {when}")
        if self.may_skip:
            return
        begun = np.logical_or.accumulate(self.filled)
        goes_on = np.logical_or.accumulate(self.filled[::-1])[::-1]
        missing = ((begun & goes_on) | needed_days[self.slots.days]) & ~self.filled
        by_time = np.argsort(self.spans.starts, kind="stable")
        starts = self.spans.starts[by_time]
        for start, end in self.slots.stretches(missing):
            following = by_time[min(int(np.searchsorted(starts, end)), len(starts) - 1)]
            lack = f"{curve.place} has no value from {written(start)} to {written(end)}"
            yield curve.fault(following, f"there is a gap: {lack}")

    def looks_stamped_at_ends(self) -> bool:
        """Say whether the stamps begin one step after midnight, and stop at a midnight."""
        spans, local = self.spans, self.calendar.local
        first, last = int(spans.starts.min()) - spans.step, int(spans.starts.max())
        return not spans.has_ends and local(first).time() == local(last).time() == time()

    def power(self) -> PlacePower:
        curve, (first, after) = self.curve, self.bounds
        positions = np.repeat(self.order, (after - first)[self.order])

        def by_period(values: Floats) -> Floats:
            by_slot = np.full(len(self.filled), np.nan)
            by_slot[self.filled] = values[positions]
            return self.slots.means(by_slot)

        fault = partial(curve.fault, 0)
        return PlacePower(curve.place, by_period(curve.p_mw), by_period(curve.q_mvar), fault)


class Coverage:
    """The coverage of a file says which periods its curves fill, on the days that are wanted."""

    def __init__(self, curves: Sequence[Curve], calendar: Calendar, may_be_ends: bool) -> None:
        self.calendar, self._may_be_ends = calendar, may_be_ends
        times = {id(curve.times): curve.times for curve in curves}  # a wide table's are shared
        spans = {key: spans_of(shared, calendar) for key, shared in times.items()}
        self.days_in_file = days_touched(spans.values(), calendar)
        days = [calendar.day] if calendar.day else self.days_in_file
        self.horizons = [calendar.horizon(day) for day in days]
        refuse_if_large(len(curves), self.horizons)
        slots = cache(partial(Slots, self.horizons))
        period = 60 * calendar.period_minutes
        self.curves = [
            _SlottedCurve(curve, own, slots(math.gcd(own.step, period)), calendar)
            for curve in curves
            for own in [spans[id(curve.times)]]
        ]
        self.is_whole: Flags = np.logical_or.reduce([curve.whole_days() for curve in self.curves])
        """On these days, at least one place has a value for every period."""

    def faults(self, with_gaps: bool) -> list[Fault]:
        """Return the faults of all curves. A row that could not be read would pass for a gap."""
        self._refuse_other_days()
        if faults := _first_faults(
            chain.from_iterable(curve.time_faults() for curve in self.curves)
        ):
            return faults
        # Among several days, the one that is wanted has to be whole, or else any one.
        lacks_whole_day = len(self.days_in_file) > 1 and not self.is_whole.any()
        needed = self.is_whole | lacks_whole_day
        gaps = (curve.gaps(needed) for curve in self.curves if with_gaps)
        return _first_faults(chain(*(curve.overlaps() for curve in self.curves), *gaps))

    def powers(self) -> list[PlacePower]:
        return [curve.power() for curve in self.curves]

    def days_to_keep(self, warn: Callable[[str], None]) -> list[date]:
        """Return the days without a ragged first or last one, and warn of all that is assumed."""
        self._warn_of_steps(warn)
        days = [horizon.day for horizon in self.horizons]
        if all(curve.may_skip for curve in self.curves):
            return days
        if not self.is_whole.any():
            warn(
                f"The schedule covers only a part of {days[0]}. In the other periods, the grid's "
                "own powers hold."
            )
            return days
        for day in (day for day, is_whole in zip(days, self.is_whole, strict=True) if not is_whole):
            warn(f"The file covers only a part of {day}, so that day is left out.")
        if absent := (days[-1] - days[0]).days + 1 - len(days):
            warn(f"The file skips {absent} of the days from {days[0]} to {days[-1]}.")
        return [day for day, is_whole in zip(days, self.is_whole, strict=True) if is_whole]

    def _refuse_other_days(self) -> None:
        days, first = self.days_in_file, self.curves[0]
        if self.calendar.day and self.calendar.day not in days:
            held = f"{days[0]} to {days[-1]}" if days[1:] else days[0]
            message = f"the schedule has no values for {self.calendar.day}, only for {held}"
            raise InputError(first.curve.fault(0, message))
        if self._may_be_ends and all(curve.looks_stamped_at_ends() for curve in self.curves):
            message = (
                "there is a gap: the stamps begin one step after midnight, and stop at a midnight. "
                "If they mark the ends of their periods, give their column the title end, or "
                "set stamps to end"
            )
            raise InputError(first.curve.fault(0, message))

    def _warn_of_steps(self, warn: Callable[[str], None]) -> None:
        period = self.calendar.period_minutes
        steps = {curve.spans.step // 60 for curve in self.curves if not curve.may_skip}
        for step in sorted(steps - {period}):
            effect = "are averaged over" if step < period else "are held for several"
            warn(f"Values in steps of {step} minutes {effect} periods of {period} minutes.")


def _first_faults(faults: Iterator[Fault]) -> list[Fault]:
    return list(islice(faults, MAX_FAULTS))
