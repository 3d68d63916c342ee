"""A programme is a DSO's standing market on one grid: its rules, its timetable and its days."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from flexclear.contracts.common import Id, example_id
from flexclear.contracts.flex.api import ContingencyCover
from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.risk import ForecastErrors, Probability, Strategy
from flexclear.contracts.flex.spending import Amount
from flexclear.contracts.flex.standing_offers import ClockTime
from flexclear.core.delivery import SettlementTerms
from flexclear.core.grid.limits import Limits
from flexclear.core.model import NUMERIC, Label, Model, Share
from flexclear.core.settlement_terms import (
    STRICT_DEADLINE_DAYS,
    STRICT_NOMINATION_MARGIN,
    DeadlineDays,
    NominationMargin,
)
from flexclear.core.time import Day, Zone

MAX_CHANGES, _MOST_LISTED = 1000, 10_000
_DAYS_SHARE = 0.25
"""By default one day may spend this share of the month's budget, so that none can take it all."""


class Timetable(Model):
    """The times are local ones, in the programme's zone."""

    days_ahead: Annotated[int, Field(ge=0, le=7), NUMERIC] = 1
    """The forecast is due, and the gate closes, so many days before delivery."""
    forecast_time: ClockTime = "10:00"
    """The latest forecast is assessed then, and a call opens if there is a need."""
    gate_time: ClockTime = "14:00"
    notice_minutes: Annotated[int, Field(ge=10, le=720), NUMERIC] = 60
    """Options are used so long before their period, or earlier if their resources need that."""
    real_time_gate_minutes: Annotated[int, Field(ge=1, le=60), NUMERIC] = 15
    """A call in real time takes bids for so long."""
    acknowledge_minutes: Annotated[int, Field(ge=1, le=1440), NUMERIC] | None = 30
    """A dispatch that is not acknowledged within this time raises an alarm. Null asks for none."""

    @model_validator(mode="after")
    def _steps_are_in_order(self) -> Self:
        if self.days_ahead == 0 or (self.days_ahead, self.gate_time) == (1, "24:00"):
            raise ValueError("the gate would close after delivery has begun: raise days_ahead")
        if self.gate_time <= self.forecast_time:
            raise ValueError("gate_time should be after forecast_time")
        if self.real_time_gate_minutes >= self.notice_minutes:
            raise ValueError("real_time_gate_minutes should be less than notice_minutes")
        return self


class Budgets(Model):
    """Options count as if they will be used, until they lapse."""

    month_budget: Amount
    """All calls for the days of one calendar month may cost this much together."""
    day_budget: Amount | None = None
    """Null is a quarter of the month's budget."""
    call_budget: Amount | None = None
    """With null, one call may spend all that its day has left."""
    price_cap_per_mwh: Amount | None = 1000.0
    relief_worth_per_mwh: Amount | None = None
    approval_above: Amount | None = None
    """A result that may cost more waits for the DSO, and raises an alarm."""
    alarm_share: Share = 0.8
    """An alarm is raised once this share of the month's budget is spent."""

    @property
    def most_in_a_day(self) -> float:
        return _DAYS_SHARE * self.month_budget if self.day_budget is None else self.day_budget


class StrictSettlement(SettlementTerms):
    penalty_per_mwh: Annotated[float, Field(ge=0, le=1e6), NUMERIC] = 100.0
    """On the whole shortfall, once it is beyond the tolerance."""
    nomination_margin: NominationMargin = STRICT_NOMINATION_MARGIN
    """A nomination counts as far as the resource's history bears it out, plus this share of the
    resource's power."""
    reading_deadline_days: DeadlineDays = STRICT_DEADLINE_DAYS
    """So many days after the day of delivery has ended, a line is settled with what is there."""


class Rules(Model):
    """Every call on the programme's grid keeps to these."""

    spending: Budgets
    timetable: Timetable = Timetable()
    limits: Limits = Limits()
    contingencies: list[Label] | None = Field(None, max_length=_MOST_LISTED)
    """Only these of the grid's named contingencies count. With null, all its faults do."""
    contingency_cover: ContingencyCover = "firm"
    fault_probability: Probability = 0.01
    errors: ForecastErrors | None = ForecastErrors()
    """Forecasts are assessed with these errors. With null, firm bids are bought on the forecast."""
    strategy: Strategy = Strategy()
    safe_share: Probability = 0.95
    settlement: StrictSettlement = StrictSettlement()
    options: ClearingOptions = ClearingOptions()
    aggregators: list[Id] | None = Field(None, max_length=_MOST_LISTED)
    """Only these may bid. With null, all may that have an approved resource."""


_EXAMPLE_GRID = "grid_0663f1c2a4b5d6e7f8091a2b"


class NewProgramme(Model):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "grid_id": _EXAMPLE_GRID,
                    "timezone": "Europe/Berlin",
                    "rules": {"spending": {"month_budget": 20000}},
                }
            ]
        }
    )

    grid_id: Annotated[Id, example_id("grid")]
    timezone: Zone
    rules: Rules
    name: Label | None = None
    """The name defaults to the grid's."""
    first_day: Day | None = None
    """The timetable runs from this day of delivery on, by default tomorrow."""


class NewChange(Model):
    valid_from: Day = Field(examples=["2099-01-14"])
    """The change holds from this day of delivery on, for the calls that open after it is made."""
    rules: dict[str, JsonValue] = Field(examples=[{"spending": {"month_budget": 30000}}])
    """This has the fields of `Rules` that change. What it leaves out stays, also within a part."""


class RuleChange(Model):
    """The rules that the programme began with are its first change."""

    id: str
    valid_from: date
    changed: dict[str, JsonValue]
    rules: Rules
    """These are all rules as they stand after this change and those that start before it."""
    created_at: datetime


class Terms(Model):
    """The rules that bind a bidder, from one day of delivery on."""

    valid_from: date
    timezone: str
    timetable: Timetable
    settlement: SettlementTerms
    price_cap_per_mwh: float | None
    may_bid: bool
    """This says whether the programme admits the caller."""


class Programme(Model):
    id: str
    name: str
    grid_id: str
    dso_id: str
    timezone: str
    first_day: date
    status: Literal["running", "paused"]
    created_at: datetime
    terms: Terms
    """These hold today."""
    rules: Rules | None
    """These hold today. Only the DSO sees them."""


class TermsChanged(Model):
    """This event tells bidders to read a programme's terms again."""

    grid_id: str
    valid_from: date


class ProgrammeDay(Model):
    """A day of delivery, as the programme last found it."""

    day: date
    status: Literal["waiting", "active", "over"]
    """A day is `waiting` until its forecast is due."""
    forecast_due_at: datetime
    gate_at: datetime
    schedule_id: str | None
    """This forecast was checked last."""
    checked_at: datetime | None
    assessment_id: str | None
    call_id: str | None
    """The programme opened this call ahead of the day."""
    congested_periods: list[int]
    """A limit is broken in these periods, with all that has been ordered."""
    uncovered_periods: list[int]
    """The options that are held would not relieve these of the congested periods."""
    insecure_periods: list[int]
    """A contingency would congest these periods, and no options stand by to mend that."""


StepKind = Literal[
    "assessed",
    "no_need",
    "call_opened",
    "options_used",
    "called_in_real_time",
    "call_dropped",
    "missed",
    "day_ended",
]


class Step(Model):
    """One thing that a programme has done by itself, or has missed."""

    id: str
    day: date
    kind: StepKind
    subject_id: str | None
    """This is the id of the assessment, call or update that the step started."""
    periods: list[int]
    message: str
    created_at: datetime


class MonthSpending(Model):
    month: str
    budget: float
    spent: float
    """This counts orders as they were awarded, and options that have not lapsed as used."""
    by_day: dict[date, float]
