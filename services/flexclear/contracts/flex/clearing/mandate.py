"""What a clearing is asked to buy, and what earlier ones have committed."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import Gap, TimeLimit
from flexclear.contracts.flex.risk import Probability
from flexclear.contracts.flex.spending import Spending
from flexclear.core.grid.schedule import Power
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period

CallKind = Literal["day_ahead", "exercise", "real_time"]
"""An `exercise` activates reserved options. In it and in real time, payback only comes later."""

LEAST_EFFECT = 0.05
"""A bus is said to help if it has at least this share of the best bus's effect."""


class Commitment(Model):
    """What earlier awards and their payback inject at a bus, on top of the schedule."""

    period: Period
    bus: Index
    p_mw: Power
    q_mvar: Power = 0.0
    portfolio: Label | None = None
    """Any members of this one of the case's `portfolios` may inject it, whatever its `bus`."""
    is_firm: bool = True
    """If not, it is still on offer in another market, and any part of it may happen, or none."""


class Mandate(Model):
    """What a clearing is to buy."""

    kind: CallKind = "day_ahead"
    firm_periods: list[Period] | None = None
    """Congestion is to be removed in these periods, and must not grow in others. Null is all."""
    option_periods: list[Period] = Field(default_factory=list)
    """Options are to mend the schedule and its faults in these periods, and any scenarios."""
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
