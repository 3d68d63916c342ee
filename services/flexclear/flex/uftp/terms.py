"""UFTP's terms in the platform's. Power is whole watts, positive for consumption."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from typing import Any

from pydantic import ValidationError
from xsdata.models.datatype import XmlDate, XmlDuration

from flexclear.contracts.flex.clearing import Direction
from flexclear.core.time import Horizon

WATTS_PER_MW = 1_000_000
EXPIRY = "ExpirationDateTime out of bounds"
"""The specification gives this reason for an offer that does not last long enough."""
_MOST_WATTS = 10**11


class RejectionError(Exception):
    """A valid message is answered with Rejected. The specification's reason comes first."""

    def __init__(self, *reasons: str) -> None:
        super().__init__("; ".join(reasons))


def direction_of(watts: int) -> Direction:
    return "up" if watts < 0 else "down"


def watts_of(mw: float) -> int:
    return round(mw * WATTS_PER_MW)


def spread(watts: int, weights: Sequence[float]) -> list[int]:
    """Divide watts by these weights, into whole parts that add up exactly."""
    total = math.fsum(weights)
    marks = [round(watts * so_far / total) for so_far in accumulate(weights[:-1], initial=0.0)]
    return [high - low for low, high in pairwise([*marks, watts])]


def day_fields(horizon: Horizon) -> dict[str, Any]:
    return {
        "isp_duration": XmlDuration(f"PT{horizon.period_minutes}M"),
        "time_zone": horizon.timezone,
        "period": XmlDate.from_date(horizon.day),
    }


def horizon_of(message: Any) -> Horizon:
    length = message.isp_duration
    minutes = 60 * (length.hours or 0) + (length.minutes or 0) + (length.seconds or 0) / 60
    is_within_a_day = not (length.negative or length.days or length.months or length.years)
    if minutes not in (15, 30, 60) or not is_within_a_day:
        raise RejectionError("ISP duration rejected", "it should be 15, 30 or 60 minutes")
    day = f"{message.period.year:04}-{message.period.month:02}-{message.period.day:02}"
    try:
        return Horizon(day=day, timezone=message.time_zone, period_minutes=int(minutes))
    except ValidationError as error:
        is_day = error.errors()[0]["loc"] == ("day",)
        raise RejectionError("Period out of bounds" if is_day else "TimeZone rejected") from None


def expiry_of(offer: Any) -> datetime:
    try:
        return datetime.fromisoformat(offer.expiration_date_time)
    except ValueError:
        raise RejectionError(EXPIRY, "it is not a time") from None


def check_same_day(given: Horizon, wanted: Horizon) -> None:
    for differs, reason in (
        (given.day != wanted.day, "Reference Period mismatch"),
        (given.period_minutes != wanted.period_minutes, "ISP duration rejected"),
        ((given.start, given.end) != (wanted.start, wanted.end), "TimeZone rejected"),
    ):
        if differs:
            raise RejectionError(reason, f"the call is for {wanted.label}")


def by_period(isps: Iterable[Any], horizon: Horizon, field: str = "power") -> dict[int, Any]:
    """Return a field of the ISPs by period. An ISP is UFTP's period, and also counts from 1."""
    values, count = {}, horizon.period_count
    for isp in isps:
        duration = getattr(isp, "duration", 1)
        if not 1 <= isp.start <= isp.start + duration - 1 <= count:
            raise RejectionError("ISPs out of bounds", f"{horizon.day} has the ISPs 1 to {count}")
        if abs(value := getattr(isp, field)) > _MOST_WATTS:
            raise RejectionError("Power value rejection", f"ISP {isp.start} is not plausible")
        for period in range(isp.start, isp.start + duration):
            if period in values:
                raise RejectionError("ISP conflict", f"ISP {period} is given twice")
            values[period] = value
    return values
