"""The payloads of the flex market's events."""

import operator
from collections.abc import Sequence
from typing import Self

from pydantic import Field

from flexclear.contracts.flex.api import Award
from flexclear.contracts.flex.batteries import BatteryAward
from flexclear.contracts.flex.clearing import CallKind, Need
from flexclear.contracts.flex.profiles import Cause, ProfileAward
from flexclear.core.grid.limits import Violation
from flexclear.core.model import Model
from flexclear.core.time import Horizon


class ScheduleChecked(Model):
    congested_periods: list[int]
    """These periods are congested without any fault."""
    insecure_periods: list[int] = Field(default_factory=list, exclude_if=operator.not_)
    """A contingency would congest these periods."""

    @classmethod
    def of(cls, congestions: Sequence[Violation]) -> Self:
        return cls(
            congested_periods=sorted({row.period for row in congestions if not row.contingency}),
            insecure_periods=sorted({row.period for row in congestions if row.contingency}),
        )


class AssessmentPublished(Model):
    actions: dict[int, str]
    """What the strategy buys, by period."""


class NeedsChanged(Model):
    needs: list[Need]


class ForecastSuperseded(Model):
    schedule_id: str
    """This schedule is newer than the one that the call will clear on."""


class ResultPublished(Model):
    status: str
    cost: float


class ApprovalAtStake(Model):
    """The result that waits for approval, or that has been approved or declined."""

    most_cost: float
    input_hash: str


class AwardsPublished(Model):
    activated: int
    reserved: int
    amount: float


class ActivationsOrdered(Model):
    """What one aggregator is to deliver, with a list for each form of award."""

    kind: CallKind
    horizon: Horizon
    activations: list[Award] = Field(default_factory=list)
    profiles: list[ProfileAward] = Field(default_factory=list)
    batteries: list[BatteryAward] = Field(default_factory=list, exclude_if=operator.not_)


class OrderCancelled(Model):
    aggregator: str
    profile: str
    cause: Cause


class CancellationChecked(ScheduleChecked, OrderCancelled):
    """What the day is left with after the cancellation."""


class Sale(Model):
    bus: int
    connection: str | None = None
    period: int
    mw: float


class SoldElsewhere(Model):
    sales: list[Sale]


class MessageFailed(Model):
    kind: str
    aggregator: str
    detail: str
