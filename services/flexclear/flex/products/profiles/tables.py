"""The tables of profiles and their awards."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.contracts.flex.clearing import Profile
from flexclear.flex.calls.tables import CallBidRow


class ProfileBidRow(CallBidRow):
    __tablename__ = "flex_profiles"

    options: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    claims: Mapped[list[tuple[int, int, str, float]]] = mapped_column(JSON)
    """These are the most MW that any alternative sells, by bus, period and direction."""
    row_count: Mapped[int]
    pool: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True))
    """These buses are measured together, if the platform spread the profile over them."""

    def as_profile(self, in_case: bool = False) -> Profile:
        name = self.case_id if in_case else self.id
        return Profile(id=name, aggregator=self.aggregator, options=self.options)


class ProfileAwardRow(Base):
    """Every sealed profile gets a row, whether or not it is ordered."""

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
    """These congestions were found for the day once the order was cancelled."""

    @property
    def stands(self) -> bool:
        return self.option is not None and self.cancelled_at is None
