"""Fees for being ready, which fall with declared unavailability and with failed delivery.

payment = fee x (share of the MW that is available) x (share of the ordered MWh that is delivered)
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.meters import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.settlement import Product
from flexclear.core.money import PRECISION

FEES: tuple[Product, ...] = ("reservation_fee", "availability")
_DECIMALS = 9


def settle_fees(session: Session, promises: Collection[str]) -> list[LineRow]:
    """Work out the fees for these promises again, and return those that change.

    The caller holds the payees' locks.
    """
    by_promise = defaultdict(list)
    for batch in in_batches(sorted(promises)):
        alike = select(LineRow).where(LineRow.promise.in_(batch)).order_by(LineRow.id)
        for line in session.scalars(alike.where(LineRow.status == "settled")):
            by_promise[line.promise].append(line)
    transfers: list[ledger.Transfer] = []
    for lines in by_promise.values():
        delivered = _delivered_share([line for line in lines if line.product not in FEES])
        options = [line for line in lines if line.product == "reservation_fee" and line.missing_mw]
        for fee in (line for line in lines if line.product in FEES):
            available = max(1 - _missing_mw(fee, options) / fee.ordered_mw, 0.0)
            share = round(delivered * available, _DECIMALS)
            payment = (fee.awarded * Decimal(str(share))).quantize(PRECISION)
            fee.delivered_mw = round(share * fee.ordered_mw, _DECIMALS) if share < 1 else None
            if change := payment - fee.payment:
                transfers.append((fee, "shortfall" if change < 0 else "correction", change))
                fee.payment = payment
    ledger.post(session, transfers)
    return [fee for fee, _, _ in transfers]


def _missing_mw(fee: LineRow, options: Sequence[LineRow]) -> float:
    """A contract also lacks what is missing of the options that calls have reserved of it."""
    if fee.product != "availability" or not options:
        return fee.missing_mw
    span = Span.of(fee.horizon, fee.period)
    overlaps = ((own.missing_mw, span.overlap(Span.of(own.horizon, own.period))) for own in options)
    return fee.missing_mw + sum(mw * quarters for mw, quarters in overlaps) / span.length


def _delivered_share(orders: Sequence[LineRow]) -> float:
    """An order that is within its tolerance counts as whole, and so does a promise without any."""
    ordered = sum(line.ordered_mw * line.period_minutes for line in orders)
    short = sum(
        short_mw * line.period_minutes
        for line in orders
        for short_mw in [round(line.ordered_mw - (line.delivered_mw or 0.0), _DECIMALS)]
        if short_mw > round(line.terms["tolerance"] * line.ordered_mw, _DECIMALS)
    )
    return 1 - short / ordered if ordered else 1.0
