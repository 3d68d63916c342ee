"""The result of a clearing, and the findings on a schedule."""

import operator
from typing import Literal

from pydantic import Field

from flexclear.contracts.common import SolverReport, Verification
from flexclear.contracts.flex.clearing.awards import (
    Activation,
    BatteryMove,
    BatteryOutcome,
    LimitedOption,
    Payback,
    ProfileOutcome,
    Rejection,
    Reservation,
)
from flexclear.contracts.flex.clearing.bids import (
    Direction,
)
from flexclear.contracts.flex.clearing.cover import Cover
from flexclear.contracts.flex.security import CutOff, Remedy, Safety, Standby, WorstCase
from flexclear.contracts.flex.spending import CurvePoint, Missing
from flexclear.core.grid.limits import Violation, ViolationKind, is_none
from flexclear.core.model import Model
from flexclear.core.money import Money


class MarginalValue(Model):
    """What one more MWh of free flexibility at a bus would save."""

    bus: int
    period: int
    direction: Direction
    value_per_mwh: float | None
    """The value is null where it would lessen a remaining violation, which outranks any price."""


class Multiplier(Model):
    """What headroom at one limit is worth: a Lagrange multiplier of the purchase."""

    period: int
    kind: ViolationKind
    element: str
    index: int
    price_per_point_hour: float | None
    """The cost that one more point of headroom would save in an hour. A point is a percent of a
    rating or of nominal voltage. Null where it would lessen a violation that remains."""
    contingency: str | None = Field(None, exclude_if=is_none)
    scenario: int | None = Field(None, exclude_if=is_none)
    """The limit binds in this one of the cover's `firm_tests`."""


class PeriodSummary(Model):
    """The grid's extremes in one period. Null where the power flow diverged."""

    period: int
    max_loading_before_percent: float | None
    max_loading_after_percent: float | None
    min_vm_before_pu: float | None
    min_vm_after_pu: float | None
    max_vm_before_pu: float | None
    max_vm_after_pu: float | None


class ElementDay(Model):
    """One element through the day. Null where it is not energised, or the flow diverged."""

    element: str
    index: int
    before: list[float | None]
    after: list[float | None]


class Need(Model):
    """Where flexibility would help. It tells nothing of the grid's lines or loads."""

    period: int
    direction: Direction
    buses: list[int]
    product: Literal["firm", "option"] = "firm"
    effectiveness: dict[int, float] = Field(default_factory=dict, exclude_if=operator.not_)
    """The relief that a MW gives at each bus, as a share of what it gives at the best one."""


class Purchase(Model):
    """What was bought, and what that leaves."""

    status: Literal["cleared", "partial"]
    """It is partial if a firm period is still congested, or an option period misses its share."""
    cost: Money
    """The cost adds up the activations, the profiles, the batteries and the reservation fees."""
    activations: list[Activation]
    paybacks: list[Payback]
    profiles: list[ProfileOutcome]
    reservations: list[Reservation]
    cover: Cover | None
    """Only a case with scenarios has a cover."""
    rejections: list[Rejection]
    congestions: list[Violation]
    """These limits are broken before anything is bought."""
    remaining: list[Violation]
    periods: list[PeriodSummary]
    input_hash: str
    solver: SolverReport
    certificate: list[Multiplier] | None = None
    """The limits that bind, from which the verifier checks the purchase. 0.1.0 gave none."""
    safety: Safety | None = None
    """This covers all periods to come, whether or not the call asked for them. 0.1.0 gave none."""
    stand_in_periods: list[int] = Field(default_factory=list)
    """These periods asked for options and got too few or too dear ones, so firm bids stand in."""
    standby: list[Standby] = Field(default_factory=list)
    cut_off: list[CutOff] = Field(default_factory=list)
    missing: list[Missing] = Field(default_factory=list)
    cost_curve: list[CurvePoint] = Field(default_factory=list)
    remedies: list[Remedy] = Field(default_factory=list)
    limited_options: list[LimitedOption] = Field(default_factory=list)
    """Stress tests, standby and risks count on no more than this of these held options."""
    batteries: list[BatteryOutcome] = Field(default_factory=list)
    battery_moves: list[BatteryMove] = Field(default_factory=list)

    def most_cost(self, period_hours: float) -> float:
        """Return what the awards cost if every option that they reserve is used."""
        per_hour = sum(
            held.mw * max(held.activation_price_per_mwh, 0.0) for held in self.reservations
        )
        return float(self.cost) + per_hour * period_hours


class GridDetail(Model):
    loadings_percent: list[ElementDay]
    voltages_pu: list[ElementDay]
    marginal_values: list[MarginalValue]
    needs: list[Need]
    """Flexibility at these buses would relieve the congestion that remains in firm periods."""


class Outcome(GridDetail, Purchase):
    """An answer that has not been checked yet."""


class Result(Purchase):
    verification: Verification


class FullResult(GridDetail, Result):
    """A result with every element's loading and voltage."""


class Findings(Model):
    """A schedule's congestions."""

    congestions: list[Violation]
    needs: list[Need]
    verification: Verification
    cut_off: list[CutOff] = Field(default_factory=list)
    worst_cases: list[WorstCase] = Field(default_factory=list)
    remedies: list[Remedy] = Field(default_factory=list)
