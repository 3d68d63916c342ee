"""The exchange's tables."""

from datetime import date
from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.markets.archive import PublishedRow
from flexclear.chassis.markets.auctions import Operated
from flexclear.chassis.markets.order_books import StoredOrder
from flexclear.chassis.tables import RunRow
from flexclear.contracts.drx.clearing import Rules
from flexclear.core.time import Horizon


class AuctionRow(Operated):
    __tablename__ = "drx_auctions"

    day: Mapped[date]
    rule_fields: Mapped[dict[str, Any]] = mapped_column(JSON)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    meters: Mapped[dict[str, list[str]]] = mapped_column(JSON, default=dict, deferred=True)
    """These were the aggregators' bare meters at the gate."""

    @property
    def settlement(self) -> dict[str, Any]:
        return self.terms

    @property
    def rules(self) -> Rules:
        return Rules(**self.rule_fields)

    @property
    def horizon(self) -> Horizon:
        return self.rules.horizon


class OrderRow(StoredOrder):
    __tablename__ = "drx_orders"

    auction_id: Mapped[str] = mapped_column(
        ForeignKey("drx_auctions.id"), primary_key=True, sort_order=-1
    )
    resources: Mapped[str | None]
    portfolio: Mapped[str | None]


class ResultRow(PublishedRow):
    """The auction is the key, so that the database itself refuses a second result."""

    __tablename__ = "drx_results"

    auction_id: Mapped[str] = mapped_column(ForeignKey("drx_auctions.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    curves: Mapped[list[str]] = mapped_column(JSON)
    """Each period's curves are one document."""


class DemandCurvesRow(RunRow):
    __tablename__ = "drx_demand_curves"

    buyer_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    document: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
