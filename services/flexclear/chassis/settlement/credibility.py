"""How high and how low a nominated baseline can be believed, by a resource's size and history.

    highest = the highest reading within two hours of that time, on the 70 days before
              + margin x the resource's power

The lowest follows alike. With readings on fewer than five days, only the size sets a bound.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import READINGS, VOUCHED, Meters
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


class Credibility:
    def __init__(self, meters: Meters, meter: str, span: Span | None = None) -> None:
        """`meters`, and any `span` of them, must reach back as far as a baseline may look."""
        # The aggregator's own readings cannot widen what the DSO's have shown.
        self._sources = [meters.curve(meter, ranking, span) for ranking in (READINGS, VOUCHED)]

    def on_day(self, day: date, timezone: str, power_mw: float, margin: float) -> Bounds:
        span = whole_day(day, timezone)
        highest = np.full(span.length, TIMES_ITS_POWER * power_mw)
        lowest, margin_mw = -highest, margin * power_mw
        for source in (source for source in self._sources if not np.isnan(source.mw).all()):
            earlier = _earlier_days(
                source, span.widened(NEAR_QUARTERS, NEAR_QUARTERS), day, timezone
            )
            days_known = (~np.isnan(earlier[:, NEAR_QUARTERS:-NEAR_QUARTERS])).sum(axis=0)
            is_known = days_known >= LEAST_DAYS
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
