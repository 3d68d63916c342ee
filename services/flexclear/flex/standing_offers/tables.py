"""The table of standing offers."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.contracts.flex.standing_offers import StandingOffer


class StandingOfferRow(Base):
    __tablename__ = "flex_standing_offers"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)

    @property
    def offer(self) -> StandingOffer:
        return StandingOffer(id=self.id, **self.terms)
