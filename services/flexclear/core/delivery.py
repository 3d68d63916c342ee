"""What a delivery is worth, and which days tell what would have happened without it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.model import NUMERIC, Model
from flexclear.core.money import payment

LOOKBACK = timedelta(days=70)
_DECIMALS = 9
_SATURDAY = 5


class SettlementTerms(Model):
    baseline: Literal["nominated", "history", "either"] = "either"
    """With `either`, a resource's history counts where nothing was nominated."""
    baseline_days: Annotated[int, Field(ge=1, le=20), NUMERIC] = 5
    """How many comparable days a baseline from history is the mean of."""
    tolerance: Annotated[float, Field(ge=0, lt=1), NUMERIC] = 0.0
    """A shortfall of up to this share of the order counts as full delivery."""
    penalty_per_mwh: Annotated[float, Field(ge=0, le=1e6), NUMERIC] = 0.0
    """On the whole shortfall, once it is beyond the tolerance."""


@dataclass(frozen=True)
class Delivery:
    mw: float
    payment: Decimal
    penalty: Decimal


@dataclass(frozen=True)
class Waiver:
    """So many MW of an order need no real move, and earn at most this price."""

    mw: float
    price_per_mwh: float


def settle(
    ordered_mw: float,
    moved_mw: float,
    hours: float,
    price_per_mwh: float,
    terms: SettlementTerms,
    waivers: Iterable[Waiver] = (),
) -> Delivery:
    """Pay for a move in the order's direction. A move the wrong way adds to the shortfall."""
    shortfall = round(ordered_mw - moved_mw, _DECIMALS)
    delivered = min(max(round(moved_mw, _DECIMALS), 0.0), ordered_mw)
    is_whole = shortfall <= round(terms.tolerance * ordered_mw, _DECIMALS)
    paid_mw = ordered_mw if is_whole else delivered
    paid = payment(paid_mw, hours, price_per_mwh)
    for waiver in waivers:
        waived_mw = min(waiver.mw, paid_mw)
        paid -= payment(waived_mw, hours, max(price_per_mwh - waiver.price_per_mwh, 0.0))
        paid_mw -= waived_mw
    penalty = Decimal(0) if is_whole else payment(shortfall, hours, terms.penalty_per_mwh)
    return Delivery(delivered, paid, penalty)


def comparable_days(day: date) -> Iterator[date]:
    """Yield earlier days of the same kind, working or weekend, the latest first."""
    for back in range(1, LOOKBACK.days + 1):
        earlier = day - timedelta(days=back)
        if (earlier.weekday() >= _SATURDAY) == (day.weekday() >= _SATURDAY):
            yield earlier
