"""How high and how low a baseline can be believed, by a resource's size and history.

    highest = the highest reading within two hours of that time, on the 70 days before
              + margin x the resource's power

The lowest follows alike. With readings on fewer than five days, only the size sets a bound.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.slots import quarters_back, whole_day
from flexclear.chassis.settlement.spans import Span
from flexclear.core.arrays import Floats

NEAR_QUARTERS = 8
"""Readings within so many quarter-hours of a time of the clock speak for that time."""
LEAST_DAYS = 5
"""Fewer days of readings say too little about what a site can do."""
TIMES_ITS_POWER = 10
"""A meter also shows the loads that are not flexible, but seldom more than so many times those."""


class Bounds(NamedTuple):
    """These are the lowest and the highest net load that can be believed, by quarter-hour."""

    lowest: Curve
    highest: Curve


def bounds_on_day(
    sources: Sequence[Curve], day: date, timezone: str, margin_mw: float, most_mw: float
) -> Bounds:
    """The last of the `sources` that has enough days sets a bound, and otherwise `most_mw` does."""
    span = whole_day(day, timezone)
    lowest, highest = np.full(span.length, -most_mw), np.full(span.length, most_mw)
    for source in sources:
        earlier = _earlier_days(source, span.widened(NEAR_QUARTERS, NEAR_QUARTERS), day, timezone)
        is_known = (~np.isnan(earlier[:, NEAR_QUARTERS:-NEAR_QUARTERS])).sum(axis=0) >= LEAST_DAYS
        if is_known.any():
            highest = np.where(is_known, _extreme_nearby(np.fmax, earlier) + margin_mw, highest)
            lowest = np.where(is_known, _extreme_nearby(np.fmin, earlier) - margin_mw, lowest)
    return Bounds(Curve.of(span.first, lowest), Curve.of(span.first, highest))


def _earlier_days(source: Curve, span: Span, day: date, timezone: str) -> Floats:
    """Return the readings by earlier day and quarter-hour of this span."""
    places = np.array(span.quarters) - quarters_back(day, timezone)[:, None] - source.first
    # The hours after yesterday's midnight are the day's own, which its orders have moved.
    is_earlier = (places >= 0) & (places < whole_day(day, timezone).first - source.first)
    return np.where(is_earlier, source.mw.take(places, mode="clip"), np.nan)


def _extreme_nearby(extreme: np.ufunc, by_day: Floats) -> Floats:
    windows = sliding_window_view(extreme.reduce(by_day, axis=0), 2 * NEAR_QUARTERS + 1)
    return np.asarray(extreme.reduce(windows, axis=1))
