"""The table of standing offers."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.standing_offers import StandingOffer
from flexclear.core.backing import SEPARATOR


class StandingOfferRow(Base):
    __tablename__ = "flex_standing_offers"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    resource_ids: Mapped[list[str]] = mapped_column(JSON)
    """The column `resources` named these when it was posted, so they may be renamed since."""

    @property
    def offer(self) -> StandingOffer:
        return StandingOffer(id=self.id, **self.terms)

    @property
    def backing(self) -> GridBacking:
        """Return what stands behind the offer, with ids in place of the names that it lists."""
        named = GridBacking(portfolio=self.terms.get("portfolio"), area=self.terms.get("area"))
        return named.model_copy(update={"resources": SEPARATOR.join(self.resource_ids) or None})
