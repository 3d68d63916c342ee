"""The coupling service's tables."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.markets.archive import PublishedRow
from flexclear.chassis.markets.auctions import Operated
from flexclear.chassis.markets.order_books import StoredOrder
from flexclear.chassis.storage.database import Base
from flexclear.contracts.coupling.market import Rules
from flexclear.core.delivery import SettlementTerms
from flexclear.core.time import Horizon

_AUCTION = "coupling_auctions.id"


class CouplingRow(Operated):
    __tablename__ = "coupling_auctions"

    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    """This is the opening request."""
    system: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    """This is the case without what participants post."""

    @property
    def rules(self) -> Rules:
        return Rules.model_validate(self.terms, extra="ignore")

    @property
    def horizon(self) -> Horizon:
        return self.rules.horizon

    @property
    def settlement(self) -> dict[str, Any]:
        """An auction that an earlier release opened has the default terms."""
        return dict(self.terms.get("settlement") or SettlementTerms())


class ZonalOrderRow(StoredOrder):
    __tablename__ = "coupling_orders"

    auction_id: Mapped[str] = mapped_column(ForeignKey(_AUCTION), primary_key=True, sort_order=-1)
    zone: Mapped[str]


class PostedRow(Base):
    __abstract__ = True

    auction_id: Mapped[str] = mapped_column(ForeignKey(_AUCTION), primary_key=True)
    participant: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    rows: Mapped[list[dict[str, Any]]] = mapped_column(JSON)


class ZoneForecastRow(PostedRow):
    """A forecast has its zone as its id."""

    __tablename__ = "coupling_forecasts"


class ResponseOfferRow(PostedRow):
    __tablename__ = "coupling_offers"


class CouplingResultRow(PublishedRow):
    """The auction is the key, so that the database itself refuses a second result."""

    __tablename__ = "coupling_results"

    auction_id: Mapped[str] = mapped_column(ForeignKey(_AUCTION), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
