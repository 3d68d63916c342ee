"""The periods of a call in which a standing offer holds, and the block that it bids in one."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from flexclear.contracts.flex.api import Bid
from flexclear.contracts.flex.standing_offers import (
    DAY_MINUTES,
    StandingOffer,
    minute_of_day,
    weekday_numbers,
)
from flexclear.core.time import Horizon

_MOST_FEE = 1e9
_COPIED = {
    "direction", "price_per_mwh", "payback_factor", "activation_price_per_mwh",
    "resources", "portfolio", "area",
}  # fmt: skip


def local_minutes(horizon: Horizon, first_period: int) -> dict[int, int]:
    """Return the minute of the local day at which each period from this one on begins."""
    zone, periods = ZoneInfo(horizon.timezone), range(first_period, horizon.period_count + 1)
    starts = {period: horizon.start_of(period).astimezone(zone) for period in periods}
    return {period: 60 * start.hour + start.minute for period, start in starts.items()}


def periods_of(offer: StandingOffer, horizon: Horizon, minutes: dict[int, int]) -> list[int]:
    """Return those of these periods that lie wholly within the offer's times.

    The weekdays and dates are those on which its times begin, so a night counts to its evening.
    """
    begin, end = minute_of_day(offer.from_time), minute_of_day(offer.to_time)
    end += DAY_MINUTES if end <= begin else 0
    weekdays, first, last = weekday_numbers(offer.weekdays), offer.first_day, offer.last_day
    windows = [
        (begin - back * DAY_MINUTES, end - back * DAY_MINUTES)
        for back in (0, 1)
        for day in [horizon.day - timedelta(days=back)]
        if day.weekday() in weekdays and (first or date.min) <= day <= (last or date.max)
    ]
    return [
        period
        for period, minute in minutes.items()
        if any(low <= minute and minute + horizon.period_minutes <= high for low, high in windows)
    ]


def bid_id(offer: StandingOffer, period: int) -> str:
    return f"standing/{offer.id}/{period}"


def block_of(offer: StandingOffer, horizon: Horizon, period: int, mw: float) -> Bid:
    payback = {}
    if offer.payback_minutes:
        length = max(offer.payback_minutes // horizon.period_minutes, 1)
        payback = {"payback_from": period + 1, "payback_to": period + length}
    fee = offer.reservation_fee_per_mwh
    return Bid(
        id=bid_id(offer, period),
        period=period,
        quantity_mw=mw,
        **offer.model_dump(include=_COPIED),
        **payback,
        reservation_fee=fee and min(round(fee * mw * horizon.period_hours, 4), _MOST_FEE),
    )
