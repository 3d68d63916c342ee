"""The tables of blocks and their awards."""

from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, false
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.contracts.flex.clearing import Block, BlockTerms
from flexclear.flex.calls.tables import BackedRow, CallBidRow
from flexclear.flex.grids.sites import Site, site_of
from flexclear.flex.grids.spots import Spot, Spread


class BidRow(CallBidRow):
    __tablename__ = "flex_bids"

    bus: Mapped[int]
    connection: Mapped[str | None]
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    min_quantity_mw: Mapped[float]
    reactive_mvar_per_mw: Mapped[float]
    payback_factor: Mapped[float]
    payback_from: Mapped[int | None]
    payback_to: Mapped[int | None]
    payback_cap_mw: Mapped[float | None]
    reservation_fee: Mapped[float | None]
    activation_price_per_mwh: Mapped[float | None]
    contract_id: Mapped[str | None]
    """This contract has placed the bid at the gate."""

    @property
    def site(self) -> Site:
        return site_of(self.bus, self.connection)

    @property
    def place(self) -> Site | Spread:
        return Spread(self.pool_id, self.direction) if self.pool_id else self.site

    def as_block(self, spot: Spot) -> Block:
        """Return the bid as the engine takes it, at the spot that its place has in the case."""
        terms = {term: getattr(self, term) for term in BlockTerms.model_fields} | spot._asdict()
        return Block(id=self.case_id, aggregator=self.aggregator, **terms)


class AwardRow(BackedRow):
    """Every sealed block gets a row, whether or not it won, and so does each use of an option."""

    __tablename__ = "flex_awards"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_results.call_id"), primary_key=True)
    block: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    bid: Mapped[str]
    reserved_in: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"))
    bus: Mapped[int]
    connection: Mapped[str | None]
    version: Mapped[int] = mapped_column(server_default="1")
    """The bus is the bid's, and has its number in this version of the grid."""
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    reactive_mvar_per_mw: Mapped[float]
    mw: Mapped[float]
    amount: Mapped[Decimal]
    reserved_mw: Mapped[float]
    fee: Mapped[Decimal]
    paybacks: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    crosses_midnight: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Some of the payback lies in the next day, whose periods count on from this day's last."""
    reason: Mapped[str | None]

    @property
    def site(self) -> Site:
        return site_of(self.bus, self.connection)

    @property
    def place(self) -> Site | Spread:
        return Spread(self.pool_id, self.direction) if self.pool_id else self.site
