"""The tables of batteries and their awards."""

from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, ForeignKey, Select, UniqueConstraint, and_, select
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.contracts.flex.clearing import BatteryTerms
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallBidRow
from flexclear.flex.grids.sites import Site, site_of
from flexclear.flex.grids.spots import Spread
from flexclear.flex.grids.tables import ScheduleRow


class BatteryRow(CallBidRow):
    __tablename__ = "flex_batteries"

    bus: Mapped[int]
    connection: Mapped[str | None]
    power_mw: Mapped[float]
    charge_mw: Mapped[float | None]
    energy_mwh: Mapped[float]
    start_mwh: Mapped[float]
    efficiency: Mapped[float]
    price_per_mwh: Mapped[float]
    from_period: Mapped[int | None]
    to_period: Mapped[int | None]

    @property
    def site(self) -> Site:
        return site_of(self.bus, self.connection)

    @property
    def place(self) -> Site | Spread:
        return Spread(self.pool_id, None) if self.pool_id else self.site

    @property
    def terms(self) -> BatteryTerms:
        return BatteryTerms.model_validate(self, from_attributes=True)


class BatteryAwardRow(Base):
    """Every sealed battery gets a row, whether or not it is moved."""

    __tablename__ = "flex_battery_awards"
    __table_args__ = (UniqueConstraint("call_id", "aggregator", "battery"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    call_id: Mapped[str] = mapped_column(ForeignKey("flex_results.call_id"))
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    battery: Mapped[str]
    discharged_mwh: Mapped[float]
    amount: Mapped[Decimal]
    moves: Mapped[list[dict[str, Any]]] = mapped_column(JSON)
    reason: Mapped[str | None]


def moved_on_day(schedule: ScheduleRow) -> Select[BatteryAwardRow, BatteryRow]:
    """Select the awards that move a battery on the schedule's grid and day, each with its bid."""
    award, bid = BatteryAwardRow, BatteryRow
    its_bid = and_(
        bid.call_id == award.call_id, bid.aggregator == award.aggregator, bid.id == award.battery
    )
    moved = award.call_id.in_(days.call_ids_of(schedule)), award.reason.is_(None)
    return select(award, bid).join(bid, its_bid).where(*moved).order_by(award.id)
