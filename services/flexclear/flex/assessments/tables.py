"""The table of assessments."""

from typing import Any

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.tables import RunRow
from flexclear.flex.grids.tables import ScheduleRow


class AssessmentRow(RunRow):
    __tablename__ = "flex_assessments"

    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    version: Mapped[int] = mapped_column(server_default="1")
    """The links to the scenarios' sites have the indices of this version of the grid."""
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    scenario_set_ids: Mapped[list[str]] = mapped_column(JSON, default=list)
    uncertainty: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    risk: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    needs: Mapped[list[dict[str, Any]]] = mapped_column(JSON, default=list, deferred=True)
    held_shares: Mapped[list[tuple[int, float]]] = mapped_column(JSON, server_default="[]")
    """In each of these periods, the held options make this share of the scenarios safe."""
    revision: Mapped[int | None]
    """The needs were found in this revision of the day. Release 0.1.0 did not note it."""
    latest_periods: Mapped[list[dict[str, Any]] | None] = mapped_column(
        JSON(none_as_null=True), deferred=True
    )
    """This risk by period goes with the needs, if the day has moved on since `risk`."""

    schedule: Mapped[ScheduleRow] = relationship()
