"""The table of resources."""

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.rows import Identified
from flexclear.flex.grids.sites import Site, site_of
from flexclear.flex.grids.tables import GridRow


class ResourceRow(Identified):
    __tablename__ = "flex_resources"
    __table_args__ = (UniqueConstraint("aggregator_id", "grid_id", "name"),)

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    aggregator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    name: Mapped[str]
    bus: Mapped[int]
    connection: Mapped[str | None]
    version: Mapped[int] = mapped_column(server_default="1")
    """The bus has its number in this version of the grid."""
    capacity_mw: Mapped[float]
    directions: Mapped[list[str]] = mapped_column(JSON)
    status: Mapped[str] = mapped_column(default="pending")
    was_approved: Mapped[bool] = mapped_column(default=False)

    grid: Mapped[GridRow] = relationship()

    @property
    def site(self) -> Site:
        return site_of(self.bus, self.connection)
