"""Consents to forward, and the legs that follow from them."""

from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.forwarding import Leg


class ForwardingRow(Base):
    __tablename__ = "forwardings"
    __table_args__ = (UniqueConstraint("subject_id", "participant_id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    subject_id: Mapped[str]
    """The bids come from this call or auction."""
    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    horizon: Mapped[dict[str, Any]] = mapped_column(JSON)
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"), index=True)
    """This is set for as long as any of the legs may still be sold."""


class LegRow(Base):
    __tablename__ = "forwarded_legs"

    id: Mapped[str] = mapped_column(primary_key=True)
    forwarding_id: Mapped[str] = mapped_column(ForeignKey("forwardings.id"), index=True)
    bid: Mapped[str]
    period: Mapped[int]
    mw: Mapped[float]
    price_per_mwh: Mapped[float]
    terms: Mapped[dict[str, Any]] = mapped_column(JSON, default=dict)
    """Only the market that the bid comes from reads these."""
    status: Mapped[str]
    reason: Mapped[str | None]
    sold_mw: Mapped[float] = mapped_column(default=0.0)
    onward: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))

    forwarding: Mapped[ForwardingRow] = relationship()

    @property
    def auction_id(self) -> str:
        return str(self.forwarding.request["auction_id"])

    def as_bid(self) -> dict[str, Any]:
        """Return the fields that a bid has in every target's table."""
        return {"id": self.id, "period": self.period, "price_per_mwh": self.price_per_mwh}


leg_view = view_as(Leg)
