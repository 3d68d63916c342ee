"""What a delivery is worth."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from flexclear.core.money import payment
from flexclear.core.settlement_terms import SettlementTerms as SettlementTerms

_DECIMALS = 9


@dataclass(frozen=True)
class Delivery:
    mw: float
    payment: Decimal
    penalty: Decimal
    paid_mw: float
    """The tolerance and the payment curve make the price due for so many MW."""
    waived: Decimal
    """So much of that price is not paid, since it needed no real move."""
    penalised_mw: float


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
    if is_whole or terms.payment_curve is None:
        paid_mw = ordered_mw if is_whole else delivered
    else:
        share = terms.paid_share(round(delivered / ordered_mw, _DECIMALS))
        paid_mw = round(share * ordered_mw, _DECIMALS)
    waived, left_mw = Decimal(0), paid_mw
    for waiver in waivers:
        waived_mw = min(waiver.mw, left_mw)
        waived += payment(waived_mw, hours, max(price_per_mwh - waiver.price_per_mwh, 0.0))
        if not (left_mw := left_mw - waived_mw):
            break
    penalised_mw = 0.0 if is_whole else shortfall
    return Delivery(
        mw=delivered,
        payment=payment(paid_mw, hours, price_per_mwh) - waived,
        penalty=payment(shortfall, hours, terms.penalty_per_mwh) if penalised_mw else Decimal(0),
        paid_mw=paid_mw,
        waived=waived,
        penalised_mw=penalised_mw,
    )
