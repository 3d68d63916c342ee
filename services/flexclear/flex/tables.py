"""The flex service's tables."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.database import Base, now
from flexclear.chassis.tables import JobRow


class GridRow(Base):
    __tablename__ = "flex_grids"

    id: Mapped[str] = mapped_column(primary_key=True)
    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    name: Mapped[str]
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    contents: Mapped[dict[str, Any]] = mapped_column(JSON)
    buses: Mapped[list[int]] = mapped_column(JSON, deferred=True)
    created_at: Mapped[datetime] = mapped_column(default=now)


class ScheduleRow(Base):
    __tablename__ = "flex_schedules"

    id: Mapped[str] = mapped_column(primary_key=True)
    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    horizon: Mapped[dict[str, Any]] = mapped_column(JSON)
    limits: Mapped[dict[str, Any]] = mapped_column(JSON)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    row_count: Mapped[int]
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    assessment: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)

    grid: Mapped[GridRow] = relationship()
    job: Mapped[JobRow] = relationship()


class ResourceRow(Base):
    __tablename__ = "flex_resources"
    __table_args__ = (UniqueConstraint("aggregator_id", "grid_id", "name"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    aggregator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    name: Mapped[str]
    bus: Mapped[int]
    capacity_mw: Mapped[float]
    directions: Mapped[list[str]] = mapped_column(JSON)
    status: Mapped[str] = mapped_column(default="pending")
    created_at: Mapped[datetime] = mapped_column(default=now)

    grid: Mapped[GridRow] = relationship()


class CallRow(Base):
    __tablename__ = "flex_calls"

    id: Mapped[str] = mapped_column(primary_key=True)
    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    gate_at: Mapped[datetime]
    needs: Mapped[list[dict[str, Any]]] = mapped_column(JSON, deferred=True)
    options: Mapped[dict[str, Any]] = mapped_column(JSON)
    closed_at: Mapped[datetime | None] = mapped_column(index=True)
    cancelled: Mapped[bool] = mapped_column(default=False)
    input_hash: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    """The latest attempt to clear the sealed input."""
    created_at: Mapped[datetime] = mapped_column(default=now)

    schedule: Mapped[ScheduleRow] = relationship()
    job: Mapped[JobRow | None] = relationship()


class BidRow(Base):
    __tablename__ = "flex_bids"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    bus: Mapped[int]
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    min_quantity_mw: Mapped[float]
    reactive_mvar_per_mw: Mapped[float]
    payback_factor: Mapped[float]
    payback_from: Mapped[int | None]
    payback_to: Mapped[int | None]
    payback_cap_mw: Mapped[float | None]


class ResultRow(Base):
    """Keyed by the call, so that the database itself refuses a second result."""

    __tablename__ = "flex_results"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    grid_detail: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)


class AwardRow(Base):
    """One for every sealed bid, whether or not it was activated."""

    __tablename__ = "flex_awards"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_results.call_id"), primary_key=True)
    block: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    bus: Mapped[int]
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    mw: Mapped[float]
    amount: Mapped[Decimal]
    paybacks: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    reason: Mapped[str | None]
