"""A need scan: where, when and how much flexibility a grid needs over a year."""

from array import array
from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.registry import JobStatus
from flexclear.core.grid.elements import Element
from flexclear.core.grid.forecasts.titles import Unit
from flexclear.core.grid.limits import Limits
from flexclear.core.model import NUMERIC, Model
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.time import Zone

MAX_GROWTH_YEARS = 50

LimitKind = Literal["overload", "undervoltage", "overvoltage"]
PercentPerYear = Annotated[float, Field(ge=-50, le=100), NUMERIC]
Cost = Annotated[float, Field(ge=0, le=1e12), NUMERIC]
Price = Annotated[float, Field(ge=0, le=1e6), NUMERIC]


class Assumptions(Model):
    """What a scan supposes about growth and prices."""

    years: Annotated[int, Field(ge=0, le=MAX_GROWTH_YEARS), NUMERIC] = 1
    """The powers are scanned as they will be after so many years of growth."""
    load_growth_percent: PercentPerYear = 0.0
    """Loads grow by so much in each year, with compound interest."""
    generation_growth_percent: PercentPerYear = 0.0
    price_per_mwh: Price | None = None
    """This is paid for flexibility that is used."""
    availability_price_per_mw_h: Price | None = None
    """This is paid for each MW of a window's peak, in each hour of the window."""
    reinforcement_cost_per_year: Cost | None = None
    """This is the cost of reinforcing one element, unless a table gives it its own."""
    min_effectiveness: Annotated[float, Field(ge=0.01, le=1), NUMERIC] = 0.1
    """Places that help less than this share of the best are not listed."""
    seed: Annotated[int, Field(ge=0, le=2**32 - 1), NUMERIC] = 0
    """The verifier draws its sample of periods from this."""


class NewNeedScan(Assumptions, Limits, TimedFormat):
    timezone: Zone
    """Windows are in this zone, and so are time stamps that state none."""
    unit: Unit | None = None
    """This is the unit of the columns whose titles state none."""
    version: int | None = Field(None, ge=1, le=2**31 - 1)
    """This version of the grid is scanned. The default is the one that was uploaded last."""

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions(**self.model_dump(include=set(Assumptions.model_fields)))

    @property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include=set(Limits.model_fields)))


class NeedScan(Model):
    id: str
    grid_id: str
    version: int
    status: JobStatus
    job_id: str
    error: str | None
    created_at: datetime
    request: NewNeedScan


class DurationLevel(Model):
    """One slice of a window's need: the MW from `above_mw` up to `mw`."""

    mw: float
    above_mw: float
    """This is the `mw` of the level below, or zero."""
    hours: float
    """For so long the need is more than `above_mw`, so that this slice is called on."""
    runs: int
    """Those hours come in so many unbroken stretches."""
    longest_run_minutes: int


class Moment(Model):
    """A period in which a limit is broken."""

    start: datetime
    need_mw: float
    """So much at the constraint's best bus removes the violation. It is zero if nothing does."""
    value: float
    limit: float
    """Both are in percent of the rating, or in pu."""


class NeedWindow(Model):
    """The days and local times in which a constraint needs flexibility.

    The days are those of the scanned table, whatever the years of growth. The windows of one
    constraint do not overlap, and together they hold every period in which it is broken.
    """

    id: str
    constraint_id: str
    first_day: date
    last_day: date
    weekdays: str
    """This is `mon-fri`, `mon-sat`, `sat-sun` or `mon-sun`."""
    from_time: str
    to_time: str
    """Both are `HH:MM`, on the half hour. A need that lasts over midnight has two windows."""
    peak_mw: float
    hours: float
    """The limit is broken for so long within the window."""
    mwh: float
    window_hours: float
    """So many of the scanned hours lie in the window."""
    duration_curve: list[DurationLevel]
    """The levels rise to the peak."""
    worst: list[Moment]
    """These are the peaks of its worst days, the highest first. `WorstStates` has their powers."""


class HelpingBus(Model):
    bus: int
    effectiveness: float
    """A MW here does this share of what a MW at the best bus does. It is at most 1."""


class HelpingConnection(HelpingBus):
    connection: str


class HourPeak(Model):
    """The highest need in one local hour of the day, over one month of the year."""

    month: int
    hour: int
    peak_mw: float


class Constraint(Model):
    """One limit that is broken in one direction, on the intact grid or after one contingency.

    Each is sized by itself. Constraints that the same connections help do not add up.
    """

    id: str
    """It follows from the kind, element, index, direction and contingency alone."""
    kind: LimitKind
    element: str
    index: int
    name: str | None
    direction: Direction
    """`up` lowers net load, and `down` raises it."""
    contingency: str | None
    peak_mw: float
    peak_start: datetime
    hours: float
    mwh: float
    """Hours and MWh are totals over the whole table, which may be longer than a year."""
    longest_run_minutes: int
    unrelieved_hours: float
    """In so many of the hours, no active power at the best bus removes the violation."""
    worst_value: float
    limit: float
    unit: Literal["percent", "pu"]
    best_bus: int
    """All MW are those that are needed at this bus."""
    flexibility_cost_per_year: float | None = None
    """One reinforcement serves all constraints of an element, so this is their cost together."""
    reinforcement_cost_per_year: float | None = None
    cheaper: Literal["flexibility", "reinforcement"] | None = None
    break_even_price_per_mwh: float | None = None
    """At this price for use, both would cost the same."""
    windows: list[NeedWindow]
    connections: list[HelpingConnection]
    buses: list[HelpingBus]
    """Both lists start with the most effective."""
    hour_peaks: list[HourPeak]


class Gap(Model):
    """A stretch of time that was skipped."""

    start: datetime
    end: datetime
    reason: str


class Unsolved(Model):
    """Periods whose power flow has no solution. Their need is not known, and may be the largest."""

    contingency: str | None
    hours: float
    first_start: datetime


class LostSupply(Model):
    """Consumers that no infeed reaches, which no flexibility can help."""

    contingency: str | None
    consumers: int
    peak_mw: float


class NeedScanResult(Model):
    timezone: str
    period_minutes: int
    first_day: date
    last_day: date
    periods: int
    """So many periods were scanned, on the intact grid and after each contingency."""
    skipped_periods: int
    years_of_data: float
    """Totals are divided by this for the costs of a year. It is at least 1."""
    contingencies: int
    assumptions: Assumptions
    limits: Limits
    congested_hours: float
    """For so long, at least one constraint is broken."""
    constraints: list[Constraint]
    """The one with the most MWh comes first."""
    gaps: list[Gap]
    """These are the first thousand."""
    unsolved: list[Unsolved]
    lost_supply: list[LostSupply]
    warnings: list[str]
    verification: Verification


class ElementPower(Model):
    element: Element
    index: int
    p_mw: float
    q_mvar: float


class WorstState(Moment):
    """One of a window's worst periods, with the power of every element after growth."""

    contingency: str | None
    powers: list[ElementPower]
    """These are actual powers, as in a schedule."""


PackedFloats = Annotated[
    Sequence[float],
    PlainValidator(lambda numbers: array("d", numbers), json_schema_input_type=list[float]),
    PlainSerializer(lambda numbers: numbers.tolist(), list[float]),
]
"""This is a list in JSON, and takes a quarter of a list's memory."""


class PeriodPowers(Model):
    start: datetime
    p_mw: PackedFloats
    q_mvar: PackedFloats


class WindowMoments(Model):
    contingency: str | None
    moments: list[Moment]


class WorstStates(Model):
    """The worst states of all windows. Many share a period, whose powers are kept once."""

    elements: list[tuple[Element, int]]
    """Each period's powers are in this order."""
    periods: list[PeriodPowers]
    windows: dict[str, WindowMoments]
    """The keys are the windows' ids."""

    def of(self, window_id: str) -> list[WorstState]:
        """Return the states of one window, the worst first."""
        window, periods = self.windows[window_id], {row.start: row for row in self.periods}
        return [
            WorstState(
                **dict(moment),
                contingency=window.contingency,
                powers=self._powers(periods[moment.start]),
            )
            for moment in window.moments
        ]

    def _powers(self, period: PeriodPowers) -> list[ElementPower]:
        cells = zip(self.elements, period.p_mw, period.q_mvar, strict=True)
        return [
            ElementPower(element=element, index=index, p_mw=p_mw, q_mvar=q_mvar)
            for (element, index), p_mw, q_mvar in cells
        ]


class WindowLevel(DurationLevel):
    """A row of the table of all duration curves."""

    window_id: str


class ConstraintConnection(HelpingConnection):
    """A row of the table of all connections that help."""

    constraint_id: str


class ConstraintBus(HelpingBus):
    """A row of the table of all buses that help."""

    constraint_id: str


class StatePower(ElementPower):
    """A row of the table of a window's worst states."""

    start: datetime
    contingency: str | None
