"""An auction's rules, and the result of clearing it."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from flexclear.contracts.common import SearchOptions, SolverReport, Verification
from flexclear.core.errors import Fault
from flexclear.core.model import NUMERIC, Model
from flexclear.core.money import Money
from flexclear.core.orderbook.orders import MAX_PRICE, PriceLimits, Side
from flexclear.core.orderbook.results import BlockResult, Fill
from flexclear.core.time import Horizon, Period


class Rules(PriceLimits):
    horizon: Horizon
    required_mw: dict[Period, Annotated[float, Field(ge=0, le=1e7), NUMERIC]] = Field(
        default_factory=dict, examples=[{}]
    )
    """This volume is to trade in a period at least. The operator buys the rest, up to the cap."""
    options: SearchOptions = SearchOptions()

    @property
    def rules(self) -> "Rules":
        """Return the rules alone, without the fields that a request or a case adds to them."""
        return Rules(**{name: getattr(self, name) for name in Rules.model_fields})

    def faults(self) -> Iterator[Fault]:
        if (last := max(self.required_mw, default=1)) > self.horizon.period_count:
            yield Fault(field="required_mw", message=self.horizon.lacks(last))
        if any(self.required_mw.values()) and self.price_cap_per_mwh == MAX_PRICE:
            message = f"should be below {MAX_PRICE:,.0f}, since the operator may have to pay it"
            yield Fault(field="price_cap_per_mwh", message=message)


class PeriodResult(Model):
    period: int
    price_per_mwh: float | None
    """Null if nothing trades and one side has no curve."""
    volume_mw: float
    buyer_surplus: float
    seller_surplus: float
    block_sell_mw: float
    block_buy_mw: float
    operator_mw: float
    """What the operator buys towards the required volume."""
    operator_cost: float
    unmet_mw: float
    """So many MW of the required volume could not be bought."""


class Payment(Model):
    participant: str | None
    """Null for the operator, who is everybody's counterparty."""
    amount: Money
    """The amount is positive if the participant is owed it."""


class Curve(Model):
    """All steps and slopes of one side added up, as the corners of a line. Blocks are not in it."""

    period: int
    side: Side
    price_per_mwh: list[float]
    mw: list[float]


class Result(Model):
    """This is the part of an auction's result that everybody may see."""

    welfare: float
    """Both surpluses, less the operator's cost."""
    buyer_surplus: float
    seller_surplus: float
    operator_cost: float
    periods: list[PeriodResult]
    accepted_blocks: int
    paradoxically_rejected_blocks: int
    input_hash: str
    solver: SolverReport
    verification: Verification


class FullResult(Result):
    fills: list[Fill]
    blocks: list[BlockResult]
    payments: list[Payment]
    curves: list[Curve]
