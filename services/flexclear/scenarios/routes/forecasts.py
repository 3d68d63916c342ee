"""Forecasts and backtests."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.scenarios import (
    Backtest,
    Forecast,
    NewBacktest,
    NewForecast,
    QuantileLine,
    Run,
)
from flexclear.scenarios import forecasts, runs
from flexclear.scenarios.routes import Reader, Runner, job_of

router = guarded_router("forecasts")


@router.post("/forecasts", status_code=202, response_model=Run)
def start_forecast(owner: Runner, command: Command, new: NewForecast) -> Response:
    return command.run(lambda session: forecasts.start(session, owner, new), job_of)


@router.get("/forecasts", response_model=Page[Run], responses=CSV)
async def list_forecasts(owner: Reader, read: Listing) -> Response:
    return await read.get(lambda session: runs.list_runs(session, owner, "forecast", read.window))


@router.get("/forecasts/{forecast_id}", response_model=Run)
async def get_forecast(owner: Reader, read: Read, forecast_id: Id, wait: Wait = 0) -> Response:
    return await read.run(
        lambda session: runs.get_run(session, owner, "forecast", forecast_id), wait
    )


@router.get("/forecasts/{forecast_id}/result", response_model=Forecast, responses=PENDING)
async def get_forecast_result(
    owner: Reader, read: Read, forecast_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(
        lambda s: runs.get_result(s, owner, "forecast", forecast_id, Forecast), wait
    )


@router.get(
    "/forecasts/{forecast_id}/quantiles", response_model=Page[QuantileLine], responses=CSV | PENDING
)
async def list_quantiles(owner: Reader, read: Listing, forecast_id: Id, wait: Wait = 0) -> Response:
    """The forecast as a table, with a row for each period and level."""
    return await read.get(
        lambda s: forecasts.list_quantiles(s, owner, forecast_id, read.window), wait
    )


@router.post("/backtests", status_code=202, response_model=Run)
def start_backtest(owner: Runner, command: Command, new: NewBacktest) -> Response:
    return command.run(lambda session: forecasts.start(session, owner, new), job_of)


@router.get("/backtests", response_model=Page[Run], responses=CSV)
async def list_backtests(owner: Reader, read: Listing) -> Response:
    return await read.get(lambda session: runs.list_runs(session, owner, "backtest", read.window))


@router.get("/backtests/{backtest_id}", response_model=Run)
async def get_backtest(owner: Reader, read: Read, backtest_id: Id, wait: Wait = 0) -> Response:
    return await read.run(
        lambda session: runs.get_run(session, owner, "backtest", backtest_id), wait
    )


@router.get("/backtests/{backtest_id}/result", response_model=Backtest, responses=PENDING)
async def get_backtest_result(
    owner: Reader, read: Read, backtest_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(
        lambda s: runs.get_result(s, owner, "backtest", backtest_id, Backtest), wait
    )
