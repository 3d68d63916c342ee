"""The table of grid checks."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.tables import RunRow
from flexclear.flex.grids.tables import GridRow


class GridCheckRow(RunRow):
    __tablename__ = "flex_grid_checks"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    result: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    answer: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    """This is the engine's answer, from which the rows for each resource are made."""

    grid: Mapped[GridRow] = relationship()
