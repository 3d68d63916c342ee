"""The scenario service's jobs. Only workers import this module, and with it statsmodels."""

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.contracts.scenarios import NewBacktest, NewForecast, NewReduction, NewSet
from flexclear.core.progress import Progress
from flexclear.scenarios import forecasts, runs, sets
from flexclear.scenarios.engine.forecasting.forecast import backtest, forecast
from flexclear.scenarios.engine.sampling.draws import achieved_mapes, draw_set
from flexclear.scenarios.engine.sampling.reduction import reduce_set
from flexclear.scenarios.tables import RunRow


def run_forecast(platform: Platform, run_id: str, progress: Progress) -> Publish:
    """Run a forecast or a backtest."""
    with platform.database.reading() as session:
        run = session.get_one(RunRow, run_id)
        request = (NewBacktest if run.kind == "backtest" else NewForecast)(**run.request)
        history, unit = forecasts.history_of(session, request, run.input_hashes)
    engine = backtest if isinstance(request, NewBacktest) else forecast
    result = engine(request, history, unit, progress)
    return lambda session: runs.publish(session, run_id, result)


def draw(platform: Platform, set_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        run = session.get_one(RunRow, set_id)
        request = NewSet(**run.request)
        laws = sets.laws_of(session, request, run.input_hashes)
    full = draw_set(request, laws, progress)
    kept, reduction = (
        reduce_set(full, request.reduce_to, progress) if request.reduce_to else (full, None)
    )
    mapes = achieved_mapes(full, laws)

    def publish(session: Session) -> None:
        if reduction:
            documents.store(session, full.to_bytes())  # under the reduction's `source_hash`
        sets.publish_set(session, set_id, kept, achieved_mape=mapes, reduction=reduction)

    return publish


def reduce(platform: Platform, set_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        run = session.get_one(RunRow, set_id)
        [source] = run.input_hashes.values()
        full = sets.load_set(session, source)
    kept, reduction = reduce_set(full, NewReduction(**run.request).reduce_to, progress)
    return lambda session: sets.publish_set(session, set_id, kept, reduction=reduction)


TASKS: dict[str, Task] = {
    forecasts.FORECAST: run_forecast,
    forecasts.BACKTEST: run_forecast,
    sets.DRAW: draw,
    sets.REDUCE: reduce,
}
