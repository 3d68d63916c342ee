"""The flex study's cleared calls, entered in a statement as if all had been delivered."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from flexclear.chassis.settlement.statements import statement
from flexclear.contracts.flex.clearing import FullResult
from flexclear.contracts.settlement import Product, SettlementLine, StatementRow
from flexclear.core.time import Horizon

_SELLER = "aggregators"


def day_total(
    calls: Sequence[tuple[Product, FullResult]], day: Horizon, adjustment_price_per_mwh: float
) -> StatementRow:
    """Return what all aggregators get for these calls, each given with the product that it buys."""
    entries = (entry for product, result in calls for entry in _entries(product, result))
    lines = [_line(str(number), day, *entry) for number, entry in enumerate(entries)]
    *_, total = statement(_SELLER, lines, {line.id: adjustment_price_per_mwh for line in lines})
    return total


def _entries(product: Product, result: FullResult) -> Iterator[tuple[Product, int, float, Decimal]]:
    """Yield the product, period, MW and payment of each award, fee and payback."""
    for activation in result.activations:
        yield product, activation.period, activation.mw, activation.amount
    for reservation in result.reservations:
        yield "reservation_fee", reservation.period, reservation.mw, reservation.fee
    for payback in result.paybacks:
        yield "payback", payback.period, payback.mw, Decimal(0)


def _line(
    line_id: str, day: Horizon, product: Product, period: int, mw: float, paid: Decimal
) -> SettlementLine:
    unmetered = dict.fromkeys(("waiting_for", "baseline_mw", "metered_mw", "delivered_mw"))
    names = dict.fromkeys(("market", "subject_id", "bid", "payer_id", "location"), "study")
    return SettlementLine(
        **unmetered | names,
        id=line_id,
        product=product,
        payee_id=_SELLER,
        day=day.day,
        period=period,
        period_minutes=day.period_minutes,
        direction="down" if product == "payback" else "up",
        ordered_mw=mw,
        price_per_mwh=float(paid) / mw if mw else 0,
        awarded=paid,
        payment=paid,
        penalty=0,
        status="settled",
    )
