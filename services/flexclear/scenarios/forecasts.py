"""Use cases: forecasts and backtests. What cannot be forecast is refused before a job is queued."""

from collections.abc import Mapping

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.scenarios import NewBacktest, NewForecast, QuantileLine, Run
from flexclear.scenarios.engine.forecasting.history import History, prepare
from flexclear.scenarios.runs import BACKTESTS, FORECASTS
from flexclear.scenarios.series import SERIES, load_series
from flexclear.scenarios.tables import SeriesRow

FORECAST, BACKTEST = "scenarios.forecast", "scenarios.backtest"


def start_forecast(session: Session, owner: Caller, new: NewForecast) -> Run:
    return FORECASTS.start(session, owner, new, _checked_inputs(session, owner, new), FORECAST)


def start_backtest(session: Session, owner: Caller, new: NewBacktest) -> Run:
    return BACKTESTS.start(session, owner, new, _checked_inputs(session, owner, new), BACKTEST)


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
) -> Page[QuantileLine]:
    """The forecast as a table, with a row for each period and level."""
    forecast = FORECASTS.result(session, owner, forecast_id)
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


def _checked_inputs(session: Session, owner: Caller, request: NewForecast) -> dict[str, str]:
    """Return the hashes of the series that a request names, or refuse if they do not suffice."""
    named = [SERIES.find(session, owner, name) for name in (request.series_id, *request.exogenous)]
    hashes = {row.id: row.content_hash for row in named}
    history_of(session, request, hashes)
    return hashes
