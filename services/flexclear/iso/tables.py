"""The ISO service's tables."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.markets.archive import PublishedRow
from flexclear.chassis.markets.auctions import Operated
from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import RunRow
from flexclear.core.delivery import SettlementTerms
from flexclear.core.time import Horizon


class UploadRow(Identified):
    __tablename__ = "iso_uploads"

    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    kind: Mapped[str]
    name: Mapped[str]
    grid_id: Mapped[str | None] = mapped_column(ForeignKey("iso_uploads.id"))
    horizon: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    count: Mapped[int]
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))


class IsoAuctionRow(Operated):
    __tablename__ = "iso_auctions"

    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    """This is the opening request, with the load's grid and horizon."""
    buses: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True), deferred=True)
    system: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    """This is the case without its offers."""

    @property
    def horizon(self) -> Horizon:
        return Horizon(**self.terms["horizon"])

    @property
    def settlement(self) -> dict[str, Any]:
        """An auction that an earlier release opened has the default terms."""
        return dict(self.terms.get("settlement") or SettlementTerms())


class OfferRow(Base):
    __abstract__ = True

    auction_id: Mapped[str] = mapped_column(ForeignKey("iso_auctions.id"), primary_key=True)
    participant: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)


class UnitOfferRow(OfferRow):
    __tablename__ = "iso_units"


class ContractOfferRow(OfferRow):
    __tablename__ = "iso_contracts"

    resources: Mapped[str | None]
    portfolio: Mapped[str | None]


class StageRow(PublishedRow):
    """A stage is the result of the day ahead, or of one run in real time."""

    __abstract__ = True

    prices: Mapped[str] = mapped_column(ForeignKey("documents.digest"))


class DayAheadRow(StageRow):
    """The auction is the key, so that the database itself refuses a second result."""

    __tablename__ = "iso_results"

    auction_id: Mapped[str] = mapped_column(ForeignKey("iso_auctions.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    """This is the public part of the result."""


class RealTimeRow(StageRow):
    """The key keeps a period from being dispatched twice. A row holds the earlier periods too."""

    __tablename__ = "iso_real_time_results"

    auction_id: Mapped[str] = mapped_column(ForeignKey("iso_auctions.id"), primary_key=True)
    first_period: Mapped[int] = mapped_column(primary_key=True)
    last_period: Mapped[int]


class RedispatchRow(RunRow):
    __tablename__ = "iso_redispatches"

    auction_id: Mapped[str] = mapped_column(ForeignKey("iso_auctions.id"), index=True)
    first_period: Mapped[int]
    last_period: Mapped[int]
    actuals: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    auction: Mapped[IsoAuctionRow] = relationship()


class TariffStudyRow(RunRow):
    __tablename__ = "iso_tariff_studies"

    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    auction_id: Mapped[str | None] = mapped_column(ForeignKey("iso_auctions.id"))
    input_hash: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    request: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    document: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
