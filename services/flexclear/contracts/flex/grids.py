"""A grid's versions, their tables and its outage calendar."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import Id, Instant, example_id
from flexclear.contracts.flex.api import GridContents, ScheduleInfo, VersionNumber
from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.registry import JobStatus
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.schedule import Unit
from flexclear.core.grid.switching import State, Switchable
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.tables import TableFormat
from flexclear.core.time import Day, PeriodMinutes, Zone

MAX_FORECAST_SOURCES = 200


class GridSettings(Model):
    """These query parameters say how a grid's file is read, on every route that takes one."""

    infer_tap_changers: bool = False
    """Apply taps that have no `tap_changer_type`, as their steps imply."""
    own_limits: bool = True
    """Keep the file's limits of single branches and switches."""
    enforce_q_lims: bool = False
    """Keep the generators' reactive limits, even if the file does not ask for it."""
    fixed_taps: bool = False
    """Hold all taps where the file has them, whatever controllers the file or a table gives."""


class ContingencyRules(LimitChanges):
    """The limits that hold after a fault. What is left out is as in each schedule's limits."""

    single_outages: bool = False
    """Whether the loss of each line and each transformer is a contingency too."""

    @property
    def limits(self) -> LimitChanges:
        return LimitChanges(**self.model_dump(exclude={"single_outages"}))


class NewGrid(GridSettings):
    name: Label = Field(examples=["Feeder"])
    """Aggregators see it."""


class NewVersion(GridSettings):
    valid_from: Day
    """The version holds from this local day until the next version's."""


class TableChange(Model):
    """How one table of the grid's file differs from that of the version before."""

    added: int
    removed: int
    renumbered: int


class GridVersion(Model):
    grid_id: str
    version: int
    """Versions are counted from 1, in the order of their uploads."""
    valid_from: date | None
    """The first version has none, since it holds from the beginning."""
    contents: GridContents
    changes: dict[str, TableChange]
    """These tables differ from those of the version that was in force on `valid_from`."""
    tables: dict[str, int]
    """So many rows has each of the tables beside the file."""
    warnings: list[str]
    """These sentences say what did not carry over to this version."""
    job_id: str | None
    """This job checks the awards of the coming days, if there are any."""
    created_at: datetime
    fixed_taps: bool


class VersionUpload(TableFormat):
    """The query parameters that go with a table that names a version's elements."""

    version: VersionNumber | None = None
    """The table is for this version, by default the latest upload."""


class TableReceipt(Model):
    version: int
    row_count: int
    warnings: list[str]


class IdleAward(Model):
    """An award that no longer helps in a version. It stays ordered, and is paid as awarded."""

    day: date
    call_id: str
    aggregator: str
    bid: str
    period: int
    direction: Direction
    mw: float
    bus: int | None
    """This is its bus in this version, or null if its place is gone."""
    connection: str | None
    reason: Literal["place_gone", "no_effect", "no_congestion"]


class AwardsChecked(Model):
    """The payload of the event that follows the check of a version's awards."""

    version: int
    idle_awards: int
    days: list[date]
    """These days have awards that no longer help."""


class OutageUpload(TableFormat):
    """The query parameters that go with a table of outages."""

    timezone: Zone | None = None
    """Times that the table gives without a zone are in this one."""
    version: VersionNumber | None = None
    """The indices are those of this version, by default the one in force at each row's start."""


class NewOutage(Model):
    """A row of the outage calendar. It holds in every period that it overlaps."""

    element: Switchable
    index: Index
    state: State = "out_of_service"
    start: Instant
    end: Instant
    name: Label | None = None


class Outage(NewOutage):
    id: str
    grid_id: str
    version: int
    """The index is that of this version. The outage follows its element into all others."""
    status: Literal["planned", "cancelled"]
    created_at: datetime


class OutageReceipt(Model):
    outages: list[Outage]
    """There is one for each row. A row that the calendar had already is not added again."""


class NewForecasts(TimedFormat, Limits):
    """The query parameters that go with a table of several days."""

    timezone: Zone
    period_minutes: PeriodMinutes = 60
    unit: Unit | None = None
    """The values are in this unit, where the table's titles do not say."""


class ForecastReceipt(Model):
    schedules: list[ScheduleInfo]
    """Each day of the table has become one of these schedules."""


class ForecastSource(Model):
    """A forecast of the scenario service, and what it is the forecast of."""

    name: Label = Field(examples=["load 0"])
    """This is a connection, an area, or an element such as `load 3`."""
    forecast_id: Annotated[Id, example_id("forecast")]
    quantile: Annotated[float, Field(gt=0, lt=1), NUMERIC] | None = Field(None, examples=[None])
    """One of the forecast's levels, in place of its point forecast."""


_SOURCE = {"name": "load 0", "forecast_id": example_id("forecast").examples[0]}


class ScenarioForecast(Model):
    """A day's schedule, made of forecasts that all have the same horizon."""

    sources: list[ForecastSource] = Field(
        min_length=1, max_length=MAX_FORECAST_SOURCES, examples=[[_SOURCE]]
    )
    limits: Limits = Limits()


class NewImport(GridSettings):
    """Give a `name` for a new grid, or `grid_id` and `valid_from` for a new version."""

    name: Label | None = Field(None, examples=["Feeder"])
    grid_id: Id | None = None
    valid_from: Day | None = None


class GridImport(Model):
    id: str
    status: JobStatus
    job_id: str
    error: str | None
    grid_id: str | None
    """A new grid has its id once the import has succeeded."""
    version: int | None
    """The import has made this version."""
    created_at: datetime
