"""Blocks of flexibility, and the result of clearing them."""

import operator
from collections import defaultdict
from collections.abc import Collection
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from flexclear.contracts.common import Gap, SolverReport, TimeLimit, Verification
from flexclear.contracts.flex.risk import Probability
from flexclear.contracts.flex.security import CutOff, Remedy, Safety, Standby, WorstCase
from flexclear.contracts.flex.spending import CurvePoint, Missing, Spending
from flexclear.core.grid.limits import Violation, ViolationKind, is_none
from flexclear.core.grid.schedule import Power
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.money import Money
from flexclear.core.time import Period

Direction = Literal["up", "down"]
"""`up` lowers net load and `down` raises it."""

CallKind = Literal["day_ahead", "exercise", "real_time"]
"""An `exercise` activates reserved options. In it and in real time, payback only comes later."""

LEAST_EFFECT = 0.05
"""A bus is said to help if it has at least this share of the best bus's effect."""
MOST_PRICE_PER_MWH = 1e6

Quantity = Annotated[float, Field(ge=1e-6, le=1e5), NUMERIC]
Price = Annotated[float, Field(ge=-1e9, le=1e9), NUMERIC]
Factor = Annotated[
    float,
    Field(ge=0.01, le=1, multiple_of=0.01),
    NUMERIC,
    AfterValidator(lambda factor: round(factor, 2)),
]
FACTOR_STEPS = 100
"""A profile is ordered in whole percent, as Shapeshifter requires."""
Reason = Literal[
    "too_dear",
    "no_effect",
    "no_payback_room",
    "minimum_too_large",
    "displaced",
    "causes_violation",
    "power_flow_diverged",
    "not_called_for",
    "above_price_cap",
    "above_relief_worth",
    "over_budget",
]
REASONS: dict[Reason, str] = {
    "too_dear": "Other bids gave the same relief for less.",
    "no_effect": "It has little or no effect on a congestion in its period.",
    "no_payback_room": "The grid has no room for its payback in its window.",
    "minimum_too_large": "Its minimum quantity is more than was needed, which made it dearer.",
    "displaced": "Its price was competitive, but a mix without it cost no more in all.",
    "causes_violation": "Activating it would break or strain another limit of the grid.",
    "power_flow_diverged": "The grid has no power flow solution in its period.",
    "not_called_for": "The call did not ask for what it offers in its period.",
    "above_price_cap": "Its price is above the call's price cap.",
    "above_relief_worth": "For the relief that it gives, its price is above what relief is worth.",
    "over_budget": "It would have helped, but the call's budget did not reach.",
}


class BlockTerms(Model):
    """What an aggregator offers at one bus in one period."""

    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Quantity
    price_per_mwh: Annotated[float, Field(ge=-MOST_PRICE_PER_MWH, le=MOST_PRICE_PER_MWH), NUMERIC]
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

    reservation_fee: Annotated[float, Field(ge=0, le=1e9), NUMERIC] | None = None
    """A fee offers the block as an option too. All of it is owed if any part is reserved."""
    activation_price_per_mwh: (
        Annotated[float, Field(ge=0, le=MOST_PRICE_PER_MWH), NUMERIC] | None
    ) = None
    """This is paid if the option is used. It defaults to `price_per_mwh`."""

    @property
    def option_price_per_mwh(self) -> float:
        price = self.activation_price_per_mwh
        return self.price_per_mwh if price is None else price

    def payback_periods(self, period_count: int, later_only: bool = False) -> list[int]:
        """List the payback window without the block's own period, if the block needs payback."""
        first = max(self.payback_from or 1, self.period + 1 if later_only else 1)
        window = range(first, (self.payback_to or period_count) + 1) if self.payback_factor else ()
        return [period for period in window if period != self.period]


class Block(BlockTerms):
    """A row of a case's bids."""

    id: Label
    aggregator: Label


class Move(Model):
    """A profile's change of load at one bus in one period."""

    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Annotated[float, Field(gt=0, le=1e5), NUMERIC]

    @property
    def injection_mw(self) -> float:
        return self.quantity_mw if self.direction == "up" else -self.quantity_mw


class ProfileOption(Model):
    """The moves of one alternative, payback among them, are ordered together and by one factor."""

    name: Label
    price: Price
    """This is the price of all the moves together, at a factor of 1."""
    min_activation_factor: Factor = 1.0
    moves: list[Move]

    def keeps_to_price_limit(self, period_hours: float, congested: Collection[int]) -> bool:
        """Say whether the price per MWh is within the limit that holds for a block."""
        return abs(self.price_per_mwh(period_hours, congested)) <= MOST_PRICE_PER_MWH * (1 + 1e-9)

    def price_per_mwh(self, period_hours: float, congested: Collection[int]) -> float:
        """Return the price by which limits and caps judge it.

        Padding must not lower that price. So its MWh are those in the `congested` periods, or those
        of its largest period if they are more. Moves in opposite directions do not add up.
        """
        by_way: dict[tuple[int, Direction], float] = defaultdict(float)
        for move in self.moves:
            by_way[move.period, move.direction] += move.quantity_mw
        mw = {
            period: max(by_way.get((period, way), 0.0) for way in get_args(Direction))
            for period, _ in by_way
        }
        counted = max(sum(mw[period] for period in mw if period in congested), *mw.values())
        return self.price / (counted * period_hours)


class Profile(Model):
    """A bid over several periods. At most one of its options is ordered."""

    id: Label
    aggregator: Label
    options: list[ProfileOption]


class Commitment(Model):
    """What earlier awards and their payback inject at a bus, on top of the schedule."""

    period: Period
    bus: Index
    p_mw: Power
    q_mvar: Power = 0.0


class Mandate(Model):
    """What a clearing is to buy."""

    kind: CallKind = "day_ahead"
    firm_periods: list[Period] | None = None
    """Congestion is to be removed in these periods, and must not grow in others. Null is all."""
    option_periods: list[Period] = Field(default_factory=list)
    safe_share: Probability = 0.95
    """Options are to make this share of the scenarios safe in each of their periods."""
    contingency_cover: Literal["firm", "options"] = "firm"
    """Whether a firm period buys for faults in advance, or reserves options for them."""
    fault_probability: Probability = 0.01
    """Options for faults are this likely to be used, which weighs their price against their fee."""
    spending: Spending = Spending()


class ClearingOptions(Model):
    gap: Gap = 5e-4
    """The relative optimality gap, which matters with minimum quantities and fees."""
    time_limit_seconds: TimeLimit = 600.0
    min_effectiveness: Annotated[float, Field(ge=0, le=1), NUMERIC] = 0.0
    """If above 0, it replaces the share of 5 % below which relief is no reason to buy, and only
    bids that relieve a congestion in their own period by so much of the best bus are bought."""

    @property
    def least_effect(self) -> float:
        """Return the share of the best bus's effect on a limit from which a bid relieves it."""
        return self.min_effectiveness or LEAST_EFFECT


class Activation(Model):
    block: str
    aggregator: str
    bus: int
    period: int
    direction: Direction
    mw: float
    price_per_mwh: float
    amount: Money
    """The aggregator is paid this, at the price that it bid."""


class Payback(Model):
    """Power in the direction opposite to the block's."""

    block: str
    period: int
    mw: float


class ProfileOutcome(Model):
    """What became of a profile."""

    profile: str
    aggregator: str
    option: str | None
    """This alternative is ordered, if any is."""
    factor: float
    amount: Money
    """The factor times the option's price, to four decimals."""
    moves: list[Move]
    """The moves are scaled by the factor that was ordered."""
    reason: Reason | None


class Reservation(Model):
    """The right to activate a block later."""

    block: str
    aggregator: str
    bus: int
    period: int
    direction: Direction
    mw: float
    activation_price_per_mwh: float
    fee: Money


class StressTest(Model):
    """A scenario that options were sized for, and the MW by block that meet it."""

    period: int
    scenario: int
    """Scenarios are counted from 1."""
    dispatch: dict[str, float]
    safe: bool


class PeriodCover(Model):
    """The options of one period, on the scenarios that they were sized against."""

    period: int
    probability: float
    """Congestion is this likely after the firm awards, which weighs the activation price."""
    safe_share: float
    expected_cost: float
    """The fees, and the probability times the cost of activating all that was reserved."""


class RemainingRisk(Model):
    """The probability of congestion in one period."""

    period: int
    before: float
    after_firm: float
    remaining: float
    """This is the probability with the firm awards and the options."""


class Cover(Model):
    """How well a purchase covers the scenarios."""

    options: list[PeriodCover]
    stress_tests: list[StressTest]
    risks: list[RemainingRisk]
    fresh: bool
    """This is true if `risks` were measured on other scenarios than options were sized for."""


class Rejection(Model):
    block: str
    reason: Reason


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
    """A purchase is partial if a firm period is still congested, or options miss their share."""
    cost: Money
    """The cost adds up the activations, the profiles and the reservation fees."""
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
