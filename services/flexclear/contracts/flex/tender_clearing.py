"""A tender's windows and bids, and the result of clearing them."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator

from flexclear.contracts.common import SolverReport, Verification
from flexclear.contracts.flex.clearing import MOST_PRICE_PER_MWH, Direction, Quantity
from flexclear.contracts.flex.spending import Amount
from flexclear.contracts.flex.standing_offers import (
    DAY_MINUTES,
    ClockTime,
    minute_of_day,
    weekday_numbers,
)
from flexclear.contracts.settlement import WrittenDay
from flexclear.core.errors import Fault, faults_in_row, quote, repeated_ids
from flexclear.core.grid.limits import ViolationKind
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.money import Money

MAX_WINDOWS, MAX_DAYS, MAX_LEVELS = 50, 731, 20

MOST_OVERSIZE = 20
"""No contract is larger than so many times its window's MW."""
LEAST_ENDURANCE = 0.05
"""A bid's limits must let it serve this share of its MW at some level of its window."""
USUAL_RUN_MINUTES = 60
"""A run lasts so long where a window says nothing of its runs."""

_QUARTER_HOUR = timedelta(minutes=15)


def _names_weekdays(text: str) -> str:
    weekday_numbers(text)
    return text


Hours = Annotated[float, Field(ge=0.01, le=24 * (MAX_DAYS + 1)), NUMERIC]
Runs = Annotated[float, Field(ge=0.01, le=1e5), NUMERIC]
RunMinutes = Annotated[int, Field(ge=1, le=DAY_MINUTES * (MAX_DAYS + 1)), NUMERIC]
TenderPrice = Annotated[float, Field(ge=0, le=MOST_PRICE_PER_MWH), NUMERIC]


class UseLevel(Model):
    """A step of the duration curve: the window needs so many MW for so many of its hours.

    The levels of a window have no hours in common, so each gives the whole need in its hours.
    """

    quantity_mw: Quantity
    hours: Hours
    """These are expected over the whole season."""
    runs: Runs | None = None
    """The hours come in so many runs. By default they come in as few as can hold them."""
    run_minutes: RunMinutes | None = None
    """This is the longest run. By default it is the mean of the `runs`, or else an hour."""


class WindowTerms(Model):
    """A window as one row of a table, which has no room for a duration curve."""

    id: Label
    direction: Direction
    first_day: WrittenDay
    last_day: WrittenDay
    """The window holds on this day too."""
    weekdays: Annotated[Label, AfterValidator(_names_weekdays)] = "mon-sun"
    from_time: ClockTime = "00:00"
    """The times are local ones, in the zone of the tender."""
    to_time: ClockTime = "24:00"
    """If this is not after `from_time`, the window holds overnight, and counts to its evening."""
    quantity_mw: Quantity
    expected_hours: Annotated[float, Field(ge=0, le=24 * (MAX_DAYS + 1)), NUMERIC] | None = None
    """This and the next two stand for one level at the window's full MW."""
    expected_runs: Runs | None = None
    run_minutes: RunMinutes | None = None

    @property
    def daily_minutes(self) -> int:
        """The window lasts so long on a day without a clock change."""
        minutes = minute_of_day(self.to_time) - minute_of_day(self.from_time)
        return minutes if minutes > 0 else minutes + DAY_MINUTES

    def spans(self, timezone: str) -> list[tuple[datetime, datetime]]:
        """Return the start and the end in UTC on each of the window's days.

        A time that the clocks show twice means the first, and one that they skip means the jump.
        """
        zone, weekdays = ZoneInfo(timezone), weekday_numbers(self.weekdays)
        count = (self.last_day - self.first_day).days + 1
        days = (self.first_day + timedelta(days=number) for number in range(count))
        start = minute_of_day(self.from_time)
        spans = (
            (_instant(day, start, zone), _instant(day, start + self.daily_minutes, zone))
            for day in days
            if day.weekday() in weekdays
        )
        return [(begin, end) for begin, end in spans if begin < end]

    def hours(self, timezone: str) -> float:
        """Return the hours for which availability is paid."""
        return sum((end - begin).total_seconds() for begin, end in self.spans(timezone)) / 3600


def _instant(day: date, minute: int, zone: ZoneInfo) -> datetime:
    shown = datetime.combine(day, time(), zone) + timedelta(minutes=minute)
    while shown.astimezone(UTC) > shown.replace(fold=1).astimezone(UTC):  # The clocks skip it.
        shown += _QUARTER_HOUR
    return shown.astimezone(UTC)


class TenderWindow(WindowTerms):
    """The hours of a season in which the DSO wants so many MW to be available."""

    levels: list[UseLevel] = Field(default_factory=list)
    """This is the duration curve of expected use."""

    @field_validator("levels")
    @classmethod
    def _highest_first(cls, levels: list[UseLevel]) -> list[UseLevel]:
        return sorted(levels, key=lambda level: [-(figure or 0) for _, figure in level])

    def use_curve(self) -> list[UseLevel]:
        """Return the levels that a clearing counts on, with their runs filled in.

        The first is always at the window's full MW. If no stated level is, one run is expected
        there, or those MW would go to a bid that is free to hold and can never be used.
        """
        levels = self.levels
        if not levels and self.expected_hours:
            stated = UseLevel(
                quantity_mw=self.quantity_mw,
                hours=max(self.expected_hours, 0.01),
                runs=self.expected_runs,
                run_minutes=self.run_minutes,
            )
            levels = [stated]
        if not levels or levels[0].quantity_mw < self.quantity_mw:
            minutes = min(self.run_minutes or USUAL_RUN_MINUTES, self.daily_minutes)
            peak = UseLevel(quantity_mw=self.quantity_mw, hours=max(minutes / 60, 0.01), runs=1)
            levels = [peak, *levels]
        return [self._with_runs(level) for level in levels]

    def _with_runs(self, level: UseLevel) -> UseLevel:
        minutes = round(60 * level.hours, 6)
        runs = level.runs or float(math.ceil(minutes / (level.run_minutes or self.daily_minutes)))
        usual = minutes / max(level.runs, 1) if level.runs else min(minutes, USUAL_RUN_MINUTES)
        longest = level.run_minutes or math.ceil(min(usual, self.daily_minutes))
        return level.model_copy(update={"runs": runs, "run_minutes": longest})


def window_faults(
    windows: Sequence[TenderWindow], timezone: str, rows: Sequence[int] | None = None
) -> list[Fault]:
    """List all that is wrong with a tender's windows. By default their rows count from 1."""
    if not 1 <= len(windows) <= MAX_WINDOWS:
        return [Fault(message=f"a tender needs from 1 to {MAX_WINDOWS} windows")]
    rows = rows or range(1, len(windows) + 1)
    faults = list(repeated_ids(rows, (window.id for window in windows)))
    first_day = min(window.first_day for window in windows)
    sound = []
    for row, window in zip(rows, windows, strict=True):
        problems = list(_calendar_problems(window, first_day, timezone))
        if not problems:
            sound.append((row, window))
            problems = list(_use_problems(window, timezone))
        faults += faults_in_row(row, problems)
    return [*faults, *_overlaps(sound, timezone)]


def _calendar_problems(
    window: TenderWindow, first_day: date, timezone: str
) -> Iterator[tuple[str, str]]:
    if window.last_day < window.first_day:
        yield "last_day", f"should not be before first_day, which is {window.first_day}"
    elif (window.last_day - first_day).days >= MAX_DAYS:
        yield "last_day", f"a tender may last {MAX_DAYS} days, and this one starts on {first_day}"
    elif window.from_time == "24:00":
        yield "from_time", "should be before 24:00: write midnight as 00:00"
    elif not window.spans(timezone):
        yield "weekdays", f"the window has no hours from {window.first_day} to {window.last_day}"


def _use_problems(window: TenderWindow, timezone: str) -> Iterator[tuple[str, str]]:
    for name in ("expected_hours", "expected_runs", "run_minutes"):
        if window.levels and getattr(window, name) is not None:
            yield name, "should be empty, since the window has levels"
    if window.expected_runs and not window.levels and not window.expected_hours:
        yield "expected_hours", "is needed with expected_runs"
    if len(window.levels) > MAX_LEVELS:
        yield "levels", f"a window may have at most {MAX_LEVELS} levels"
    if window.levels and (highest := window.levels[0].quantity_mw) > window.quantity_mw:
        yield "quantity_mw", f"should be at least the {highest:g} MW of the window's highest level"
    used = sum(level.hours for level in window.levels) or window.expected_hours or 0.0
    if used > (hours := window.hours(timezone)) * (1 + 1e-9):
        column = "levels" if window.levels else "expected_hours"
        yield column, f"{used:g} hours of use are more than the window's {hours:g} hours"


def _overlaps(windows: Sequence[tuple[int, TenderWindow]], timezone: str) -> Iterator[Fault]:
    """Find the windows of one direction that share time, in which a MW would be sold twice."""
    spans = sorted(
        (window.direction, begin, end, row)
        for row, window in windows
        for begin, end in window.spans(timezone)
    )
    by_row, reported = dict(windows), set[int]()
    latest: dict[Direction, tuple[datetime, int]] = {}
    for direction, begin, end, row in spans:
        busy_until, other = latest.get(direction, (begin, row))
        if begin < busy_until and (later := max(row, other)) not in reported:
            reported.add(later)
            name, when = by_row[min(row, other)].id, begin.astimezone(ZoneInfo(timezone))
            message = f"overlaps {quote(name)}, of the same direction, at {when:%Y-%m-%d %H:%M}"
            yield Fault(row=later, column="from_time", message=message)
        latest[direction] = max((busy_until, other), (end, row))


class TenderBidTerms(Model):
    """What an aggregator offers to keep available in all hours of one window."""

    window: Label
    quantity_mw: Quantity
    min_quantity_mw: Annotated[float, Field(ge=0), NUMERIC] = 0.0
    """The least that may be awarded, if anything is. Equal to the quantity: all or nothing."""
    availability_price_per_mwh: TenderPrice
    """This is paid for each MW and each hour of the window."""
    use_price_per_mwh: TenderPrice
    max_hours: Annotated[float, Field(gt=0, le=1e5), NUMERIC] | None = None
    """These are full-load hours over the season: the MWh used, divided by the contract's MW."""
    max_runs: Annotated[int, Field(ge=1, le=100_000), NUMERIC] | None = None
    """The contract may be used so many times over the season."""
    max_run_minutes: RunMinutes | None = None


class TenderBid(TenderBidTerms):
    """A row of a case's bids."""

    id: Label
    aggregator: Label
    bus: Index
    portfolio: Label | None = None
    """Any members of this one of the case's `portfolios` may deliver it, whatever its `bus`."""


class TenderSpending(Model):
    """What is left out is not limited."""

    budget: Amount | None = None
    """The most that availability and expected use may cost together."""
    availability_cap_per_mwh: Amount | None = None
    use_cap_per_mwh: Amount | None = None
    """No bid wins with a price above one of the two caps."""


TenderReason = Literal[
    "above_availability_cap",
    "above_use_cap",
    "limits_too_tight",
    "minimum_too_large",
    "no_effect",
    "causes_violation",
    "portfolio_full",
    "over_budget",
    "displaced",
    "too_dear",
    "search_cut_short",
]
TENDER_REASONS: dict[TenderReason, str] = {
    "above_availability_cap": "Its availability price is above the tender's cap.",
    "above_use_cap": "Its use price is above the tender's cap.",
    "limits_too_tight": "Its limits on hours or runs leave next to nothing of the expected use.",
    "minimum_too_large": "Its minimum quantity is more than was needed.",
    "no_effect": "It has little or no effect on the congestion of its window.",
    "causes_violation": "Using it would break or strain a limit of the grid.",
    "portfolio_full": "The members of its portfolio have too little capacity left for it.",
    "over_budget": "The tender's budget did not reach for it.",
    "displaced": "Its prices were competitive, but other bids suited the grid or the use better.",
    "too_dear": "Other bids met the need for no more, in availability and expected use together.",
    "search_cut_short": "The search reached its limit before it had met the window's need.",
}


class TenderAward(Model):
    """What one bid has won, which is 0 MW if it has lost."""

    bid: str
    window: str
    mw: float
    availability_amount: Money
    """This is for the season: the price times the MW times the window's hours."""
    expected_use_mwh: float
    expected_use_amount: Money
    use_mw: list[float] = Field(default_factory=list)
    """A winner delivers so much on average at each level of its window's `use_curve`."""
    reason: TenderReason | None = None
    explanation: str | None = None
    """A bid that has lost has a reason, and this sentence for it."""


class WindowOutcome(Model):
    """The totals of one window."""

    window: str
    hours: float
    quantity_mw: float
    awarded_mw: float
    missing_mw: float
    """The awards fall short by so much at the level where they lack most, within their limits."""
    expected_use_mwh: float
    missing_mwh: float
    """The awards cannot serve so much of the expected use."""
    availability_cost: Money
    expected_use_cost: Money


class StateViolation(Model):
    """One limit that is broken in one state. A diverged power flow has no element and no size."""

    kind: ViolationKind
    element: str | None = None
    index: int | None = None
    name: str | None = None
    value: float | None = None
    limit: float | None = None
    size: float | None = None
    """The value is so far beyond the limit."""
    unit: Literal["percent", "pu"] | None = None


class StateFinding(Model):
    """The grid in one state, without the awards and with them."""

    state: str | None
    """This is null for the grid file's own powers, which stand in if a window has no states."""
    window: str
    contingency: str | None
    purpose: Literal["relief", "no_harm"]
    """If no worst state of a window is congested, all its awards are used and must do no harm."""
    before: list[StateViolation]
    dispatch: dict[str, float]
    """These are the MW by bid."""
    remaining: list[StateViolation]
    unsupplied_mw: float
    """No infeed reaches so much demand, which no purchase can change."""


class TenderResult(Model):
    status: Literal["cleared", "partial"]
    """It is partial if a window has missing MW, or a worst state is still congested."""
    cost: Money
    availability_cost: Money
    expected_use_cost: Money
    awards: list[TenderAward]
    """Every bid has one."""
    windows: list[WindowOutcome]
    states: list[StateFinding]
    input_hash: str
    solver: SolverReport
    verification: Verification
