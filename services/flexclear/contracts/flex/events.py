"""The payloads of the flex market's events."""

from pydantic import Field

from flexclear.contracts.flex.api import Award
from flexclear.contracts.flex.clearing import CallKind, Need
from flexclear.contracts.flex.profiles import Cause, ProfileAward
from flexclear.core.model import Model
from flexclear.core.time import Horizon


class ScheduleChecked(Model):
    congested_periods: list[int]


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


class OrderCancelled(Model):
    aggregator: str
    profile: str
    cause: Cause


class CancellationChecked(OrderCancelled):
    congested_periods: list[int]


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
