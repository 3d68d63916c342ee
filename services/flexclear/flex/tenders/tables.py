"""The tables of tenders and their bids."""

from functools import cached_property
from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import Gated
from flexclear.chassis.storage.database import Base
from flexclear.contracts.flex.tender_clearing import TenderWindow
from flexclear.core.time import Horizon
from flexclear.flex.grids.tables import GridRow


class TenderRow(Gated):
    __tablename__ = "flex_tenders"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    name: Mapped[str]
    timezone: Mapped[str]
    version: Mapped[int]
    """The tender is cleared on this version of the grid, which holds on its first day."""
    area: Mapped[str | None]
    buses: Mapped[list[int] | None] = mapped_column(JSON(none_as_null=True), deferred=True)
    """Only resources at these buses help the need that the tender was drawn from."""
    window_fields: Mapped[list[dict[str, Any]]] = mapped_column("windows", JSON)
    spending: Mapped[dict[str, Any]] = mapped_column(JSON)
    settlement: Mapped[dict[str, Any]] = mapped_column(JSON)
    aggregators: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    shortest_run_minutes: Mapped[int]
    longest_notice_minutes: Mapped[int]
    warnings: Mapped[list[str]] = mapped_column(JSON)
    case_without_bids: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    result: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))

    grid: Mapped[GridRow] = relationship(lazy="joined", innerjoin=True)

    @cached_property
    def windows(self) -> list[TenderWindow]:
        return [TenderWindow(**fields) for fields in self.window_fields]

    @property
    def opener_id(self) -> str:
        return self.grid.dso_id

    @property
    def horizon(self) -> Horizon:
        """Return the tender's first day."""
        return Horizon(day=min(window.first_day for window in self.windows), timezone=self.timezone)


class TenderBidRow(Base):
    __tablename__ = "flex_tender_bids"

    tender_id: Mapped[str] = mapped_column(ForeignKey("flex_tenders.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    window: Mapped[str]
    quantity_mw: Mapped[float]
    min_quantity_mw: Mapped[float]
    availability_price_per_mwh: Mapped[float]
    use_price_per_mwh: Mapped[float]
    max_hours: Mapped[float | None]
    max_runs: Mapped[int | None]
    max_run_minutes: Mapped[int | None]
    resources: Mapped[str | None]
    portfolio: Mapped[str | None]
    pool_id: Mapped[str]
    pool_mw: Mapped[float]
    """The pool had so many approved MW when the bid was made."""

    @property
    def case_id(self) -> str:
        return BidRef(self.aggregator, self.id).case_id
