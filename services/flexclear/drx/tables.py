"""The exchange's tables."""

from datetime import date, datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.markets.auctions import Operated
from flexclear.chassis.markets.order_books import StoredOrder
from flexclear.chassis.storage.database import Base, now
from flexclear.chassis.tables import JobRow
from flexclear.contracts.drx.clearing import Rules


class AuctionRow(Operated):
    __tablename__ = "drx_auctions"

    day: Mapped[date]
    rule_fields: Mapped[dict[str, Any]] = mapped_column(JSON)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    meters: Mapped[dict[str, list[str]]] = mapped_column(JSON, default=dict, deferred=True)
    """The aggregators' resources at the gate."""

    @property
    def rules(self) -> Rules:
        return Rules(**self.rule_fields)


class ResourceRow(Base):
    __tablename__ = "drx_resources"
    __table_args__ = (UniqueConstraint("aggregator_id", "operator_id", "name"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    aggregator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    name: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=now)


class OrderRow(StoredOrder):
    __tablename__ = "drx_orders"

    auction_id: Mapped[str] = mapped_column(
        ForeignKey("drx_auctions.id"), primary_key=True, sort_order=-1
    )


class ResultRow(Base):
    """Keyed by the auction, so that the database itself refuses a second result."""

    __tablename__ = "drx_results"

    auction_id: Mapped[str] = mapped_column(ForeignKey("drx_auctions.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    curves: Mapped[list[str]] = mapped_column(JSON)
    """A document for each period."""
    shares: Mapped[dict[str, str]] = mapped_column(JSON, deferred=True)
    """A document for each participant."""
    full_document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)


class DemandCurvesRow(Base):
    __tablename__ = "drx_demand_curves"

    id: Mapped[str] = mapped_column(primary_key=True)
    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"))
    document: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)

    job: Mapped[JobRow] = relationship()
