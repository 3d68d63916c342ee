"""The table of contracts."""

from datetime import date

from sqlalchemy import ForeignKey, Index, Select, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.rows import Identified
from flexclear.flex.tenders.tables import TenderRow


class ContractRow(Identified):
    """Its holds and its lines for availability have its id as their subject."""

    __tablename__ = "flex_contracts"
    __table_args__ = (Index(None, "grid_id", "last_held_day"),)

    tender_id: Mapped[str] = mapped_column(ForeignKey("flex_tenders.id"), index=True)
    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"))
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    bid: Mapped[str]
    window: Mapped[str]
    direction: Mapped[str]
    first_day: Mapped[date]
    last_held_day: Mapped[date]
    """A window that lasts overnight holds the day after its last too."""
    pool_id: Mapped[str]
    portfolio: Mapped[str | None]
    mw: Mapped[float]
    availability_price_per_mwh: Mapped[float]
    use_price_per_mwh: Mapped[float]
    max_hours: Mapped[float | None]
    max_runs: Mapped[int | None]
    max_run_minutes: Mapped[int | None]
    ended_from: Mapped[date | None]

    tender: Mapped[TenderRow] = relationship()

    def promise_on(self, day: date) -> str:
        """A month's availability stands or falls with the deliveries of that month."""
        return f"{self.id}/{day:%Y-%m}"


def running_from(grid_id: str, day: date) -> Select[ContractRow]:
    """Select a grid's contracts that hold on this day or on a later one."""
    goes_on = ContractRow.ended_from.is_(None) | (ContractRow.ended_from > day)
    on_grid = select(ContractRow).filter_by(grid_id=grid_id).order_by(ContractRow.id)
    return on_grid.where(ContractRow.last_held_day >= day, goes_on)
