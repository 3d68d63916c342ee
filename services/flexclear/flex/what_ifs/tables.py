"""The table of what-ifs."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.tables import RunRow
from flexclear.flex.grids.tables import ScheduleRow


class WhatIfRow(RunRow):
    __tablename__ = "flex_what_ifs"

    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    version: Mapped[int]
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    day: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    """This is the day as it stood when the question was asked, with the question's changes."""
    findings: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))

    schedule: Mapped[ScheduleRow] = relationship()
