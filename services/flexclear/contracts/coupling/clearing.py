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
    """Like the last, of orders."""
    demand_mw: float
    """That is served, before demand response."""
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
    """Positive if it sells."""
    reserve_mw: float


class Reactive(Model):
    """By period, and before that by zone or by link, in the order of the prices and the flows."""

    supply_mvar: list[list[float]]
    slack_mvar: list[float]
    flow_mvar: list[list[float]]
    unmet_mvar: list[list[float]]


class Balancing(Model):
    """One scenario. Its lists are ordered like those of `Reactive`."""

    probability: float
    cost: float
    regulation_mw: list[float]
    """Positive if the slack sells more."""
    renewables_mw: list[list[float]]
    shed_mw: list[list[float]]
    """On top of what is shed a day ahead."""
    flow_mw: list[list[float]]
    reactive: Reactive | None


class Result(Model):
    """What everybody may see."""

    welfare: float
    """The demand's worth at the price cap, less the cost."""
    cost: float
    """Of all that is sold, held, shed, spilled and expected of regulation, less the bids' worth."""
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
    """Positive if it is owed this. The operator is left with the rent, less the reserve."""

    participant: str | None
    """Null for the operator. A zone without a NEMO goes by its own name."""
    amount: Money


class FullResult(Result):
    fills: list[Fill]
    blocks: list[BlockResult]
    response_fills: list[ResponseFill]
    payments: list[Payment]
