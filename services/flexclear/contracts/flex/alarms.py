"""Alarms, with which a programme asks for a person."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from flexclear.core.model import Label, Model

AlarmKind = Literal[
    "no_forecast",
    "congestion_left",
    "overload",
    "budget_nearly_spent",
    "approval_waiting",
    "dispatch_not_acknowledged",
    "job_failed",
    "job_late",
    "steps_missed",
]
AlarmStatus = Literal["open", "cleared", "closed"]
"""An alarm is `cleared` when its cause is removed, and `closed` when the DSO has dealt with it."""


class Alarm(Model):
    id: str
    programme_id: str
    kind: AlarmKind
    status: AlarmStatus
    day: date
    """This is the day of delivery that it concerns."""
    periods: list[int]
    subject_id: str | None
    """This is the id of the call or job that it concerns."""
    message: str
    created_at: datetime
    ended_at: datetime | None
    note: str | None


class AlarmNote(Model):
    note: Label | None = Field(None, examples=["Load moved to the north feeder"])
    """This says what was done about it."""
