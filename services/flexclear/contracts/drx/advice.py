"""Help with bidding, for buyers and for sellers."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from flexclear.contracts.common import Id, example_id
from flexclear.contracts.registry import JobStatus
from flexclear.contracts.scenarios import Forecast, Method
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.orderbook.orders import MAX_PRICE, Price, Quantity, Side


class Segment(Model):
    """An order that can be posted as it is."""

    id: str
    side: Side
    period: int
    quantity_mw: float
    price_per_mwh: float
    end_price_per_mwh: float


class NewDemandCurves(Model):
    auction_id: Annotated[Id, example_id("auction")]
    """This auction gives the day and the price limits."""
    load_series_id: Annotated[Id, example_id("series")]
    price_series_id: Annotated[Id, example_id("series")]
    method: Method = "sarima"
    load_share: Annotated[float, Field(gt=0, le=1), NUMERIC] = 1.0
    """The part of the series' load that is the buyer's."""


class DemandCurvesRun(Model):
    id: str
    request: NewDemandCurves
    status: JobStatus
    job_id: str
    created_at: datetime


class DemandCurves(Model):
    base_period: int
    """This period has the lowest forecast price."""
    load: Forecast
    price: Forecast
    orders: list[Segment]


class Cost(Model):
    """The marginal cost is `a` times the MW, plus `bm`."""

    a: Annotated[float, Field(ge=0, le=MAX_PRICE), NUMERIC] = Field(examples=[2])
    bm: Price = Field(examples=[15])
    capacity_mw: Quantity = Field(1e6, examples=[50])


class BestResponseRequest(Cost):
    auction_id: Annotated[Id, example_id("auction")]
    """The seller wants to bid in this auction."""
    earlier_ids: list[Id] | None = Field(None, min_length=1, max_length=30, examples=[None])
    """Published auctions that show what to expect. By default, that operator's last five."""


class Expectation(Model):
    """These are means over the earlier auctions, with this offer in place of the seller's own."""

    period: int
    b: float
    """The offer's first price. Its slope is that of the cost."""
    price_per_mwh: float
    mw: float
    profit: float


class BestResponse(Model):
    earlier_ids: list[str]
    orders: list[Segment]
    expectations: list[Expectation]


class Seller(Cost):
    name: Label | None = None


class SimulationRequest(Model):
    sellers: list[Seller] = Field(
        min_length=1, max_length=30, examples=[[{"a": 1, "bm": 10}, {"a": 2, "bm": 15}]]
    )
    required_mw: Quantity = Field(examples=[40])
    price_cap_per_mwh: Price = 3000.0
    max_rounds: Annotated[int, Field(ge=1, le=200), NUMERIC] = 100

    @model_validator(mode="after")
    def _all_can_offer(self) -> Self:
        if any(seller.bm >= self.price_cap_per_mwh for seller in self.sellers):
            raise ValueError("every seller's bm should be below price_cap_per_mwh")
        return self


class SellerOutcome(Model):
    name: str
    b: float
    mw: float
    markup_per_mwh: float
    """Its offer less its marginal cost, which is the same at every MW."""
    profit_per_hour: float
    could_gain_per_hour: float
    """The seller could gain this much if it alone changed its offer."""


class Simulation(Model):
    converged: bool
    rounds: int
    price_per_mwh: float
    competitive_price_per_mwh: float
    """This would be the price if all sellers offered at marginal cost."""
    markup_per_mwh: float
    """This is the settled price less the competitive one."""
    sellers: list[SellerOutcome]
    prices_by_round: list[float]
