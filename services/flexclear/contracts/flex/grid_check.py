"""A grid check: what resources could break at full power, and the limits that keep them safe."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexclear.contracts.common import Verification
from flexclear.contracts.registry import JobStatus
from flexclear.contracts.resources import Way
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.model import Label, Model
from flexclear.core.time import Day, Horizon, Zone

MAX_CHECKED_DAYS, DEFAULT_CHECKED_DAYS, MAX_NAMED_RESOURCES = 31, 7, 10_000

BrokenLimits = Literal["no_worse", "ignore"]
Verdict = Literal["safe", "limited", "not_in_grid", "unsupplied", "unsolved"]


class NewGridCheck(Model):
    resources: (
        Literal["pending", "all"]
        | Annotated[list[Label], Field(min_length=1, max_length=MAX_NAMED_RESOURCES)]
    ) = "pending"
    """`pending` includes approved resources that have asked for more power, and `all` includes
    every approved one. A list has ids, names or connections."""
    days: list[Day] | None = Field(None, min_length=1, max_length=MAX_CHECKED_DAYS, examples=[None])
    """The default is the seven latest days that have a schedule, or else today."""
    limits: LimitChanges = LimitChanges()
    """These take the place of the schedules' limits."""
    broken_limits: BrokenLimits = "no_worse"
    """A limit that is broken without the resources must not get noticeably worse, or is ignored
    in the periods in which it is broken."""
    timezone: Zone | None = None
    """A day without a schedule lies in this zone. The default is the latest schedule's, or UTC."""

    @model_validator(mode="after")
    def _days_differ(self) -> Self:
        if self.days and len(set(self.days)) < len(self.days):
            raise ValueError("days should name each day once")
        return self


class GridCheck(Model):
    id: str
    grid_id: str
    status: JobStatus
    job_id: str
    error: str | None
    created_at: datetime
    request: NewGridCheck


class CheckedDay(Model):
    horizon: Horizon
    version: int
    """Findings on this day have the indices of this version of the grid."""
    schedule_id: str | None
    """Without a schedule, the grid file's own loads and generation hold all day."""
    limits: Limits
    contingencies: int


class Breach(Model):
    """A limit that would be broken. A power flow that diverges has no element and no value."""

    kind: Literal["overload", "undervoltage", "overvoltage", "diverged"] | None = None
    element: str | None = None
    index: int | None = None
    element_name: str | None = None
    day: date | None = None
    period: int | None = None
    contingency: str | None = None
    at_mw: float | None = None
    """The value is reached at this power."""
    value: float | None = None
    value_before: float | None = None
    """This is the value without the resources."""
    limit: float | None = None
    unit: Literal["percent", "pu"] | None = None
    already_broken: bool | None = None


class JointLimit(Breach):
    """Resources would break this limit together, although each keeps to its own safe power."""

    direction: Way
    resources: int
    """This limit sets the joint share of so many resources."""
    share: float
    """Each of them may use this share of its own safe power."""


class DayPeriods(Model):
    day: date
    periods: list[int]


class _Judgement(Model):
    resource_id: str
    name: str
    connection: str | None
    direction: Way
    power_mw: float
    verdict: Verdict
    """It judges the resource alone. With the last three, no period could be judged."""
    safe_mw: float
    """This is the largest power that is safe in every period, if no other resource moves."""
    joint_mw: float
    """This power is safe even if all checked resources move in this direction at once."""
    explanation: str
    unsafe_periods: list[DayPeriods]
    """Full power is unsafe in these periods, and safe in the others that were judged."""


class ResourceFinding(Breach, _Judgement):
    """One resource in one direction, with the limit that it breaks where it has least room."""


class SuggestedDecision(Model):
    """A row that the grid's `decisions` take unchanged."""

    resource: str
    decision: Literal["approve"]
    up_limit_mw: float
    down_limit_mw: float
    reason: str | None
    """The aggregator is shown this, so it names nothing of the grid."""


class GridCheckResult(Model):
    days: list[CheckedDay]
    resources: int
    safe: int
    """So many resources are safe alone at full power, in all their directions."""
    limited: int
    not_judged: int
    limited_together: int
    """So many get less together with the others than they would alone."""
    joint_limits: list[JointLimit]
    warnings: list[str]
    verification: Verification
