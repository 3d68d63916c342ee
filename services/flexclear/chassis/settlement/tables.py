"""The tables of meters and settlement lines."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, BigInteger, ForeignKey, Index, false, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base, Serial
from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import JobRow
from flexclear.core.time import Horizon

_IS_UPLOADED = text("upload_id IS NOT NULL")


class MeterDayRow(Base):
    """A row is one revision of a meter's values on a UTC day. Earlier revisions are kept.

    A row of an upload has only the values that change. It is laid over the latest revision, but
    not before the whole upload has been stored.
    """

    __tablename__ = "meter_days"
    __table_args__ = (
        Index(None, "meter_id", "day_number"),
        Index(None, "upload_id", sqlite_where=_IS_UPLOADED, postgresql_where=_IS_UPLOADED),
    )

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    meter_id: Mapped[str]
    channel: Mapped[str]
    day_number: Mapped[int]
    """Days are counted from 1970."""
    quarter_hours: Mapped[bytes]
    """These are 96 little-endian doubles, in MW. NaN is a gap."""
    estimated: Mapped[bytes | None]
    """These are 96 bits, which are set for the values that their file marks as estimates."""
    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    created_at: Mapped[datetime] = mapped_column(default=now)
    upload_id: Mapped[str | None]
    last_turn: Mapped[int | None]
    """A revision has taken in the uploads up to this turn."""


class UploadRow(Identified):
    """A job reads or settles these readings, which were too many for a request."""

    __tablename__ = "meter_uploads"

    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    size: Mapped[int] = mapped_column(BigInteger)
    """The file has so many bytes."""
    turn: Mapped[int | None] = mapped_column(unique=True)
    """Uploads are numbered as they come to count. One without a turn counts for nothing."""
    receipt: Mapped[dict[str, Any]] = mapped_column(JSON)
    faults: Mapped[list[dict[str, Any]]] = mapped_column(JSON, default=list)
    is_finished: Mapped[bool] = mapped_column(default=False, index=True)
    """Its lines are settled or, if it was refused, what it had stored is deleted."""
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))

    job: Mapped[JobRow] = relationship(lazy="joined", innerjoin=True)


class UploadPartRow(Base):
    """This is a piece of a compressed file that waits for its job."""

    __tablename__ = "meter_upload_parts"

    number: Mapped[int] = mapped_column(primary_key=True)
    file_id: Mapped[str] = mapped_column(primary_key=True)
    stored_at: Mapped[datetime]
    """This is real time."""
    content: Mapped[bytes]


class TallyRow(Base):
    """A job that settles lines bit by bit notes here what it has to do at its end."""

    __tablename__ = "settlement_tallies"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    subject_id: Mapped[str] = mapped_column(index=True)
    tally: Mapped[dict[str, Any]] = mapped_column(JSON)


class MoveRow(Base):
    """On this day, a line at this location is to move this meter away from its baseline.

    This is an index of the lines that are not cancelled, by which a reading finds its own.
    """

    __tablename__ = "meter_moves"
    __table_args__ = (Index(None, "payee_id", "location", "day"),)

    meter_id: Mapped[str] = mapped_column(primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    location: Mapped[str] = mapped_column(primary_key=True)
    is_named: Mapped[bool] = mapped_column(primary_key=True)
    payee_id: Mapped[str] = mapped_column(primary_key=True)
    technology: Mapped[str] = mapped_column(server_default="other")
    power_mw: Mapped[float | None]
    """Baselines go by the technology and the power that the resource had at the award."""


class StrictTermsRow(Base):
    """A programme or a strict auction has these terms, up to this day of delivery."""

    __tablename__ = "strict_terms"

    scope_id: Mapped[str] = mapped_column(primary_key=True)
    """This is the id of the programme's grid, or of the auction's operator."""
    last_day: Mapped[date] = mapped_column(primary_key=True)
    timezone: Mapped[str]
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)


class LineRow(Base):
    __tablename__ = "settlement_lines"
    __table_args__ = (
        Index(None, "payee_id", "day"),
        Index(None, "payer_id", "day"),
        Index(None, "payee_id", "location", "day"),
        Index(None, "status", "due_at"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    market: Mapped[str]
    subject_id: Mapped[str]
    bid: Mapped[str]
    product: Mapped[str]
    payer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    payee_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    location: Mapped[str]
    meters: Mapped[list[str]] = mapped_column(JSON)
    pool: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    """If a rule spread the order over several locations, these are the ones that `meters` span."""
    is_named: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The bid named its resources, or a programme holds it to those at its site. So it is measured
    on `meters` wherever its `location` is."""
    portfolio: Mapped[str | None]
    promise: Mapped[str | None] = mapped_column(index=True)
    """A fee for being ready has the same text here as the orders that put it to the test."""
    missing_mw: Mapped[float] = mapped_column(default=0.0, server_default="0")
    """Of the MW that such a fee is paid for, the payee has declared so many unavailable."""
    acknowledged_at: Mapped[datetime | None]
    """The payee confirmed the order as a dispatch then. A cancellation asks for that again."""
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    day: Mapped[date]
    timezone: Mapped[str]
    period_minutes: Mapped[int]
    period: Mapped[int]
    direction: Mapped[str]
    ordered_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    awarded: Mapped[Decimal]
    status: Mapped[str]
    due_at: Mapped[datetime | None]
    """The deadline for the line's readings is then. A line without one waits for them."""
    waiting_for: Mapped[str | None]
    lacks_baseline: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The line is open although its meters have been read."""
    has_gaps: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The line is settled although a reading or a baseline is missing."""
    baseline_mw: Mapped[float | None]
    metered_mw: Mapped[float | None]
    delivered_mw: Mapped[float | None]
    payment: Mapped[Decimal]
    penalty: Mapped[Decimal]
    reckoning: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    """These are the steps from the readings to the amount, as a `Reckoning`."""
    revision: Mapped[int] = mapped_column(default=0, server_default="0")
    """This counts how often the line was measured, so that a job sees if it was overtaken."""

    @property
    def horizon(self) -> Horizon:
        return Horizon.model_validate(self, from_attributes=True)
