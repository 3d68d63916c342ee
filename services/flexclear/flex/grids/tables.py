"""The tables of grids, their versions, outages and imports, and of schedules."""

from datetime import date, datetime
from functools import cached_property
from typing import Any, TypedDict

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.storage.rows import Identified
from flexclear.chassis.tables import JobRow, RunRow
from flexclear.core.time import Horizon


class GridRow(Identified):
    __tablename__ = "flex_grids"

    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    name: Mapped[str]
    first_document: Mapped[str] = mapped_column("document", ForeignKey("documents.digest"))
    """Nothing reads this file of the first version here, but SQLite cannot drop a foreign key."""


class StoredTable(TypedDict):
    """A version's table is a document, which may have been carried over from another version."""

    document: str
    row_count: int
    put_in: int
    put_document: str
    """The DSO put this document into the version `put_in`. Later versions start from it."""
    left_out: int
    """So many rows of that document name what this version does not have."""


class VersionRow(Identified):
    __tablename__ = "flex_grid_versions"
    __table_args__ = (UniqueConstraint("grid_id", "number"),)

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"))
    number: Mapped[int]
    valid_from: Mapped[date]
    """The first version's is the earliest day that there is."""
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    contents: Mapped[dict[str, Any]] = mapped_column(JSON)
    numbering: Mapped[dict[str, list[list[int]]]] = mapped_column(JSON, deferred=True)
    """These are the runs of a `Numbering`, by table."""
    changes: Mapped[dict[str, Any]] = mapped_column(JSON, default=dict)
    warnings: Mapped[list[str]] = mapped_column(JSON, default=list)
    tables: Mapped[dict[str, StoredTable]] = mapped_column(JSON, default=dict)
    revision: Mapped[int]
    """This counts the changes of its tables, and the upload itself unless it was the first."""
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    """This is the latest job that was to check the awards of its days."""
    idle_awards: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    fixed_taps: Mapped[bool] = mapped_column(default=False, server_default=false())

    grid: Mapped[GridRow] = relationship()
    job: Mapped[JobRow | None] = relationship()


class OutageRow(Identified):
    __tablename__ = "flex_outages"
    __table_args__ = (Index(None, "grid_id", "end"),)

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"))
    version: Mapped[int]
    element: Mapped[str]
    index: Mapped[int]
    state: Mapped[str]
    start: Mapped[datetime]
    end: Mapped[datetime]
    name: Mapped[str | None]
    cancelled_at: Mapped[datetime | None]

    grid: Mapped[GridRow] = relationship()

    @property
    def status(self) -> str:
        return "cancelled" if self.cancelled_at else "planned"


class ImportRow(RunRow):
    __tablename__ = "flex_grid_imports"

    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    request: Mapped[dict[str, Any]] = mapped_column(JSON)
    archive: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    grid_id: Mapped[str | None] = mapped_column(ForeignKey("flex_grids.id"))
    version: Mapped[int | None]


class ScheduleRow(RunRow):
    __tablename__ = "flex_schedules"
    __table_args__ = (Index(None, "grid_id", "day"),)

    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"), index=True)
    version: Mapped[int] = mapped_column(server_default="1")
    """The document has the indices of this version, which was in force when it was posted."""
    day: Mapped[date]
    horizon_fields: Mapped[dict[str, Any]] = mapped_column("horizon", JSON)
    limits: Mapped[dict[str, Any]] = mapped_column(JSON)
    contingencies: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    """A programme has narrowed the grid's faults down to these."""
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    row_count: Mapped[int]
    warnings: Mapped[list[str]] = mapped_column(JSON, server_default="[]")
    findings: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    held_shares: Mapped[list[tuple[int, float]]] = mapped_column(JSON, server_default="[]")
    """These are the periods whose faults the held options mend, each with the share 1."""
    revision: Mapped[int | None]
    """The findings were made in this revision of the day. Release 0.1.0 did not note it."""

    grid: Mapped[GridRow] = relationship()

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(**self.horizon_fields)
