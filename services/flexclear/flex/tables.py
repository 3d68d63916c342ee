"""The flex service's tables."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.markets.lifecycle import Gated
from flexclear.chassis.storage.database import Base, Serial, now
from flexclear.chassis.tables import JobRow
from flexclear.contracts.flex.clearing import Block, BlockTerms, Profile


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
    day: Mapped[date]
    horizon: Mapped[dict[str, Any]] = mapped_column(JSON)
    limits: Mapped[dict[str, Any]] = mapped_column(JSON)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    row_count: Mapped[int]
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    findings: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    revision: Mapped[int | None]
    """Of the day, when the findings were made. Release 0.1.0 did not note it."""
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
    was_approved: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[datetime] = mapped_column(default=now)

    grid: Mapped[GridRow] = relationship()


class AssessmentRow(Base):
    __tablename__ = "flex_assessments"

    id: Mapped[str] = mapped_column(primary_key=True)
    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    scenario_set_ids: Mapped[list[str]] = mapped_column(JSON, default=list)
    uncertainty: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    risk: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    needs: Mapped[list[dict[str, Any]]] = mapped_column(JSON, default=list, deferred=True)
    revision: Mapped[int | None]
    """Of the day, when the needs were found. Release 0.1.0 did not note it."""
    latest_periods: Mapped[list[dict[str, Any]] | None] = mapped_column(
        JSON(none_as_null=True), deferred=True
    )
    """The risk by period that goes with the needs, if the day has moved on since `risk`."""
    created_at: Mapped[datetime] = mapped_column(default=now)

    schedule: Mapped[ScheduleRow] = relationship()
    job: Mapped[JobRow] = relationship()


class CallRow(Gated):
    __tablename__ = "flex_calls"

    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    assessment_id: Mapped[str | None] = mapped_column(ForeignKey("flex_assessments.id"))
    kind: Mapped[str]
    first_period: Mapped[int]
    mandate: Mapped[dict[str, Any]] = mapped_column(JSON)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    needs: Mapped[list[dict[str, Any]]] = mapped_column(JSON, deferred=True)
    options: Mapped[dict[str, Any]] = mapped_column(JSON)
    revision: Mapped[int | None]
    """Of the day, when the input was sealed."""
    meters: Mapped[dict[str, dict[str, list[str]]]] = mapped_column(
        JSON, default=dict, deferred=True
    )
    """The bidders' resources at the gate, by aggregator and bus."""

    schedule: Mapped[ScheduleRow] = relationship(lazy="joined", innerjoin=True)
    assessment: Mapped[AssessmentRow | None] = relationship()

    @property
    def takes_bids(self) -> bool:
        return self.kind != "exercise"


class UpdateRow(Base):
    __tablename__ = "flex_updates"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    """The order in which updates apply, whatever the hosts' clocks say."""
    id: Mapped[str] = mapped_column(unique=True)
    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    changes: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    switches: Mapped[bool]
    gate_seconds: Mapped[int]
    exercise_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), unique=True)
    congested_periods: Mapped[list[int] | None] = mapped_column(JSON)
    remaining_periods: Mapped[list[int] | None] = mapped_column(JSON)
    call_id: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"))
    created_at: Mapped[datetime] = mapped_column(default=now)

    schedule: Mapped[ScheduleRow] = relationship()
    exercise: Mapped[CallRow] = relationship(foreign_keys=exercise_id)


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
    reservation_fee: Mapped[float | None]
    activation_price_per_mwh: Mapped[float | None]

    def as_block(self) -> Block:
        """Aggregators choose their ids independently, and a case needs them unique."""
        terms = {term: getattr(self, term) for term in BlockTerms.model_fields}
        return Block(id=f"{self.aggregator}/{self.id}", aggregator=self.aggregator, **terms)


class ProfileBidRow(Base):
    __tablename__ = "flex_profiles"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    options: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    claims: Mapped[list[tuple[int, int, str, float]]] = mapped_column(JSON)
    """By bus, period and direction, the most MW that any option sells. The rest is payback."""
    row_count: Mapped[int]
    pool: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True))
    """The buses that are measured together, if the platform spread it over them."""

    def as_profile(self, in_case: bool = False) -> Profile:
        name = f"{self.aggregator}/{self.id}" if in_case else self.id
        return Profile(id=name, aggregator=self.aggregator, options=self.options)


class ResultRow(Base):
    """Keyed by the call, so that the database itself refuses a second result."""

    __tablename__ = "flex_results"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    grid_detail: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)


class AwardRow(Base):
    """One for every sealed bid, whether or not it won, and for every option that is used."""

    __tablename__ = "flex_awards"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_results.call_id"), primary_key=True)
    block: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    bid: Mapped[str]
    reserved_in: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"))
    bus: Mapped[int]
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    reactive_mvar_per_mw: Mapped[float]
    mw: Mapped[float]
    amount: Mapped[Decimal]
    reserved_mw: Mapped[float]
    fee: Mapped[Decimal]
    paybacks: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    reason: Mapped[str | None]


class ProfileAwardRow(Base):
    """One for every sealed profile."""

    __tablename__ = "flex_profile_awards"
    __table_args__ = (UniqueConstraint("call_id", "aggregator", "profile"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    call_id: Mapped[str] = mapped_column(ForeignKey("flex_results.call_id"))
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    profile: Mapped[str]
    option: Mapped[str | None]
    factor: Mapped[float]
    amount: Mapped[Decimal]
    moves: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    reason: Mapped[str | None]
    claims: Mapped[list[tuple[int, int, str, float]]] = mapped_column(JSON)
    line_ids: Mapped[list[str]] = mapped_column(JSON)
    cancelled_at: Mapped[datetime | None]
    cancelled_since: Mapped[str | None]
    congestions: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    """The findings for the day once it was cancelled."""

    @property
    def stands(self) -> bool:
        return self.option is not None and self.cancelled_at is None
