"""The result of coupling the zones."""

from flexclear.contracts.common import SolverReport, Verification
from flexclear.core.model import Model
from flexclear.core.money import Money
from flexclear.core.orderbook.results import BlockResult, Fill


class ZonePrice(Model):
    zone: str
    period: int
    price_per_mwh: float | None
    """Null if nothing trades, and no offer or no bid can reach the zone."""
    net_position_mw: float
    """Exports less imports."""
    sold_mw: float
    bought_mw: float
    """Buy orders are filled by so many MW, and sell orders by `sold_mw`."""
    demand_mw: float
    """This is the demand that is served, before demand response."""
    shed_mw: float
    renewables_mw: float
    demand_response_mw: float


class Flow(Model):
    from_zone: str
    to_zone: str
    period: int
    mw: float
    congestion_rent: float


class Transfer(Model):
    """Demand response, by the zone that provides it and the zone that it is used for."""

    from_zone: str
    to_zone: str
    period: int
    mw: float


class SlackPeriod(Model):
    period: int
    mw: float
    """The slack sells so many MW, or buys if the number is negative."""
    reserve_mw: float


class Reactive(Model):
    """Reactive power is by zone or link, in the order of prices and flows, then by period."""

    supply_mvar: list[list[float]]
    slack_mvar: list[float]
    flow_mvar: list[list[float]]
    unmet_mvar: list[list[float]]


class Balancing(Model):
    """This is how one scenario is balanced. Its lists are ordered like those of `Reactive`."""

    probability: float
    cost: float
    regulation_mw: list[float]
    """Positive if the slack sells more."""
    renewables_mw: list[list[float]]
    shed_mw: list[list[float]]
    """This load is shed on top of what is shed a day ahead."""
    flow_mw: list[list[float]]
    reactive: Reactive | None


class Result(Model):
    """This is the part of a coupling's result that everybody may see."""

    welfare: float
    """The demand's worth at the price cap, less the cost."""
    cost: float
    """This is the cost of sales, reserve, shedding, spill and regulation, less the bids' worth."""
    congestion_rent: float
    reserve_cost: float
    prices: list[ZonePrice]
    flows: list[Flow]
    demand_response: list[Transfer]
    slack: list[SlackPeriod]
    reactive: Reactive | None
    scenarios: list[Balancing]
    input_hash: str
    solver: SolverReport
    verification: Verification


class ResponseFill(Model):
    offer: str
    inside_mw: float
    outside_mw: float


class Payment(Model):
    """A positive amount is owed to the participant. The operator keeps the rent, less reserve."""

    participant: str | None
    """Null for the operator. A zone without a NEMO goes by its own name."""
    amount: Money


class FullResult(Result):
    fills: list[Fill]
    blocks: list[BlockResult]
    response_fills: list[ResponseFill]
    payments: list[Payment]
