"""Who is paid what. Energy earns its bus's price, and uplift makes up for any loss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import numpy as np

from flexclear.contracts.iso.clearing import (
    Accounts,
    Balancing,
    DayAhead,
    Payment,
    PeriodResult,
    SellerKind,
)
from flexclear.contracts.iso.offers import Offered
from flexclear.core.arrays import Floats
from flexclear.core.money import payment
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.response import Terms
from flexclear.iso.engine.pricing.costs import (
    deployment_costs,
    net_response_mw,
    response_costs,
    table,
    unit_costs,
)


@dataclass(frozen=True)
class Sale:
    """A sale is one product of one seller, by period."""

    product: Literal["energy", "reserve_up", "reserve_down"]
    mw: Floats
    price_per_mwh: Floats

    def lines(self, hours: float) -> Iterator[tuple[int, float, float, Decimal]]:
        """Yield the period, MW, price and amount wherever anything is sold."""
        for at in np.flatnonzero(self.mw).tolist():
            mw, price = round(float(self.mw[at]), 9), float(self.price_per_mwh[at])
            yield at + 1, mw, price, payment(mw, hours, price)


@dataclass(frozen=True)
class Position:
    kind: SellerKind
    seller: Offered
    sales: list[Sale]
    offered_cost: float
    is_made_whole: bool = True
    unpaid_loss: float = 0.0
    """The seller brought this part of any loss on itself, and gets no uplift for it."""

    def payment(self, hours: float) -> Payment:
        energy, *reserves = (
            sum((amount for *_, amount in sale.lines(hours)), Decimal(0)) for sale in self.sales
        )
        reserve, cost = sum(reserves, Decimal(0)), payment(self.offered_cost, 1, 1)
        # Prices have six decimals, so a marginal seller can miss its cost by that much.
        loss = cost - energy - reserve - payment(self.unpaid_loss, 1, 1)
        noise = 1e-6 * (1 + sum(abs(sale.mw).sum() for sale in self.sales))
        return Payment(
            kind=self.kind,
            id=self.seller.id,
            participant=self.seller.participant,
            energy=energy,
            reserve=reserve,
            uplift=loss if self.is_made_whole and loss > noise else Decimal(0),
            offered_cost=cost,
        )


def day_ahead_positions(
    case: CommitmentCase, schedule: DayAhead, periods: Sequence[PeriodResult]
) -> Iterator[Position]:
    prices = _prices(schedule)
    up_price = np.array([period.reserve_up_price_per_mwh for period in periods])
    down_price = np.array([period.reserve_down_price_per_mwh for period in periods])
    costs = np.sum(unit_costs(case, schedule), axis=0)
    unpaid = Fleet(case.units, case).on_bounds()[0] & (not case.pay_self_commitment)
    for unit, planned, cost, is_unpaid in zip(
        case.units, schedule.units, costs, unpaid, strict=True
    ):
        sales = [
            Sale("energy", np.array(planned.mw), prices[unit.bus]),
            Sale("reserve_up", np.array(planned.reserve_up_mw), up_price),
            Sale("reserve_down", np.array(planned.reserve_down_mw), down_price),
        ]
        losses = cost - case.hours * sum(sale.mw * sale.price_per_mwh for sale in sales)
        unpaid_loss = float(losses.clip(0) @ is_unpaid)
        yield Position("unit", unit, sales, float(cost.sum()), unpaid_loss=unpaid_loss)
    for plant, mw in zip(case.renewables, table(case, schedule.renewables, "mw"), strict=True):
        yield Position("renewable", plant, [Sale("energy", mw, prices[plant.bus])], 0.0)
    yield from _contract_positions(case, schedule, np.ones(case.periods))


def real_time_positions(
    case: CommitmentCase, schedule: DayAhead, stage: Balancing, last_period: int
) -> Iterator[Position]:
    """Yield the changes to the schedule, up to a period. A renewable bears its imbalance."""
    prices, counts = _prices(stage), (np.arange(case.periods) < last_period).astype(float)
    deployed = counts * (table(case, stage.units, "up_mw") - table(case, stage.units, "down_mw"))
    costs = deployment_costs(case, stage) @ counts
    for unit, mw, cost in zip(case.units, deployed, costs.tolist(), strict=True):
        yield Position("unit", unit, [Sale("energy", mw, prices[unit.bus])], cost)
    changes = table(case, stage.renewables, "mw") - table(case, schedule.renewables, "mw")
    for plant, mw in zip(case.renewables, counts * changes, strict=True):
        yield Position("renewable", plant, [Sale("energy", mw, prices[plant.bus])], 0.0, False)
    yield from _contract_positions(case, stage, counts)


def accounts(
    case: CommitmentCase, stage: DayAhead | Balancing, load_mw: Floats, payments: Sequence[Payment]
) -> Accounts:
    """Add up a stage's money. `load_mw` is the load that pays in it, by bus and period."""
    bills = (
        Sale("energy", mw, np.array(bus.price_per_mwh))
        for bus, mw in zip(stage.buses, load_mw, strict=True)
    )
    from_load = sum((amount for bill in bills for *_, amount in bill.lines(case.hours)), Decimal(0))
    energy, reserve, uplift = (
        sum((getattr(paid, name) for paid in payments), Decimal(0))
        for name in ("energy", "reserve", "uplift")
    )
    return Accounts(
        load_payment=from_load,
        congestion_rent=from_load - energy,
        reserve_payment=reserve,
        uplift=uplift,
    )


def _contract_positions(
    case: CommitmentCase, stage: DayAhead | Balancing, counts: Floats
) -> Iterator[Position]:
    """Recovered load is bought back at its own period's price."""
    prices, net = _prices(stage), counts * net_response_mw(case, stage)
    costs = response_costs(case, Terms(case, isinstance(stage, Balancing)), stage) @ counts
    for contract, mw, cost in zip(case.contracts, net, costs.tolist(), strict=True):
        yield Position("contract", contract, [Sale("energy", mw, prices[contract.bus])], cost)


def _prices(stage: DayAhead | Balancing) -> dict[int | None, Floats]:
    return {bus.bus: np.array(bus.price_per_mwh) for bus in stage.buses}
