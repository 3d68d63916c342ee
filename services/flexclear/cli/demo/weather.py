"""The demo's series, forecasts and scenarios."""

from datetime import timedelta

import numpy as np

from flexclear.client import Client
from flexclear.contracts.scenarios import (
    DayValues,
    NewBacktest,
    NewForecast,
    NewSet,
    SeriesFormat,
    Turbine,
    WindSite,
)
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon

LOAD_SHAPE = (
    *(0.62, 0.58, 0.56, 0.55, 0.57, 0.63, 0.75, 0.86, 0.89, 0.87, 0.85, 0.85),
    *(0.84, 0.82, 0.81, 0.84, 0.92, 0.99, 1.00, 0.96, 0.89, 0.81, 0.73, 0.66),
)
WIND_M_PER_S = [round(8 + 1.8 * float(np.cos((hour - 3) / 4.5)), 2) for hour in range(24)]

_DAYS = 56


def forecast_prices(client: Client, horizon: Horizon) -> None:
    """Upload prices and forecast their last day, so that the forecast can be set against them."""
    hours = np.arange(-24 * _DAYS, 24)
    weekend = np.where((hours // 24 + horizon.day.weekday()) % 7 >= 5, 0.9, 1)
    noise = np.convolve(np.random.default_rng(3).normal(size=hours.size), 0.8 ** np.arange(24))
    prices = 125 * (np.array(LOAD_SHAPE)[hours % 24] * weekend) ** 1.6 + 3 * noise[: hours.size]
    starts = [(horizon.start + timedelta(hours=hour)).isoformat() for hour in hours.tolist()]
    table = to_csv(["time", "price"], zip(starts, prices.round(2).tolist(), strict=True))
    series = client.scenarios.upload_series(
        "Day-ahead price (made up)", "price", table, SeriesFormat(unit="EUR/MWh")
    )
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    request = NewForecast(series_id=series.id, horizon=horizon, method="sarima", quantiles=levels)
    forecast = client.scenarios.start_forecast(request)
    backtest = client.scenarios.start_backtest(NewBacktest(**dict(request), days=3))
    client.scenarios.forecast(forecast.id)
    client.scenarios.backtest(backtest.id)


def draw_wind(
    client: Client, horizon: Horizon, name: str, rated_mw: float
) -> tuple[str, list[float]]:
    """Draw and reduce a set of wind scenarios, and return its id and its mean output."""
    speeds, turbine = DayValues(values=WIND_M_PER_S), Turbine(rated_mw=rated_mw)
    site = WindSite(name=name, turbine=turbine, mean_m_per_s=speeds, shape=5)
    request = NewSet(horizon=horizon, sites=[site], time_correlation=0.93, reduce_to=6)
    drawn = client.scenarios.scenario_set(set_id := client.scenarios.draw_set(request).id)
    return set_id, (drawn.probabilities @ drawn.values[:, 0]).round(2).tolist()
