"""A question about a schedule's day, whose answer buys nothing and changes nothing."""

from datetime import datetime

from pydantic import Field

from flexclear.contracts.flex.real_time import Change
from flexclear.contracts.registry import JobStatus
from flexclear.core.grid.contingencies import ActionStep, ContingencyStep
from flexclear.core.grid.limits import LimitChanges
from flexclear.core.grid.schedule import Power
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables.ids import ConnectionId
from flexclear.core.time import Period

MAX_WHAT_IF_ROWS = 5000

_OUTAGE = {"period": 19, "element": "line", "index": 0, "state": "out_of_service"}


class ExtraInjection(Model):
    """This is fed in on top of the schedule, at a `bus` or a `connection`. A load is negative."""

    period: Period
    to_period: Period | None = None
    bus: Index | None = None
    connection: ConnectionId | None = None
    p_mw: Power
    q_mvar: Power = 0.0


class NewWhatIf(Model):
    """What is left out is as on the day itself, with its outages, updates and awards."""

    changes: list[Change] = Field(
        default_factory=list, max_length=MAX_WHAT_IF_ROWS, examples=[[_OUTAGE]]
    )
    """These are powers, outages and switch states, as in an update."""
    injections: list[ExtraInjection] = Field(
        default_factory=list, max_length=MAX_WHAT_IF_ROWS, examples=[[]]
    )
    limits: LimitChanges = LimitChanges()
    contingencies: list[ContingencyStep] | None = Field(
        None, max_length=MAX_WHAT_IF_ROWS, examples=[None]
    )
    """These take the place of the grid's own."""
    single_outages: bool | None = None
    contingency_limits: LimitChanges | None = None
    switching_actions: list[ActionStep] | None = Field(
        None, max_length=MAX_WHAT_IF_ROWS, examples=[None]
    )
    """These take the place of the grid's own."""
    fixed_taps: bool = False
    """Hold all taps where the grid file has them."""
    name: Label | None = None


class WhatIf(Model):
    id: str
    schedule_id: str
    name: str | None
    version: int
    """The question and its answer have the indices of this version of the grid."""
    status: JobStatus
    job_id: str
    error: str | None
    created_at: datetime
    request: NewWhatIf
