"""The scenario service: series, forecasts, backtests and scenario sets."""

from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from flexclear.contracts.common import Id, example_id
from flexclear.contracts.registry import JobStatus
from flexclear.core.model import NUMERIC, Label, Model, Share
from flexclear.core.scenario_set import MAX_SCENARIOS, MAX_SITES, MAX_VALUES
from flexclear.core.series.series_format import SeriesFormat as SeriesFormat
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

SeriesKind = Literal["price", "load", "wind_speed", "irradiance", "generation"]
Method = Literal["ensemble", "sarima", "naive"]

Number = Annotated[float, Field(ge=-1e12, le=1e12), NUMERIC]
Positive = Annotated[float, Field(gt=0, le=1e6), NUMERIC]
Count = Annotated[int, Field(ge=1, le=MAX_SCENARIOS), NUMERIC]
Seed = Annotated[int, Field(ge=0, lt=2**63), NUMERIC]
Mape = Annotated[float, Field(ge=0, le=0.3), NUMERIC]

_DAY: dict[str, Any] = {"day": "2027-01-14", "timezone": "Europe/Berlin", "period_minutes": 60}


class NewSeries(SeriesFormat):
    name: Label = Field(examples=["Town"])
    kind: SeriesKind = Field(examples=["load"])


class Appendix(SeriesFormat):
    overwrite: bool = False
    """Whether the file may change values that are stored."""


class SeriesInfo(Model):
    id: str
    name: str
    kind: SeriesKind
    unit: str
    start: datetime
    end: datetime
    point_count: int
    gap_count: int
    content_hash: str
    notes: list[str]
    """What was assumed or left out in reading the latest file."""
    created_at: datetime


class Point(Model):
    start: datetime
    end: datetime
    value: float | None
    """The value is null in a gap."""


class SarimaOrder(Model):
    """SARIMA(p, 0, q)(P, 1, Q) with a season of 24 hours."""

    p: int = Field(2, ge=0, le=5)
    q: int = Field(1, ge=0, le=5)
    seasonal_p: int = Field(1, ge=0, le=2)
    seasonal_q: int = Field(1, ge=0, le=2)


Levels = Annotated[
    list[Annotated[float, Field(ge=0.01, le=0.99)]],
    Field(min_length=1, max_length=99),
    AfterValidator(lambda levels: sorted(set(levels))),
]


class NewForecast(Model):
    series_id: Annotated[Id, example_id("series")]
    horizon: Horizon = Field(examples=[_DAY])
    """Only values from before this day are used, except for those of the exogenous series."""
    method: Method = "ensemble"
    exogenous: list[Id] = Field(default_factory=list, max_length=5, examples=[[]])
    """Series that are known for the day itself, such as forecasts of load and wind."""
    quantiles: Levels = Field(default_factory=lambda: [0.1, 0.5, 0.9], examples=[[0.1, 0.5, 0.9]])
    sarima: SarimaOrder = SarimaOrder()

    @model_validator(mode="after")
    def _nothing_is_known_in_advance(self) -> Self:
        if self.series_id in self.exogenous:
            raise ValueError("a series cannot be its own exogenous series")
        if self.exogenous and self.method == "naive":
            raise ValueError("the naive method takes no exogenous series")
        return self


class NewBacktest(NewForecast):
    """A backtest forecasts `days` days up to the horizon's, each from what was known before it."""

    days: Annotated[int, Field(ge=1, le=1100, examples=[3]), NUMERIC] = 28


class ForecastPoint(Model):
    period: int
    start: datetime
    value: float
    quantiles: list[float]
    """The quantiles are at the forecast's `levels`."""


class QuantileLine(Model):
    period: int
    start: datetime
    point: float
    level: float
    quantile: float


class Forecast(Model):
    horizon: Horizon
    method: Method
    unit: str
    levels: list[float]
    points: list[ForecastPoint]


class Coverage(Model):
    lower: float
    upper: float
    share: float
    """This share of the actual values lay between the two quantiles."""


class Backtest(Model):
    method: Method
    unit: str
    first_day: date
    last_day: date
    point_count: int
    """So many actual values were compared. Gaps do not count."""
    mae: float
    naive_mae: float
    relative_mae: float | None
    """Null if the naive forecast made no error."""
    coverage: list[Coverage]
    daily_error: float | None
    """The mean of |error| / actual, over the days whose actual values are all above zero."""
    daily_error_days: int


class Run(Model):
    """A forecast, backtest or scenario set, which may still be in the making."""

    id: str
    status: JobStatus
    job_id: str | None
    request: dict[str, Any]
    input_hashes: dict[str, str]
    """The content hash of each input, as it was when the request came."""
    created_at: datetime


class DayValues(Model):
    """A value for each period of the day. Give one of the three."""

    values: list[Number] | None = Field(None, max_length=100)
    """One for each period, for each hour, or for the whole day."""
    series_id: Id | None = None
    forecast_id: Id | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for _, source in self) != 1:
            raise ValueError("give one of values, series_id and forecast_id")
        return self


class Turbine(Model):
    """A wind farm's output rises in a line from cut-in to rated speed, unless a curve is given."""

    rated_mw: Positive
    cut_in_m_per_s: Annotated[float, Field(ge=0), NUMERIC] = 3.0
    rated_m_per_s: Positive = 12.0
    cut_out_m_per_s: Positive = 25.0
    curve: list[tuple[Number, Share]] | None = Field(None, min_length=2, max_length=200)
    """A curve has pairs of speed and share of rated power. From cut-out on there is no output."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        speeds = [self.cut_in_m_per_s, self.rated_m_per_s, self.cut_out_m_per_s]
        speeds = [speed for speed, _ in self.curve] if self.curve else speeds
        if any(lower >= higher for lower, higher in pairwise(speeds)):
            raise ValueError("the speeds should rise: cut-in, rated, cut-out, or along the curve")
        return self


class Panel(Model):
    rated_mw: Positive
    """The panels make this at 1,000 W/m2 and a cell temperature of 25 degrees Celsius."""
    power_per_kelvin: Annotated[float, Field(ge=-0.01, le=0), NUMERIC] = -0.004
    noct_celsius: Annotated[float, Field(ge=20, le=80), NUMERIC] = 45.0
    ambient_celsius: Annotated[float, Field(ge=-60, le=60), NUMERIC] = 20.0
    inverter_mw: Positive | None = None


class WindSite(Model):
    kind: Literal["wind"] = "wind"
    name: Label
    turbine: Turbine
    mean_m_per_s: DayValues | None = None
    history_id: Id | None = None
    """A series of wind speeds to fit to, in place of the mean."""
    shape: Annotated[float, Field(ge=0.5, le=50), NUMERIC] | Literal["fitted"] = 2.0
    """Weibull's k. At 2 the law is Rayleigh's."""

    @model_validator(mode="after")
    def _has_a_law(self) -> Self:
        if (self.mean_m_per_s is None) == (self.history_id is None):
            raise ValueError("give either mean_m_per_s or history_id")
        if self.shape == "fitted" and self.history_id is None:
            raise ValueError("a fitted shape needs history_id")
        return self


class PvSite(Model):
    kind: Literal["pv"] = "pv"
    name: Label
    panel: Panel
    mean_w_per_m2: DayValues | None = None
    variance: DayValues | None = None
    """The variance is in (W/m2) squared."""
    history_id: Id | None = None
    """A series of irradiance to take mean and variance from."""
    max_w_per_m2: Positive = 1000.0
    """The top of the Beta law's range. A history's own maximum raises it."""

    @model_validator(mode="after")
    def _has_a_law(self) -> Self:
        given = [part is not None for part in (self.mean_w_per_m2, self.variance, self.history_id)]
        if given not in ([True, True, False], [False, False, True]):
            raise ValueError("give either mean_w_per_m2 and variance, or history_id")
        return self


class LoadSite(Model):
    kind: Literal["load"] = "load"
    name: Label
    forecast_mw: DayValues
    mape: Mape
    """The mean absolute error as a share of the forecast: 0.05 is 5 %."""


Site = Annotated[WindSite | PvSite | LoadSite, Field(discriminator="kind")]
_FARM = {
    "kind": "wind",
    "name": "farm",
    "turbine": {"rated_mw": 20},
    "mean_m_per_s": {"values": [8]},
}


class NewSet(Model):
    horizon: Horizon = Field(examples=[_DAY])
    sites: list[Site] = Field(min_length=1, max_length=MAX_SITES, examples=[[_FARM]])
    count: Count = 1000
    seed: Seed = 0
    time_correlation: Share = 0.8
    """This is the correlation between one hour and the next. At 0 all periods are independent."""
    site_correlation: Share | list[list[Number]] | None = Field(None, examples=[0.7])
    """Give one number for sites of one kind, or a matrix. The default is 1 for load, else 0.7."""
    reduce_to: Annotated[Count, Field(le=1000)] | None = Field(None, examples=[10])

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len({site.name for site in self.sites}) < len(self.sites):
            raise ValueError("each site needs a name of its own")
        if self.count * len(self.sites) * self.horizon.period_count > MAX_VALUES:
            raise ValueError(f"scenarios times sites times periods may be at most {MAX_VALUES:,}")
        return self


class NewReduction(Model):
    reduce_to: Annotated[Count, Field(le=1000)] = Field(examples=[10])


class SetUpload(TableFormat, Horizon):
    """The query parameters that go with a table of scenarios."""

    unit: Label = "MW"


class Reduction(Model):
    source_count: int
    source_hash: str
    kept: list[int]
    """The kept scenarios' numbers in the full set, counted from 1, in the order of selection."""
    distance: float
    """This Kantorovich distance is the mean Euclidean one to the nearest kept scenario."""
    relative_distance: float
    """This is the distance as a share of the one that the best single scenario leaves."""
    approximate: bool
    """Whether the selection looked at only a part of the set."""


class SetSummary(Model):
    horizon: Horizon
    unit: str
    sites: list[str]
    count: int
    content_hash: str
    """The SHA-256 of the binary form."""
    achieved_mape: dict[str, float] = Field(default_factory=dict)
    """The drawn scenarios have this MAPE at each load site, before any reduction."""
    reduction: Reduction | None = None


class Trajectory(Model):
    scenario: int
    """Scenarios are counted from 1."""
    probability: float
    values: list[float]


class Fan(Model):
    """One site of a set, period by period."""

    site: str
    levels: list[float]
    quantiles: list[list[float]]
    """The quantiles are by level. For a reduced set they are those of the full one."""
    scenarios: list[Trajectory]
    """These are the likeliest 20 scenarios."""
