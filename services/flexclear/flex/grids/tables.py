"""The tables of grids and schedules."""

from datetime import date
from functools import cached_property
from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import RunRow
from flexclear.core.time import Horizon


class GridRow(Identified):
    __tablename__ = "flex_grids"

    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    name: Mapped[str]
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    contents: Mapped[dict[str, Any]] = mapped_column(JSON)
    buses: Mapped[list[int]] = mapped_column(JSON, deferred=True)


class ScheduleRow(RunRow):
    __tablename__ = "flex_schedules"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    day: Mapped[date]
    horizon_fields: Mapped[dict[str, Any]] = mapped_column("horizon", JSON)
    limits: Mapped[dict[str, Any]] = mapped_column(JSON)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    row_count: Mapped[int]
    findings: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    revision: Mapped[int | None]
    """The findings were made in this revision of the day. Release 0.1.0 did not note it."""

    grid: Mapped[GridRow] = relationship()

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(**self.horizon_fields)
