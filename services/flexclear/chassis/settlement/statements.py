"""A day's lines added up: the buyer's cost, and the seller's profit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from flexclear.contracts.settlement import Product, SettlementLine, StatementRow
from flexclear.core.money import payment

TOTAL = "total"
_EVERYONE = "all"
_RESOLD: tuple[Product, ...] = ("firm", "option", "real_time", "payback", "sale")


def statement(
    participant_id: str, lines: Sequence[SettlementLine], prices: Mapping[str, float] | None
) -> list[StatementRow]:
    """Add up the lines by counterparty and location, then in total. `prices` is by line id."""
    groups = defaultdict(list)
    for line in sorted(lines, key=lambda line: (line.payer_id, line.payee_id, line.location)):
        groups[line.payer_id, line.payee_id, line.location].append(line)
    paid = [line for line in lines if line.payer_id == participant_id]
    received = [line for line in lines if line.payee_id == participant_id]
    groups[participant_id, _EVERYONE, TOTAL] = paid
    groups[_EVERYONE, participant_id, TOTAL] = received
    return [_row(*key, group, prices) for key, group in groups.items() if group]


def _row(
    payer_id: str,
    payee_id: str,
    location: str,
    lines: Sequence[SettlementLine],
    prices: Mapping[str, float] | None,
) -> StatementRow:
    paid: dict[Product, Decimal] = defaultdict(Decimal)
    energy: dict[bool, Decimal] = defaultdict(Decimal)
    for line in lines:
        paid[line.product] += line.payment
        if prices is not None and line.product in _RESOLD:
            mw = line.ordered_mw if line.delivered_mw is None else line.delivered_mw
            worth = payment(mw, line.period_minutes / 60, prices[line.id])
            energy[line.product == "payback"] += worth if line.direction == "up" else -worth
    penalties = sum((line.penalty for line in lines), Decimal(0))
    cost = sum(paid.values()) - penalties
    still_open = [line.payment for line in lines if line.status == "open"]
    resale, payback_cost = energy[False], 0 - energy[True]
    trade = {
        "resale": resale,
        "payback_cost": payback_cost,
        "net_profit": cost + resale - payback_cost,
    }
    return StatementRow(
        payer_id=payer_id,
        payee_id=payee_id,
        location=location,
        firm=paid["firm"],
        reservation_fees=paid["reservation_fee"],
        availability=paid["availability"],
        option_activations=paid["option"],
        real_time=paid["real_time"],
        exchange=paid["sale"] + paid["purchase"],
        energy=paid["energy"],
        reserve=paid["reserve"],
        balancing=paid["balancing"],
        uplift=paid["uplift"],
        penalties=penalties,
        cost=cost,
        open_lines=len(still_open),
        open_amount=sum(still_open, Decimal(0)),
        **(dict.fromkeys(trade) if prices is None else trade),
    )
