"""Who is paid what. The operator is everybody's counterparty, at each zone's price."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress
from typing import Literal

from flexclear.contracts.coupling.clearing import FullResult, Payment
from flexclear.core.money import payment
from flexclear.coupling.engine.case import CouplingCase


@dataclass(frozen=True)
class Position:
    participant: str
    product: Literal["energy", "reserve"]
    zone: str
    period: int
    mw: float
    """The MW are positive for a sale."""
    price_per_mwh: float
    amount: Decimal


def positions(case: CouplingCase, result: FullResult) -> Iterator[Position]:
    """Yield each participant's net sales by zone and period. The slack trades as its NEMO."""
    nemos, orders = {zone.name: zone.nemo_id or zone.name for zone in case.zones}, case.orders
    net: dict[tuple[str, str, int], float] = defaultdict(float)
    fills = [fill.mw for fill in result.fills]
    keys = zip(orders.participant, orders.zone, orders.period, strict=True)
    rows = zip(keys, orders.side, orders.to_period, fills, strict=True)
    for key, side, last, mw in compress(rows, fills):
        net[key] += (signed := mw if side == "sell" else -mw)
        for period in range(key[2], last) if last else ():
            net[*key[:2], period + 1] += signed
    for offer, used in zip(case.demand_response, result.response_fills, strict=True):
        net[offer.participant or "", offer.zone, offer.period] += used.inside_mw + used.outside_mw
    for cell in result.prices:
        net[nemos[cell.zone], cell.zone, cell.period] += cell.renewables_mw - cell.demand_mw
    hours = case.horizon.period_hours
    fees = case.slack_prices()[1].tolist()
    zone = case.slack.zone if case.slack else ""
    for traded, fee in zip(result.slack, fees, strict=False):
        net[nemos[zone], zone, traded.period] += traded.mw
        if mw := traded.reserve_mw:
            amount = payment(mw, hours, fee)
            yield Position(nemos[zone], "reserve", zone, traded.period, mw, fee, amount)
    prices = {(cell.zone, cell.period): cell.price_per_mwh or 0.0 for cell in result.prices}
    for (owner, zone, period), total in net.items():
        if mw := round(total, 9):
            price = prices[zone, period]
            yield Position(owner, "energy", zone, period, mw, price, payment(mw, hours, price))


def payments(held: Iterable[Position]) -> list[Payment]:
    amounts: dict[str, Decimal] = defaultdict(Decimal)
    for position in held:
        amounts[position.participant] += position.amount
    return [
        *(Payment(participant=name, amount=amounts[name]) for name in sorted(amounts)),
        Payment(participant=None, amount=0 - sum(amounts.values(), Decimal(0))),
    ]
