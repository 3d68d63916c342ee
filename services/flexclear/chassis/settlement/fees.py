"""Fees for being ready, which fall with declared unavailability and with failed delivery.

payment = fee x (share of the MW that is available) x (share of the ordered MWh that is delivered)
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.plans import DELIVERED
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.settlement import Product
from flexclear.core.money import PRECISION

FEES: tuple[Product, ...] = ("reservation_fee", "availability")
_DECIMALS = 9
_IS_KNOWN = (LineRow.status == "settled") | ((LineRow.status == "open") & LineRow.lacks_baseline)
"""An order without a baseline counts as not delivered, or giving none would save the fee."""


def promises_tested_by(session: Session, orders: Sequence[LineRow]) -> set[str]:
    """Return the orders' own promises, and those of the contracts on their resources."""
    promises = {order.promise for order in orders}
    if named := [order for order in orders if order.is_named]:
        contracted = select(LineRow).filter_by(product="availability").where(_near(named))
        fees = session.scalars(contracted).all()
        promises.update(fee.promise for fee, _ in _on_same_resources(fees, named))
    return {promise for promise in promises if promise}


def settle_fees(session: Session, promises: Collection[str]) -> list[LineRow]:
    """Work out the fees for these promises again, and return those that change.

    The caller holds the payees' locks.
    """
    by_promise = defaultdict(list)
    for batch in in_batches(sorted(promises)):
        alike = select(LineRow).where(LineRow.promise.in_(batch)).order_by(LineRow.id)
        for line in session.scalars(alike.where(_IS_KNOWN)):
            by_promise[line.promise].append(line)
    transfers: list[ledger.Transfer] = []
    for lines in by_promise.values():
        own_orders = [line for line in lines if line.product not in FEES]
        delivered = min(_delivered_share(own_orders), _delivered_share(_in_windows(session, lines)))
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


def _in_windows(session: Session, lines: Sequence[LineRow]) -> list[LineRow]:
    """Return all orders on a contract's resources in its windows, whichever bid they came from.

    Otherwise a holder could underbid its own contract, which would then never be put to the test.
    """
    if not (fees := [line for line in lines if line.product == "availability"]):
        return []
    orders = select(LineRow).where(_near(fees), LineRow.product.in_(DELIVERED), _IS_KNOWN)
    pairs = _on_same_resources(fees, session.scalars(orders.order_by(LineRow.id)).all())
    return list(dict.fromkeys(order for _, order in pairs))


def _near(lines: Sequence[LineRow]) -> ColumnElement[bool]:
    days = [line.day for line in lines]
    payees = LineRow.payee_id.in_({line.payee_id for line in lines})
    return payees & LineRow.day.between(min(days), max(days))


def _on_same_resources(
    fees: Sequence[LineRow], orders: Sequence[LineRow]
) -> Iterator[tuple[LineRow, LineRow]]:
    """Pair each order with its payer's fees for the same time, direction and resources."""
    during = defaultdict(list)
    for fee in fees:
        for quarter in Span.of(fee.horizon, fee.period).quarters:
            during[fee.payer_id, fee.payee_id, fee.direction, quarter].append(fee)
    for order in orders if during else ():
        meters = set(order.meters)
        for quarter in Span.of(order.horizon, order.period).quarters:
            alike = during.get((order.payer_id, order.payee_id, order.direction, quarter), ())
            yield from ((fee, order) for fee in alike if not meters.isdisjoint(fee.meters))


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
