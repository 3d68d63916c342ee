"""A period of a local day, and the same time of the clock on earlier days."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.chassis.settlement.spans import Span
from flexclear.core.arrays import Integers
from flexclear.core.day_kinds import LOOKBACK, comparable_days
from flexclear.core.time import Horizon


class Slot(NamedTuple):
    """A slot is one period of one horizon."""

    day: date
    timezone: str
    span: Span


@lru_cache(maxsize=2**15)
def slot_of(day: date, timezone: str, period_minutes: int, period: int) -> Slot:
    start = whole_day(day, timezone)
    length = period_minutes // 15
    return Slot(day, timezone, Span(start.first + (period - 1) * length, length))


@lru_cache(maxsize=2**12)
def whole_day(day: date, timezone: str) -> Span:
    horizon = Horizon.model_construct(day=day, timezone=timezone)
    return Span.between(horizon.start, horizon.end)


@lru_cache(maxsize=2**12)
def comparable_spans(slot: Slot, calendar: str | None) -> list[tuple[date, Span]]:
    """Return the slot's time of the clock on each comparable day that has it, the latest first."""
    clock = slot.span.start.astimezone(ZoneInfo(slot.timezone))
    starts = ((day, _on(day, clock)) for day in comparable_days(slot.day, calendar))
    return [
        (day, Span(Span.at(start, 0).first, slot.span.length)) for day, start in starts if start
    ]


@lru_cache(maxsize=2**10)
def quarters_back(day: date, timezone: str) -> Integers:
    """Return how many quarter-hours lie between noon of a day and noon of each earlier one."""
    days = (day - timedelta(days=back) for back in range(LOOKBACK.days + 1))
    noons = [datetime.combine(other, time(12), ZoneInfo(timezone)) for other in days]
    own, *earlier = (Span.at(noon, 0).first for noon in noons)
    return np.array([own - noon for noon in earlier])


def _on(day: date, clock: datetime) -> datetime | None:
    """Return the same time of the clock on another day, unless the clock skips it there."""
    instant = datetime.combine(day, clock.timetz()).astimezone(UTC)
    return instant if instant.astimezone(clock.tzinfo).time() == clock.time() else None
