"""The tables of programmes, their rules, their days and their alarms."""

from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import JobRow
from flexclear.contracts.registry import Role
from flexclear.core.time import Horizon
from flexclear.flex.grids.tables import GridRow


class ProgrammeRow(Identified):
    __tablename__ = "flex_programmes"

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), unique=True)
    name: Mapped[str]
    timezone: Mapped[str]
    first_day: Mapped[date]
    is_paused: Mapped[bool] = mapped_column(default=False)

    grid: Mapped[GridRow] = relationship(lazy="joined", innerjoin=True)

    @property
    def dso(self) -> Caller:
        """Return the caller in whose name the programme acts."""
        return Caller(self.grid.dso_id, self.id, frozenset({Role.DSO}))

    @property
    def today(self) -> date:
        return now().astimezone(ZoneInfo(self.timezone)).date()

    def whole_day(self, day: date) -> Horizon:
        """Return a day for its start and end. Its periods are those of its forecast."""
        return Horizon(day=day, timezone=self.timezone)


class ChangeRow(Identified):
    __tablename__ = "flex_programme_changes"
    __table_args__ = (Index(None, "programme_id", "valid_from", "number"),)

    programme_id: Mapped[str] = mapped_column(ForeignKey("flex_programmes.id"))
    number: Mapped[int]
    """Of two changes with the same start, the one with the higher number counts."""
    valid_from: Mapped[date]
    changed: Mapped[dict[str, Any]] = mapped_column(JSON)
    rules: Mapped[dict[str, Any]] = mapped_column(JSON)


class DayRow(Identified):
    """This holds how far a day has come. It changes in the transaction of each step."""

    __tablename__ = "flex_programme_days"
    __table_args__ = (
        UniqueConstraint("programme_id", "day"),
        Index(None, "programme_id", "is_over"),
    )

    programme_id: Mapped[str] = mapped_column(ForeignKey("flex_programmes.id"))
    day: Mapped[date]
    is_over: Mapped[bool] = mapped_column(default=False)
    due_at: Mapped[datetime]
    """The day's next step is due then. A look that comes much later has missed it."""
    waiting_since: Mapped[datetime | None]
    """Jobs of this day have been at work without a break since then."""

    check_job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    check_state: Mapped[str | None]
    check_started_at: Mapped[datetime | None]
    """The last check began then, for the day in the state `check_state`."""
    outlook: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))

    planned_on: Mapped[str | None]
    """The need for a call ahead of the day was decided on this news."""
    rechecked_in: Mapped[str | None]
    """The needs for that call were last found again in this state of the day."""
    assessment_id: Mapped[str | None] = mapped_column(ForeignKey("flex_assessments.id"))
    call_id: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"))

    new_periods: Mapped[list[int]] = mapped_column(JSON, default=list)
    """These periods have come to lack flexibility since the day was planned."""
    used_on: Mapped[dict[str, str]] = mapped_column(JSON, default=dict)
    called_on: Mapped[dict[str, str]] = mapped_column(JSON, default=dict)
    """These have by period the news on which its options were used, and a call was allowed too."""
    dropped_calls: Mapped[list[str]] = mapped_column(JSON, default=list)
    """The programme itself has cancelled these calls."""

    programme: Mapped[ProgrammeRow] = relationship()
    check_job: Mapped[JobRow | None] = relationship(lazy="joined")


class StepRow(Identified):
    __tablename__ = "flex_programme_steps"
    __table_args__ = (Index(None, "programme_id", "day"),)

    programme_id: Mapped[str] = mapped_column(ForeignKey("flex_programmes.id"))
    day: Mapped[date]
    kind: Mapped[str]
    subject_id: Mapped[str | None]
    periods: Mapped[list[int]] = mapped_column(JSON)
    message: Mapped[str]


class AlarmRow(Identified):
    __tablename__ = "flex_alarms"
    __table_args__ = (Index(None, "programme_id", "day"), Index(None, "programme_id", "status"))

    programme_id: Mapped[str] = mapped_column(ForeignKey("flex_programmes.id"))
    day: Mapped[date]
    kind: Mapped[str]
    cause: Mapped[str]
    """This tells apart the alarms of one kind and day, so that none is raised twice."""
    periods: Mapped[list[int]] = mapped_column(JSON)
    subject_id: Mapped[str | None]
    message: Mapped[str]
    status: Mapped[str] = mapped_column(default="open")
    ended_at: Mapped[datetime | None]
    note: Mapped[str | None]

    programme: Mapped[ProgrammeRow] = relationship()
