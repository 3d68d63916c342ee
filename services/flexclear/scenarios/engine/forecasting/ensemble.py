"""The default model: two ridge regressions by day, and one by period with random features.

Every setting here was chosen on the German benchmark's years before 2016.
"""

import numpy as np
from scipy.linalg import solve

from flexclear.core.arrays import Floats
from flexclear.scenarios.engine.forecasting.history import WEEK, History

LAG_DAYS = 14
FIRST_DAY = LAG_DAYS + WEEK
"""This is the first day that has earlier days to learn from."""

_YEAR = 364
_DAILY_MODELS = ((84, 10.0, 0.1), (_YEAR, 20.0, 0.3))  # days of training, penalty, weight
_POOLED_WEIGHT = 0.6
_POOLED_PENALTY = 12.0
_HIDDEN = 600
_DENSITY = 0.15  # the share of inputs that each hidden feature takes
_HALF_LIFE_DAYS = 400
_OUTLIER = 0.1  # errors beyond this, in scaled units, count in proportion and not squared
_REWEIGH_DAYS = 14


class Ensemble:
    """The model walks through the days, and sees each day's values only after forecasting it."""

    def __init__(self, history: History) -> None:
        self._exogenous, self._weekdays = history.exogenous, history.weekdays
        self._known = np.isfinite(history.actual)
        self._pooled = _Pooled(history)

    def forecast(self, past: Floats) -> Floats:
        """Forecast the day after `past`, which must have no gaps."""
        daily = sum(
            weight * self._daily(past, days, penalty) for days, penalty, weight in _DAILY_MODELS
        )
        return daily + _POOLED_WEIGHT * self._pooled.forecast(past)

    def _daily(self, past: Floats, days: int, penalty: float) -> Floats:
        """Regress each time of day on whole earlier days, and on the day's own exogenous series."""
        today, first = len(past), max(WEEK, len(past) - days)
        centre = np.median(past[first:])
        scale = 2.5 * _spread(past[first:])
        y = np.arcsinh((past[first - WEEK :] - centre) / scale)
        x = self._exogenous[first - WEEK : today + 1]
        x = (x - x[:-1].mean(axis=(0, 1))) / _nonzero(x[:-1].std(axis=(0, 1)))
        x, at = x.reshape(len(x), -1), np.arange(WEEK, len(x))
        lags = [y[at - 1], *(0.5 * y[at - lag] for lag in (2, 3, WEEK))]
        by_slot = np.hstack([*lags, x[at], 0.7 * x[at - 1], 0.5 * x[at - WEEK]])
        weekdays = 2 * np.eye(WEEK)[self._weekdays[first : today + 1]]
        features = np.hstack([by_slot * np.sqrt(24 / past.shape[1]), weekdays])
        # Days that were mostly filled in teach nothing.
        used = self._known[first:today].mean(axis=1) >= 0.5
        used |= used.sum() < WEEK
        rows, targets = features[:-1][used], y[WEEK:][used]
        rows, query = rows - rows.mean(axis=0), features[-1] - rows.mean(axis=0)
        weights = _ridge(rows @ rows.T, rows @ query, penalty)
        level = targets.mean(axis=0)
        return _unscaled(level + weights @ (targets - level), centre, scale)


class _Pooled:
    """One regression serves all times of day. It learns day by day, and old days fade."""

    def __init__(self, history: History) -> None:
        self._exogenous, self._weekdays = history.exogenous, history.weekdays
        self._known = np.isfinite(history.actual)
        self._next = LAG_DAYS
        self._hidden: tuple[Floats, Floats] | None = None
        self._gram = self._moments = np.zeros(0)
        self._recent: Floats | None = None

    def forecast(self, past: Floats) -> Floats:
        for day in range(self._next, len(past)):
            self._learn(past[:day], past[day])
        features, level, scale = self._features(past)
        return _unscaled(features @ self._coefficients(), level, scale)

    def _learn(self, past: Floats, values: Floats) -> None:
        features, level, scale = self._features(past)
        targets = np.arcsinh((values - level) / scale)
        weights = self._known[len(past)] * 24 / len(values)
        if not self._gram.size:
            self._gram = np.zeros((features.shape[1],) * 2)
            self._moments = np.zeros(features.shape[1])
        elif len(past) % _REWEIGH_DAYS == 0:
            self._recent = self._coefficients()
        if self._recent is not None:
            errors = np.abs(targets - features @ self._recent)
            weights = weights * _OUTLIER / np.maximum(errors, _OUTLIER)
        # Raising each new day's weight fades the old ones without touching them.
        weighted = features.T * (weights * self._growth(len(past)))
        self._gram += weighted @ features
        self._moments += weighted @ targets
        self._next = len(past) + 1

    def _coefficients(self) -> Floats:
        return _ridge(self._gram, self._moments, _POOLED_PENALTY * self._growth(self._next - 1))

    @staticmethod
    def _growth(day: int) -> float:
        return float(2 ** (day / _HALF_LIFE_DAYS))

    def _features(self, past: Floats) -> tuple[Floats, float, float]:
        """Return a row of features for each slot of the next day, and their level and scale."""
        today, slots = past.shape
        level, scale = float(past[-WEEK:].mean()), 2.5 * _spread(past[-_YEAR:])
        y = np.arcsinh((past[-LAG_DAYS:] - level) / scale)
        last, hour = y[-1], slots // 24
        columns = [
            *(y[-lag] for lag in (1, 2, 3, WEEK, LAG_DAYS)),
            *(y[-days:].mean(axis=0) for days in (WEEK, LAG_DAYS)),
            *(_shifted(last, by) for by in (hour, -hour)),
            *(last[-1], last[-3 * hour], last.min(), last.max(), last.mean()),
            *(y[-2].mean(), y[-WEEK].mean()),
        ]
        by_hour = [last, last[-1]]
        for series in np.moveaxis(self._exogenous[max(0, today - _YEAR) : today + 1], -1, 0):
            usual, recent = series[:-1].mean(), series[-WEEK - 1 : -1].mean()
            spread = _nonzero(series[:-1].std())
            x, now = (series[-WEEK - 1 : -1] - recent) / spread, (series[-1] - recent) / spread
            profile = x.mean(axis=0)
            columns += [(recent - usual) / spread, now, x[-1], x[-2], x[0], profile]
            columns += [_shifted(now, by * hour) for by in (1, -1, 3, -3)]
            columns += [now.mean(), now.max(), now.min(), x[-1].mean(), x[-1, -1]]
            columns += [now - x[-1], now - profile, now - x[0]]
            by_hour.append(now)
        angle = 2 * np.pi * np.arange(slots) / slots
        columns += [wave(harmonic * angle) for wave in (np.sin, np.cos) for harmonic in (1, 2)]
        columns += [1.5 * (self._weekdays[today] == weekday) for weekday in (0, 4, 5, 6)]
        inputs = np.stack(np.broadcast_arrays(*columns), axis=-1)
        hours = np.eye(24)[np.arange(slots) // hour]
        hourly_slopes = [hours * np.reshape(column, (-1, 1)) for column in by_hour]
        return np.hstack([inputs, self._expanded(inputs), 3 * hours, *hourly_slopes]), level, scale

    def _expanded(self, inputs: Floats) -> Floats:
        """Pass the inputs through a fixed random layer, which lets a linear fit bend."""
        if self._hidden is None:
            draw, shape = np.random.default_rng(0), (inputs.shape[1], _HIDDEN)
            weights = draw.normal(size=shape) * (draw.random(shape) < _DENSITY)
            self._hidden = weights / np.sqrt(shape[0] * _DENSITY), 0.5 * draw.normal(size=_HIDDEN)
        return np.maximum(inputs @ self._hidden[0] + self._hidden[1], 0.0)


def _ridge(gram: Floats, moments: Floats, penalty: float) -> Floats:
    damped = gram + penalty * np.eye(len(gram))
    return np.asarray(solve(damped, moments, assume_a="pos", overwrite_a=True, check_finite=False))


def _spread(values: Floats) -> float:
    return float(_nonzero(np.abs(values - np.median(values)).mean()))


def _nonzero(scale: Floats | np.floating) -> Floats:
    return np.where(scale > 1e-12, scale, 1.0)


def _shifted(day: Floats, by: int) -> Floats:
    return day[np.clip(np.arange(len(day)) + by, 0, len(day) - 1)]


def _unscaled(scaled: Floats, centre: float | np.floating, scale: float) -> Floats:
    """Undo the arcsinh scaling. The bound keeps a wild input from being blown up by sinh."""
    return np.sinh(np.clip(scaled, -5, 5)) * scale + centre
