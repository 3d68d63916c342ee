"""The periods of a horizon, counted without the methods that the optimisers call."""

import math
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from flexclear.core.time import Horizon


def count_periods(horizon: Horizon) -> int:
    seconds = _midnight(horizon, days_later=1) - _midnight(horizon)
    return math.ceil(seconds / (60 * horizon.period_minutes))


def day_numbers(horizon: Horizon, periods: int) -> list[int]:
    """Give each period a number that those of the same local day share."""
    zone = ZoneInfo(horizon.timezone)
    first = _midnight(horizon)
    seconds = 60 * horizon.period_minutes
    return [datetime.fromtimestamp(first + at * seconds, zone).toordinal() for at in range(periods)]


def _midnight(horizon: Horizon, days_later: int = 0) -> float:
    day = horizon.day + timedelta(days=days_later)
    return datetime.combine(day, time(), ZoneInfo(horizon.timezone)).timestamp()
