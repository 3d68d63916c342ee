"""The scenario service's tables."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base
from flexclear.chassis.tables import JobRow


class SeriesRow(Base):
    """An append gives the series a new document, so a run that used the old one is not changed."""

    __tablename__ = "scenario_series"

    id: Mapped[str] = mapped_column(primary_key=True)
    owner_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    name: Mapped[str]
    kind: Mapped[str]
    unit: Mapped[str]
    content_hash: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    start: Mapped[datetime] = mapped_column("starts_at")
    end: Mapped[datetime] = mapped_column("ends_at")
    point_count: Mapped[int]
    gap_count: Mapped[int]
    notes: Mapped[list[str]] = mapped_column(JSON)
    created_at: Mapped[datetime] = mapped_column(default=now)


class RunRow(Base):
    """A run is a forecast, a backtest or a scenario set. Its result is written once."""

    __tablename__ = "scenario_runs"
    __table_args__ = (Index(None, "owner_id", "kind", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    owner_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    kind: Mapped[str]
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    input_hashes: Mapped[dict[str, str]] = mapped_column(JSON)
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    """A set that was uploaded has no job."""
    result: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)

    job: Mapped[JobRow | None] = relationship()
