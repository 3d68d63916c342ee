"""Seasonal ARIMA, as in Arasteh and others (2013), from statsmodels."""

import warnings
from typing import Any

import numpy as np
from scipy.stats import norm
from statsmodels.tsa.statespace.sarimax import SARIMAX

from flexclear.contracts.scenarios import SarimaOrder
from flexclear.core.arrays import Floats
from flexclear.core.errors import EngineError
from flexclear.scenarios.engine.forecasting.history import WEEK, History

_WINDOW_DAYS = 42
_REFIT_DAYS = 28
_WEEKDAYS = (0, 5, 6)  # Monday, Saturday and Sunday differ from the day before


class Sarima:
    """The model is fitted to hourly means, since a season of 96 steps would take minutes."""

    def __init__(self, history: History, order: SarimaOrder) -> None:
        self._history, self._order = history, order
        self._fitted: tuple[int, Floats] | None = None
        self.deviation = np.zeros(0)
        """This is the standard deviation of the latest forecast's error, by slot."""

    def forecast(self, past: Floats) -> Floats:
        today, per_hour = len(past), past.shape[1] // 24
        first = max(1, today - _WINDOW_DAYS)
        hourly = past[first - 1 :].reshape(-1, 24, per_hour).mean(axis=2)
        # The seasonal difference is taken here, which keeps 24 states out of the filter.
        changes = np.diff(hourly, axis=0).ravel()
        if not (scale := changes.std()):  # every day is the same
            self.deviation = np.zeros(past.shape[1])
            return np.array(past[-1])
        regressors = self._regressors(first, today)
        with warnings.catch_warnings(action="ignore"):
            predicted = self._filtered(changes / scale, regressors[:-24], today).get_forecast(
                24, exog=regressors[-24:]
            )
        point, deviation = hourly[-1] + scale * predicted.predicted_mean, scale * predicted.se_mean
        if not np.isfinite([point, deviation]).all():
            raise EngineError("seasonal ARIMA cannot be fitted to this series; try another method")
        self.deviation = np.repeat(deviation, per_hour)
        return np.repeat(point, per_hour)

    def offsets(self, levels: Floats) -> Floats:
        """Return how far each quantile lies from the latest forecast, by slot and level."""
        return np.outer(self.deviation, norm.ppf(levels))

    def _regressors(self, first: int, today: int) -> Floats:
        history = self._history
        series = history.exogenous[first - 1 : today + 1]
        hourly = series.reshape(len(series), 24, series.shape[1] // 24, series.shape[2]).mean(
            axis=2
        )
        weekdays = np.eye(WEEK)[history.weekdays[first : today + 1]][:, _WEEKDAYS]
        changes = np.diff(hourly, axis=0).reshape(24 * len(weekdays), series.shape[2])
        spread = changes[:-24].std(axis=0)
        return np.hstack(
            [np.repeat(weekdays, 24, axis=0), changes / np.where(spread > 0, spread, 1)]
        )

    def _filtered(self, changes: Floats, regressors: Floats, today: int) -> Any:
        order = self._order
        model = SARIMAX(
            changes,
            regressors,
            order=(order.p, 0, order.q),
            seasonal_order=(order.seasonal_p, 0, order.seasonal_q, 24),
            concentrate_scale=True,
        )
        try:
            if self._fitted is None or today >= self._fitted[0] + _REFIT_DAYS:
                self._fitted = today, model.fit(disp=False, maxiter=30, return_params=True)
            return model.filter(self._fitted[1], cov_type="none")
        except np.linalg.LinAlgError as error:
            raise EngineError(f"seasonal ARIMA cannot be fitted to this series: {error}") from None
