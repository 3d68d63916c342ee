"""Forecasts and backtests."""

from fastapi import Response

from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.scenarios import (
    Backtest,
    Forecast,
    NewBacktest,
    NewForecast,
    QuantileLine,
    Run,
)
from flexclear.scenarios import forecasts
from flexclear.scenarios.routes import Reader, Runner
from flexclear.scenarios.routes.runs import run_router

router, backtests = run_router("forecast", Forecast), run_router("backtest", Backtest)


@router.post("/forecasts", status_code=202, response_model=Run)
def start_forecast(owner: Runner, command: Command, new: NewForecast) -> Response:
    return command.run(lambda session: forecasts.start(session, owner, new), job_of)


@router.get(
    "/forecasts/{forecast_id}/quantiles", response_model=Page[QuantileLine], responses=CSV | PENDING
)
async def list_quantiles(owner: Reader, read: Listing, forecast_id: Id, wait: Wait = 0) -> Response:
    """The forecast as a table, with a row for each period and level."""
    return await read.get(
        lambda session: forecasts.list_quantiles(session, owner, forecast_id, read.window), wait
    )


@backtests.post("/backtests", status_code=202, response_model=Run)
def start_backtest(owner: Runner, command: Command, new: NewBacktest) -> Response:
    return command.run(lambda session: forecasts.start(session, owner, new), job_of)
