"""The tables that all services share."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, ForeignKey, Index
from sqlalchemy.orm import Mapped, declared_attr, mapped_column, relationship

from flexclear.chassis.storage.clock import now, system_now
from flexclear.chassis.storage.database import Base, Serial
from flexclear.chassis.storage.rows import Identified


class ParticipantRow(Identified):
    __tablename__ = "participants"

    name: Mapped[str]
    roles: Mapped[list[str]] = mapped_column(JSON)


class KeyRow(Identified):
    __tablename__ = "keys"

    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    secret_hash: Mapped[str] = mapped_column(unique=True)
    roles: Mapped[list[str]] = mapped_column(JSON)
    revoked_at: Mapped[datetime | None]


class ServiceKeyRow(Identified):
    __tablename__ = "service_keys"

    service: Mapped[str]
    secret_hash: Mapped[str] = mapped_column(unique=True)
    scopes: Mapped[list[str]] = mapped_column(JSON)
    revoked_at: Mapped[datetime | None]


class AuditRow(Identified):
    """Triggers refuse every change but one: giving a new entry its `number` and `hash`."""

    __tablename__ = "audit"
    __table_args__ = (Index(None, "participant_id", "id"),)

    service: Mapped[str | None]
    key_id: Mapped[str | None]
    participant_id: Mapped[str]
    method: Mapped[str]
    path: Mapped[str]
    admitted: Mapped[bool]
    content_hash: Mapped[str | None]
    request_id: Mapped[str | None]
    number: Mapped[int | None] = mapped_column(BigInteger, index=True, unique=True)
    hash: Mapped[str | None]


class AnswerRow(Base):
    """A row keeps the answer to a request with an Idempotency-Key."""

    __tablename__ = "answers"

    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    idempotency_key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    status: Mapped[int]
    location: Mapped[str | None]
    body: Mapped[bytes]
    created_at: Mapped[datetime] = mapped_column(default=system_now, index=True)


class DocumentRow(Base):
    """A document never changes. It is stored compressed, under its SHA-256."""

    __tablename__ = "documents"

    digest: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class JobRow(Identified):
    __tablename__ = "jobs"
    __table_args__ = (Index(None, "participant_id", "id"),)

    kind: Mapped[str]
    subject_id: Mapped[str]
    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    result_url: Mapped[str]
    queue: Mapped[str]
    status: Mapped[str] = mapped_column(default="queued", index=True)
    stage: Mapped[str | None]
    progress: Mapped[float] = mapped_column(default=0.0)
    standing: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    attempts: Mapped[int] = mapped_column(default=0)
    """The count is also the lease's token: only the worker of the latest attempt may write."""
    postponements: Mapped[int] = mapped_column(default=0)
    """These attempts only waited for something else, and do not count against the job."""
    lease_expires_at: Mapped[datetime | None]
    sent_at: Mapped[datetime] = mapped_column(default=system_now)
    due_at: Mapped[datetime | None]
    """Until this instant the job rests in its queue, and no worker is woken for it."""
    error: Mapped[str | None]
    finished_at: Mapped[datetime | None]
    request_id: Mapped[str | None]
    seconds: Mapped[float | None]
    """The attempt that ended the job took this long."""

    @property
    def failure(self) -> str | None:
        """Return why the job has ended without a result, if it has."""
        has_failed = self.status in ("failed", "cancelled")
        return (self.error or "its job was cancelled") if has_failed else None


class EventRow(Base):
    """An event is for one participant, or for all with one of the roles that `role` lists."""

    __tablename__ = "events"
    __table_args__ = (Index(None, "participant_id", "number"), Index(None, "role", "number"))

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    participant_id: Mapped[str | None] = mapped_column(ForeignKey("participants.id"))
    role: Mapped[str | None]
    type: Mapped[str]
    subject_id: Mapped[str]
    payload: Mapped[dict[str, Any]] = mapped_column(JSON)
    created_at: Mapped[datetime] = mapped_column(default=now)


class RunRow(Identified):
    """A run is a request that a job answers."""

    __abstract__ = True

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))

    @declared_attr
    def job(self) -> Mapped[JobRow]:
        return relationship(JobRow)

    @property
    def status(self) -> str:
        return self.job.status
