"""Forecasts and backtests, by one walk through the days that never looks ahead."""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from flexclear.contracts.scenarios import Backtest, Coverage, Forecast, ForecastPoint, NewForecast
from flexclear.core.arrays import Floats
from flexclear.core.progress import Progress, silent
from flexclear.core.series.series import instant
from flexclear.scenarios.engine.forecasting.ensemble import FIRST_DAY, Ensemble
from flexclear.scenarios.engine.forecasting.history import WEEK, History, filled
from flexclear.scenarios.engine.forecasting.sarima import Sarima

_CALIBRATION_DAYS = 91
_RECENT_HALF_LIFE_DAYS = 7
_IDLE_DAYS = 14


def forecast(
    request: NewForecast, history: History, unit: str, progress: Progress = silent
) -> Forecast:
    points, quantiles = _walk(request, history, progress)
    calendar = history.calendar
    periods = np.flatnonzero(calendar.day == history.first_target)
    return Forecast(
        horizon=request.horizon,
        method=request.method,
        unit=unit,
        levels=request.quantiles,
        points=[
            ForecastPoint(
                period=number,
                start=instant(int(calendar.edges[at])),
                value=points[0, calendar.slot[at]],
                quantiles=quantiles[0, calendar.slot[at]].tolist(),
            )
            for number, at in enumerate(periods, start=1)
        ],
    )


def backtest(
    request: NewForecast, history: History, unit: str, progress: Progress = silent
) -> Backtest:
    points, quantiles = _walk(request, history, progress)
    calendar, first = history.calendar, history.first_target
    compared = (calendar.day >= first) & np.isfinite(history.by_period)
    actual, day, slot = history.by_period[compared], calendar.day[compared], calendar.slot[compared]
    errors = np.abs(points[day - first, slot] - actual)
    naive_mae = np.abs(filled(history.actual, first)[day - WEEK, slot] - actual).mean()
    bands, levels = quantiles[day - first, slot], request.quantiles
    positive_days = np.setdiff1d(day, day[actual <= 0])
    daily_errors = [(errors[day == date] / actual[day == date]).mean() for date in positive_days]
    return Backtest(
        method=request.method,
        unit=unit,
        first_day=calendar.first_day + timedelta(days=first),
        last_day=request.horizon.day,
        point_count=len(actual),
        mae=errors.mean(),
        naive_mae=naive_mae,
        relative_mae=errors.mean() / naive_mae if naive_mae else None,
        coverage=[
            Coverage(
                lower=levels[at],
                upper=levels[-1 - at],
                share=np.mean((bands[:, at] <= actual) & (actual <= bands[:, -1 - at])),
            )
            for at in range(len(levels) // 2)
        ],
        daily_error=np.mean(daily_errors) if daily_errors else None,
        daily_error_days=len(daily_errors),
    )


def _walk(request: NewForecast, history: History, progress: Progress) -> tuple[Floats, Floats]:
    """Forecast day after day. Return the points by day and slot, and the quantiles by level too."""
    first, last = history.first_target, history.calendar.day_count - 1
    levels = np.array(request.quantiles)
    predict: Callable[[Floats], Floats]
    sarima = Sarima(history, request.sarima) if request.method == "sarima" else None
    if sarima:
        predict, start = sarima.forecast, first
    elif request.method == "naive":
        predict, start = (lambda past: past[-WEEK]), max(WEEK, first - _CALIBRATION_DAYS)
    else:
        predict, start = Ensemble(history).forecast, max(FIRST_DAY, first - _CALIBRATION_DAYS)
    past = history.actual.copy()
    past[:start] = filled(past[:first], first)[:start]
    points, offsets = np.full(past.shape, np.nan), []
    for day in range(start, last + 1):
        progress("forecasting", (day - start) / (last + 1 - start))
        points[day] = predict(past[:day])
        # The night, in a series of sunshine.
        idle = (past[max(0, day - _IDLE_DAYS) : day] == 0).all(axis=0) & (not history.is_price)
        points[day, idle] = 0.0
        if day >= first:
            errors = (history.actual[:day] - points[:day])[-_CALIBRATION_DAYS:]
            spread = sarima.offsets(levels) if sarima else _offsets(errors, levels)
            offsets.append(~idle[:, None] * spread * np.sqrt(_days_ahead(history.actual[:day])))
        # In a gap, the next days build on the forecast.
        past[day] = np.where(np.isnan(past[day]), points[day], past[day])
    # What has never been below zero, such as wind speed or generation, is not forecast to be.
    floor = -np.inf if history.is_price or np.nanmin(history.actual[:first]) < 0 else 0.0
    quantiles = points[first:, :, None] + np.array(offsets)
    return np.maximum(points[first:], floor).round(6), np.maximum(quantiles, floor).round(6)


def _days_ahead(actual: Floats) -> int:
    return 1 + int(np.isfinite(actual[::-1]).any(axis=1).argmax())


def _offsets(errors: Floats, levels: Floats) -> Floats:
    """Return by slot and level the quantiles of earlier errors, scaled to their recent size."""
    known = np.isfinite(errors)
    sizes = np.abs(np.nan_to_num(errors))
    if not sizes.any():
        return np.zeros((errors.shape[1], len(levels)))
    usual = sizes.sum() / known.sum()
    by_slot = np.where(
        known.any(axis=0), sizes.sum(axis=0) / np.maximum(known.sum(axis=0), 1), usual
    )
    # How large errors were running before each day, and before the day to come.
    recent, keep = [1.0], 0.5 ** (1 / _RECENT_HALF_LIFE_DAYS)
    for total, count in zip(sizes.sum(axis=1), known.sum(axis=1), strict=True):
        recent.append(
            keep * recent[-1] + (1 - keep) * total / count / usual if count else recent[-1]
        )
    scale = np.outer(recent, by_slot)
    usable = known & (scale[:-1] > 0)
    return np.outer(scale[-1], np.quantile(errors[usable] / scale[:-1][usable], levels))
