"""The tables of meters and settlement lines."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base, Serial
from flexclear.core.time import Horizon


class MeterDayRow(Base):
    """A row is one revision of a meter's values on a UTC day. Earlier revisions are kept."""

    __tablename__ = "meter_days"
    __table_args__ = (Index(None, "meter_id", "day_number"),)

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    meter_id: Mapped[str]
    channel: Mapped[str]
    day_number: Mapped[int]
    """Days are counted from 1970."""
    quarter_hours: Mapped[bytes]
    """These are 96 little-endian doubles, in MW. NaN is a gap."""
    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    created_at: Mapped[datetime] = mapped_column(default=now)


class LineRow(Base):
    __tablename__ = "settlement_lines"
    __table_args__ = (Index(None, "payee_id", "day"), Index(None, "payer_id", "day"))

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
    baseline_mw: Mapped[float | None]
    metered_mw: Mapped[float | None]
    delivered_mw: Mapped[float | None]
    payment: Mapped[Decimal]
    penalty: Mapped[Decimal]

    @property
    def horizon(self) -> Horizon:
        return Horizon.model_validate(self, from_attributes=True)
