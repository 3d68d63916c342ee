"""How well a purchase holds under the scenarios of its day."""

from pydantic import Field

from flexclear.core.model import Model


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
    asked_share: float | None = None
    """Each of the `options` was to reach this `safe_share`. 0.1.0 gave none."""
    firm_tests: list[StressTest] = Field(default_factory=list)
    """Where firm bids stand in for options, they had to respect these. None has a dispatch."""
