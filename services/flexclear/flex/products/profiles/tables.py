"""The tables of profiles and their awards."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.flex.calls.tables import CallBidRow
from flexclear.flex.grids.sites import Site
from flexclear.flex.grids.spots import Spread


class ProfileBidRow(CallBidRow):
    __tablename__ = "flex_profiles"

    options: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    """These are the fields of each `ProfileOption`, whose moves are those of a `BidMove`."""
    claims: Mapped[list[tuple[Site, int, str, float]]] = mapped_column(JSON)
    """These are the most MW that any alternative sells, by site, period and direction."""
    row_count: Mapped[int]
    pool: Mapped[list[Site] | None] = mapped_column(JSON(none_as_null=True))
    """These sites are measured together, if the platform spread the profile over them."""

    @property
    def sold_directions(self) -> set[str]:
        return {direction for _, _, direction, _ in self.claims}

    @property
    def spread(self) -> Spread | None:
        """Return the resources that the profile names, if it does."""
        first, *second = self.sold_directions
        return Spread(self.pool_id, None if second else first) if self.pool_id else None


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
    claims: Mapped[list[tuple[Site, int, str, float]]] = mapped_column(JSON)
    line_ids: Mapped[list[str]] = mapped_column(JSON)
    cancelled_at: Mapped[datetime | None]
    cancelled_since: Mapped[str | None]
    congestions: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    """These congestions were found for the day once the order was cancelled."""

    @property
    def stands(self) -> bool:
        return self.option is not None and self.cancelled_at is None
