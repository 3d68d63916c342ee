"""Blocks of flexibility, and the result of clearing them."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import SolverReport, Verification
from flexclear.core.grid.limits import Violation
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.money import Money
from flexclear.core.time import Period

Direction = Literal["up", "down"]
"""`up` lowers net load and `down` raises it."""

Quantity = Annotated[float, Field(ge=1e-6, le=1e5), NUMERIC]
Reason = Literal[
    "too_dear",
    "no_effect",
    "no_payback_room",
    "minimum_too_large",
    "displaced",
    "causes_violation",
    "power_flow_diverged",
]
REASONS: dict[Reason, str] = {
    "too_dear": "Other blocks gave the same relief for less.",
    "no_effect": "It has little or no effect on a congestion in its period.",
    "no_payback_room": "The grid has no room for its payback in its window.",
    "minimum_too_large": "Its minimum quantity is more than was needed, which made it dearer.",
    "displaced": "Its price was competitive, but a mix without it cost no more in all.",
    "causes_violation": "Activating it would break or strain another limit of the grid.",
    "power_flow_diverged": "The grid has no power flow solution in its period.",
}


class BlockTerms(Model):
    """What an aggregator offers at one bus in one period."""

    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Quantity
    price_per_mwh: Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]
    min_quantity_mw: Annotated[float, Field(ge=0), NUMERIC] = 0.0
    """The least that may be activated, if anything is. Equal to the quantity: all or nothing."""
    reactive_mvar_per_mw: Annotated[float, Field(ge=-10, le=10), NUMERIC] = 0.0
    """Reactive load that moves with each MW of load, in activation and payback alike."""
    payback_factor: Annotated[float, Field(ge=0, le=10), NUMERIC] = 0.0
    """Energy taken back in other periods, for each unit activated."""
    payback_from: Period | None = None
    """The first period of the payback window. Defaults to the day's first."""
    payback_to: Period | None = None
    """The last period of the payback window. Defaults to the day's last."""
    payback_cap_mw: Quantity | None = None
    """The most payback in any one period."""

    def payback_periods(self, period_count: int) -> list[int]:
        """The window without the block's own period. Empty if the block needs no payback."""
        window = range(self.payback_from or 1, (self.payback_to or period_count) + 1)
        return [period for period in window if period != self.period and self.payback_factor]


class Block(BlockTerms):
    """A row of a case's bids."""

    id: Label
    aggregator: Label


class ClearingOptions(Model):
    gap: Annotated[float, Field(ge=0, lt=1), NUMERIC] = 5e-4
    """The relative optimality gap, which matters only with minimum quantities."""
    time_limit_seconds: Annotated[float, Field(gt=0, le=3000), NUMERIC] = 600.0
    min_effectiveness: Annotated[float, Field(ge=0, le=1), NUMERIC] = 0.0
    """If above 0, buy only blocks that relieve a congestion by this share of the best bus."""


class Activation(Model):
    block: str
    aggregator: str
    bus: int
    period: int
    direction: Direction
    mw: float
    price_per_mwh: float
    amount: Money
    """What the aggregator is paid: as bid."""


class Payback(Model):
    """Power in the direction opposite to the block's."""

    block: str
    period: int
    mw: float


class Rejection(Model):
    block: str
    reason: Reason


class MarginalValue(Model):
    """What one more MWh of free flexibility at a bus would save."""

    bus: int
    period: int
    direction: Direction
    value_per_mwh: float | None
    """Null where it would lessen a violation that remains, which comes before any price."""


class PeriodSummary(Model):
    """The grid's extremes in one period. Null where the power flow diverged."""

    period: int
    max_loading_before_percent: float | None
    max_loading_after_percent: float | None
    min_vm_before_pu: float | None
    min_vm_after_pu: float | None
    max_vm_before_pu: float | None
    max_vm_after_pu: float | None


class Profile(Model):
    """One element through the day. Null where it is not energised, or the flow diverged."""

    element: str
    index: int
    before: list[float | None]
    after: list[float | None]


class Purchase(Model):
    """What was bought, and what that leaves."""

    status: Literal["cleared", "partial"]
    cost: Money
    activations: list[Activation]
    paybacks: list[Payback]
    rejections: list[Rejection]
    congestions: list[Violation]
    """Before clearing."""
    remaining: list[Violation]
    periods: list[PeriodSummary]
    input_hash: str
    solver: SolverReport


class GridDetail(Model):
    loadings_percent: list[Profile]
    voltages_pu: list[Profile]
    marginal_values: list[MarginalValue]


class Outcome(GridDetail, Purchase):
    """An answer that has not been checked yet."""


class Result(Purchase):
    verification: Verification


class FullResult(GridDetail, Result):
    """A result with every element's loading and voltage."""


class Need(Model):
    """Where flexibility would help. It tells nothing of the grid's lines or loads."""

    period: int
    direction: Direction
    buses: list[int]


class Assessment(Model):
    """A schedule's congestions."""

    congestions: list[Violation]
    needs: list[Need]
    verification: Verification
