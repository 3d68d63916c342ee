"""Use cases: forecasts and backtests. What cannot be forecast is refused before a job is queued."""

from collections.abc import Mapping

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.scenarios import Forecast, NewBacktest, NewForecast, QuantileLine, Run
from flexclear.scenarios import runs
from flexclear.scenarios.engine.forecasting.history import History, prepare
from flexclear.scenarios.series import find_series, load_series
from flexclear.scenarios.tables import SeriesRow

FORECAST, BACKTEST = "scenarios.forecast", "scenarios.backtest"


def start(session: Session, owner: Caller, request: NewForecast) -> Run:
    named = [find_series(session, owner, name) for name in (request.series_id, *request.exogenous)]
    hashes = {row.id: row.content_hash for row in named}
    history_of(session, request, hashes)
    if isinstance(request, NewBacktest):
        return runs.start(session, owner, "backtest", request, hashes, BACKTEST)
    return runs.start(session, owner, "forecast", request, hashes, FORECAST)


def history_of(
    session: Session, request: NewForecast, hashes: Mapping[str, str]
) -> tuple[History, str]:
    """Return the history that the engine needs, and the unit of what it forecasts."""
    target = session.get_one(SeriesRow, request.series_id)
    inputs = {name: load_series(session, content_hash) for name, content_hash in hashes.items()}
    days = request.days if isinstance(request, NewBacktest) else 1
    return prepare(request, inputs, days, is_price=target.kind == "price"), target.unit


def list_quantiles(
    session: Session, owner: Caller, forecast_id: str, window: Window
) -> Page[QuantileLine] | Pending:
    forecast = runs.get_result(session, owner, "forecast", forecast_id, Forecast)
    if isinstance(forecast, Pending):
        return forecast
    lines = [
        QuantileLine(
            period=point.period,
            start=point.start,
            point=point.value,
            level=level,
            quantile=quantile,
        )
        for point in forecast.points
        for level, quantile in zip(forecast.levels, point.quantiles, strict=True)
    ]
    return window.of_list(lines)
