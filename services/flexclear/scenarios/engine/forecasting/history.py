"""Series as tables of days by time of day, checked for what a forecast needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.contracts.scenarios import Method, NewBacktest, NewForecast
from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import Fault, InputError
from flexclear.core.series.series import Seconds, Series, stamp
from flexclear.core.time import Horizon

WEEK = 7
LEAST_DAYS: dict[Method, int] = {"naive": 14, "sarima": 14, "ensemble": 35}
"""Each method needs so many days with values before the first day that it forecasts."""
MOST_DAYS = 2200
MOST_DAYS_AHEAD = 7


@dataclass(frozen=True)
class Calendar:
    """A calendar is a run of local days. A slot is a time of day, which may be repeated."""

    first_day: date
    edges: Seconds
    """The periods of all days begin and end at these instants."""
    day: Integers
    slot: Integers
    """Each period has its slot here, and its day in `day`."""
    slot_count: int

    @classmethod
    def until(cls, horizon: Horizon, first_day: date) -> "Calendar":
        zone, step = ZoneInfo(horizon.timezone), 60 * horizon.period_minutes
        slot_count, starts, slots = 86_400 // step, [], []
        for number in range((horizon.day - first_day).days + 1):
            day = horizon.model_copy(update={"day": first_day + timedelta(days=number)})
            starts.append(int(day.start.timestamp()) + step * np.arange(day.period_count))
            if day.end - day.start == timedelta(days=1):
                slots.append(np.arange(slot_count))
            else:
                clocks = [datetime.fromtimestamp(start, zone) for start in starts[-1].tolist()]
                slots.append(
                    np.array([(3600 * clock.hour + 60 * clock.minute) // step for clock in clocks])
                )
        edges = np.append(np.concatenate(starts), int(horizon.end.timestamp()))
        days = np.repeat(np.arange(len(slots)), [len(of_day) for of_day in slots])
        return cls(first_day, edges, days, np.concatenate(slots), slot_count)

    @classmethod
    def covering(cls, series: Series, horizon: Horizon, most_days: int) -> "Calendar":
        """Span the days from the series' first, or the earliest of any use, to the horizon's."""
        begins = datetime.fromtimestamp(int(series.edges[0]), ZoneInfo(horizon.timezone)).date()
        earliest = horizon.day - timedelta(days=most_days)
        return cls.until(horizon, min(max(begins, earliest), horizon.day))

    @property
    def day_count(self) -> int:
        return int(self.day[-1]) + 1

    def table(self, by_period: Floats) -> Floats:
        """Arrange values by day and slot. A repeated slot is averaged, a skipped one filled."""
        cells, size = self.day * self.slot_count + self.slot, self.day_count * self.slot_count
        counts = np.bincount(cells, minlength=size)
        means = np.bincount(cells, by_period, size) / np.maximum(counts, 1)
        source = np.maximum.accumulate(np.where(counts > 0, np.arange(size), 0))
        return means[source].reshape(self.day_count, self.slot_count)


@dataclass(frozen=True)
class History:
    calendar: Calendar
    by_period: Floats
    """These are the actual values, up to the end of the last day."""
    actual: Floats
    """The same values are here by day and slot, with NaN in gaps."""
    exogenous: Floats
    """The exogenous values are by day, slot and series, with their gaps filled."""
    first_target: int
    """The days from this one to the calendar's last are to be forecast."""
    is_price: bool

    @property
    def weekdays(self) -> Integers:
        return (self.calendar.first_day.weekday() + np.arange(self.calendar.day_count)) % WEEK


def prepare(
    request: NewForecast, inputs: Mapping[str, Series], days: int, is_price: bool
) -> History:
    """Gather the history for forecasting `days` days up to the request's, or say what it lacks."""
    series = _from_first_value(inputs[request.series_id])
    calendar = Calendar.covering(series, request.horizon, MOST_DAYS + days)
    by_period = series.means(calendar.edges)
    actual, first = calendar.table(by_period), calendar.day_count - days
    past, least = actual[: max(first, 0)], LEAST_DAYS[request.method]
    known = np.isfinite(past)
    target = calendar.first_day + timedelta(days=first)
    if (have := known.sum() // calendar.slot_count) < least:
        raise _refusal(
            f"too little history: {request.method} needs {least} days of values before {target}, "
            f"and the series has {have}"
        )
    if not known[-MOST_DAYS_AHEAD:].any():
        raise _refusal(f"the series has no value in the {MOST_DAYS_AHEAD} days before {target}")
    if np.ptp(past[known]) == 0:
        raise _refusal(f"the series is constant at {past[known][0]:g}, so no model can be fitted")
    if isinstance(request, NewBacktest) and np.isnan(actual[first:]).all():
        raise _refusal(f"the series has no value from {target} on to compare forecasts with")
    tables = [_exogenous(name, inputs[name], calendar, first, least) for name in request.exogenous]
    exogenous = np.stack(tables, axis=-1) if tables else np.zeros((*actual.shape, 0))
    return History(calendar, by_period, actual, exogenous, first, is_price)


def _fill_day(table: Floats, day: int) -> Floats:
    """Return a day with its gaps taken from a week before, or else from the day before."""
    row = table[day].copy()
    for lag in (WEEK, 1):
        if day >= lag:
            row = np.where(np.isnan(row), table[day - lag], row)
    known = np.isfinite(row)
    return np.where(known, row, row[known].mean() if known.any() else np.nan)


def filled(table: Floats, before: int) -> Floats:
    """Fill all gaps. Days before the first value take the mean of those before day `before`."""
    table = table.copy()
    for day in np.flatnonzero(np.isnan(table).any(axis=1)):
        table[day] = _fill_day(table, int(day))
    return np.where(np.isnan(table), np.nanmean(table[:before]), table)


def _from_first_value(series: Series) -> Series:
    first = int(np.isfinite(series.values).argmax())
    return Series(series.edges[first:], series.values[first:])


def _exogenous(name: str, series: Series, calendar: Calendar, first: int, least: int) -> Floats:
    by_period = series.means(calendar.edges)
    table = calendar.table(by_period)
    if len(gaps := np.flatnonzero(np.isnan(by_period) & (calendar.day == calendar.day[-1]))):
        missing = stamp(calendar.edges[gaps[0]])
        message = f"{name} must cover the day itself, and has no value at {missing}"
        raise _refusal(message, "exogenous")
    if np.isfinite(table[:first]).sum() < least * calendar.slot_count:
        raise _refusal(f"too little history: {name} needs {least} days of values", "exogenous")
    return filled(table, first)


def _refusal(message: str, field: str = "series_id") -> InputError:
    return InputError(Fault(field=field, message=message))
