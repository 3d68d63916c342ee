"""The table of need scans."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.tables import RunRow
from flexclear.flex.grids.tables import GridRow


class NeedScanRow(RunRow):
    __tablename__ = "flex_need_scans"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    version: Mapped[int]
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    upload: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    result: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    worst_states: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))

    grid: Mapped[GridRow] = relationship()
