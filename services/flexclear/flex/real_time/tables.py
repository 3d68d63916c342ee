"""The table of updates."""

from datetime import datetime
from typing import Literal

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base, Serial, id_time
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import ScheduleRow

Origin = Literal["dso", "programme", "options_only"]
"""An update comes from the DSO or from a programme, which may want no call to follow it."""


class UpdateRow(Base):
    __tablename__ = "flex_updates"

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    """Updates apply in this order, whatever the hosts' clocks say."""
    id: Mapped[str] = mapped_column(unique=True)
    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    changes: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    version: Mapped[int] = mapped_column(server_default="1")
    """The changes have the indices of this version of the grid."""
    switches: Mapped[bool]
    gate_seconds: Mapped[int]
    origin: Mapped[str] = mapped_column(server_default="dso")
    exercise_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), unique=True)
    congested_periods: Mapped[list[int] | None] = mapped_column(JSON)
    remaining_periods: Mapped[list[int] | None] = mapped_column(JSON)
    insecure_periods: Mapped[list[int] | None] = mapped_column(JSON)
    call_id: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"))
    created_at: Mapped[datetime] = mapped_column(default=now)

    schedule: Mapped[ScheduleRow] = relationship()
    exercise: Mapped[CallRow] = relationship(foreign_keys=exercise_id)

    @property
    def made(self) -> tuple[datetime, str]:
        return self.created_at, id_time(self.id)
