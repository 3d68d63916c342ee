"""The registry service: participants, keys, jobs and events."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import Field

from flexclear.contracts.common import Id
from flexclear.core.model import Label, Model
from flexclear.core.progress import Standing


class Role(StrEnum):
    ADMIN = "admin"
    OPERATOR = "operator"
    DSO = "dso"
    AGGREGATOR = "aggregator"
    BUYER = "buyer"
    GENERATOR = "generator"
    ZONE = "zone"
    VIEWER = "viewer"


class Scope(StrEnum):
    """What a service's key may do for a participant."""

    READ_SCENARIOS = "scenarios:read"
    RUN_SCENARIOS = "scenarios:run"
    FORWARD_BIDS = "bids:forward"


ON_BEHALF_OF = "On-Behalf-Of"
"""The header in which a service names the participant that it acts for."""


class NewParticipant(Model):
    id: Id = Field(examples=["stadtwerke-nord"])
    name: Label | None = Field(None, examples=["Stadtwerke Netz"])
    """The name defaults to the id."""
    roles: list[Role] = Field(min_length=1, max_length=len(Role), examples=[["dso"]])


class Participant(Model):
    id: str
    name: str
    roles: list[Role]
    created_at: datetime


class NewKey(Model):
    participant_id: Id = Field(examples=["stadtwerke-nord"])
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
    """The secret is shown once and never stored, so a repeated request gets null."""


class NewServiceKey(Model):
    service: Id = Field(examples=["flex"])
    scopes: list[Scope] = Field(min_length=1, max_length=10, examples=[["scenarios:read"]])


class ServiceKey(Model):
    id: str
    service: str
    scopes: list[Scope]
    created_at: datetime
    revoked_at: datetime | None


class IssuedServiceKey(ServiceKey):
    secret: str | None
    """The secret is shown once and never stored, so a repeated request gets null."""


class AuditEntry(Model):
    """A change, or any request that a service made for a participant."""

    id: str
    service: str | None
    key_id: str | None
    participant_id: str
    method: str
    """This is the request's method, `SEAL` for a gate's closing, or `COMMAND` for a command."""
    path: str
    admitted: bool
    """Whether the key's scopes and the participant's roles allowed the route."""
    content_hash: str | None
    """The SHA-256 of the request's body, or of the sealed input."""
    request_id: str | None
    created_at: datetime
    number: int | None
    """Its place in the hash chain, which it joins at the next sweep."""
    hash: str | None


JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[JobStatus, ...] = ("queued", "running")


class Job(Model):
    id: str
    kind: str
    subject_id: str
    """The schedule, call, forecast or set that the job works on."""
    status: JobStatus
    stage: str | None
    progress: float
    """Progress runs from 0 to 1."""
    standing: Standing | None
    """The cost, bound and gap of a commitment, until it has succeeded."""
    attempts: int
    error: str | None
    result_url: str
    """Where the result is once the job has succeeded."""
    request_id: str | None
    """This is the id of the request that caused the job, as in the logs."""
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
