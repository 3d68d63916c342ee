"""The registry service: participants, keys, jobs and events."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import Field

from flexclear.contracts.common import Id
from flexclear.core.model import Label, Model


class Role(StrEnum):
    ADMIN = "admin"
    OPERATOR = "operator"
    DSO = "dso"
    AGGREGATOR = "aggregator"
    BUYER = "buyer"
    GENERATOR = "generator"
    ZONE = "zone"
    VIEWER = "viewer"


class NewParticipant(Model):
    id: Id = Field(examples=["stadtwerke"])
    name: Label | None = Field(None, examples=["Stadtwerke Netz"])
    """Defaults to the id."""
    roles: list[Role] = Field(min_length=1, max_length=len(Role), examples=[["dso"]])


class Participant(Model):
    id: str
    name: str
    roles: list[Role]
    created_at: datetime


class NewKey(Model):
    participant_id: Id = Field(examples=["stadtwerke"])
    roles: list[Role] | None = Field(None, min_length=1, max_length=len(Role), examples=[None])
    """Some of the participant's roles. Defaults to all of them."""


class Key(Model):
    id: str
    participant_id: str
    roles: list[Role]
    created_at: datetime
    revoked_at: datetime | None


class IssuedKey(Key):
    secret: str | None
    """Shown once and never stored, so a repeated request gets null."""


JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[JobStatus, ...] = ("queued", "running")


class Job(Model):
    id: str
    kind: str
    subject_id: str
    """The schedule or call that the job works on."""
    status: JobStatus
    stage: str | None
    progress: float
    """From 0 to 1."""
    attempts: int
    error: str | None
    result_url: str
    """Where the result is once the job has succeeded."""
    created_at: datetime
    finished_at: datetime | None


class Event(Model):
    cursor: str
    type: str
    subject_id: str
    created_at: datetime
    payload: dict[str, Any]


class EventPage(Model):
    items: list[Event]
    next: str
    """Pass this as `after` to go on. The feed has no last page."""
