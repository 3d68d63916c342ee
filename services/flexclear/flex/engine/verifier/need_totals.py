"""Checks that a need scan's totals, windows and costs follow from its needs in each period."""

from collections import defaultdict
from collections.abc import Iterator
from math import isclose

import numpy as np
import pandas as pd

from flexclear.contracts.flex.need_scans import Constraint, NeedScanResult, NeedWindow
from flexclear.contracts.flex.standing_offers import minute_of_day, weekday_numbers
from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.record import Record

_ROUNDING_YEARS = 0.01
"""A few days more or less than whole years count as whole years."""


class Totals:
    def __init__(self, case: NeedCase, result: NeedScanResult, record: Record) -> None:
        self._case, self._result, self._record = case, result, record
        self._starts, self._hours = case.year.timeline.starts, result.period_minutes / 60
        local = pd.to_datetime(self._starts, unit="s", utc=True).tz_convert(result.timezone)
        self._days = local.tz_localize(None).to_numpy().astype("datetime64[D]")
        self._weekdays = local.weekday.to_numpy()
        self._minutes = (60 * local.hour + local.minute).to_numpy()

    def window_faults(self) -> Iterator[str]:
        for constraint in self._result.constraints:
            series = self._record.series(constraint.id)
            yield from self._sum_faults(constraint, series.mw)
            holders = np.zeros(len(series.periods), int)
            for window in constraint.windows:
                holders += (is_held := self._inside(window)[series.periods])
                mw, starts = series.mw[is_held], self._starts[series.periods[is_held]]
                yield from self._sum_faults(window, mw)
                if not isclose(window.worst[0].need_mw, window.peak_mw):
                    yield f"the worst state of {window.id} is not its peak"
                for level in window.duration_curve:
                    called = starts[mw > level.above_mw]
                    follows = np.isin(called - 60 * self._result.period_minutes, called)
                    runs = np.bincount(np.cumsum(~follows))[1:] * self._result.period_minutes
                    found = len(runs), runs.max(initial=0), round(runs.sum() / 60, 4)
                    if found != (level.runs, level.longest_run_minutes, level.hours):
                        yield f"the duration curve of {window.id} is wrong at {level.mw} MW"
            if (holders != 1).any():
                yield f"the windows of {constraint.id} do not hold each of its periods once"

    def cost_faults(self) -> Iterator[str]:
        dates = pd.DatetimeIndex(np.unique(self._days)).strftime("%m-%d")
        repeats = dates[dates != "02-29"].value_counts()
        years = repeats.mean() if len(repeats) else 1
        if abs(years - self._result.years_of_data) > _ROUNDING_YEARS:
            yield f"the table holds {years:.3f} years, not {self._result.years_of_data}"
        by_element = defaultdict(list)
        for constraint in self._result.constraints:
            if constraint.flexibility_cost_per_year is not None:
                by_element[constraint.element, constraint.index].append(constraint)
        for together in by_element.values():
            cost = sum(
                self._cost([one for one in together if one.direction == direction])
                for direction in ("up", "down")
            )
            is_enough = not any(constraint.unrelieved_hours for constraint in together)
            for one in together:
                stated, other = one.flexibility_cost_per_year or 0, one.reinforcement_cost_per_year
                if not isclose(stated, cost, rel_tol=1e-9, abs_tol=0.006):
                    yield f"flexibility for {one.id} costs {cost:.2f} a year, not {stated}"
                if other is None or isclose(cost, other):
                    continue
                if (one.cheaper == "flexibility") != (is_enough and cost < other):
                    yield f"{one.cheaper} is not the cheaper for {one.id}"

    def _cost(self, constraints: list[Constraint]) -> float:
        prices, (used, held) = self._case.assumptions, np.zeros((2, len(self._starts)))
        for constraint in constraints:
            series = self._record.series(constraint.id)
            np.maximum.at(used, series.periods, series.mw)
            for window in constraint.windows:
                held = np.maximum(held, window.peak_mw * self._inside(window))
        hourly = used * (prices.price_per_mwh or 0) + held * (
            prices.availability_price_per_mw_h or 0
        )
        return float(hourly.sum() * self._hours / self._result.years_of_data)

    def _inside(self, window: NeedWindow) -> Flags:
        first, last = np.datetime64(window.first_day), np.datetime64(window.last_day)
        is_listed = np.isin(np.arange(7), list(weekday_numbers(window.weekdays)))
        return np.asarray(
            (first <= self._days)
            & (self._days <= last)
            & is_listed[self._weekdays]
            & (minute_of_day(window.from_time) <= self._minutes)
            & (self._minutes < minute_of_day(window.to_time))
        )

    def _sum_faults(self, stated: Constraint | NeedWindow, mw: Floats) -> Iterator[str]:
        found = len(mw) * self._hours, mw.sum() * self._hours, mw.max(initial=0)
        if not np.allclose(
            found, (stated.hours, stated.mwh, stated.peak_mw), 0, (1e-4, 1e-6, 1e-9)
        ):
            yield f"the hours, MWh or peak of {stated.id} are not those of its periods"
