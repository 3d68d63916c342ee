"""Forecasts as a DSO has them, read into schedules before any transaction begins."""

from collections.abc import Sequence
from datetime import date

from flexclear.chassis.access.calling import scenario_service
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, UnavailableError
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.api import NewSchedule
from flexclear.contracts.flex.grids import ForecastSource, NewForecasts, ScenarioForecast
from flexclear.contracts.scenarios import Forecast
from flexclear.core.errors import EngineError, Fault, InputError, quote, refuse
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.schedule import read_schedule, read_schedules, schedule_from_series
from flexclear.core.time import Horizon
from flexclear.flex.grids import history
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.schedules import Draft
from flexclear.flex.grids.table_kinds import VersionModel, version_model

MAX_DAYS = 62
"""Each day of a file starts a job that runs its power flows."""
_MOST_VERSIONS_TRIED = 4
_FORECASTING_SECONDS = 20.0
"""A request waits this long for a forecast that is still being made."""


def read_day(platform: Platform, dso: Caller, new: NewSchedule, content: bytes) -> Draft:
    model, warnings = _model_on(platform, dso, new.grid_id, new.day, new), list[str]()
    schedule = read_schedule(
        content, model.grid, new.horizon, new, model.connections, new.unit, warnings.append
    )
    return Draft(new.grid_id, model.number, new.horizon, new, schedule, warnings)


def read_days(
    platform: Platform, dso: Caller, grid_id: str, new: NewForecasts, content: bytes
) -> list[Draft]:
    """Read a file of several days, each against the version of the grid that holds on it."""
    with platform.database.reading() as session:
        timeline = history.timeline(session, own_grid(session, dso, grid_id).id)
        current_day = now().date()
    starts = [version.valid_from for version in timeline]

    def start_for(day: date) -> date:
        return max(start for start in starts if start <= day)

    def read(start: date) -> list[Draft]:
        model, warnings = _model_on(platform, dso, grid_id, start, new), list[str]()
        clock, places = (new.timezone, new.period_minutes), model.connections
        found = read_schedules(content, model.grid, *clock, new, places, new.unit, warnings.append)
        if len(found) > MAX_DAYS:
            raise InputError(f"a file may have at most {MAX_DAYS} days, and has {len(found):,}")
        return [
            Draft(grid_id, model.number, _horizon(day, new), new, schedule, warnings)
            for day, schedule in sorted(found.items())
        ]

    # Only a reading tells the file's days, so the versions nearest to today are tried first.
    today = start_for(current_day)
    tried = [start for start in starts if start >= today]
    tried += [start for start in reversed(starts) if start < today]
    readings, errors = {}, []
    for start in tried[:_MOST_VERSIONS_TRIED]:
        try:
            readings[start] = first = read(start)
            break
        except InputError as error:
            errors.append(error)
    else:
        raise min(errors, key=lambda error: len(error.faults))
    drafts = []
    for position, day in enumerate(draft.horizon.day for draft in first):
        if (start := start_for(day)) not in readings:
            try:
                readings[start] = read(start)
            except InputError as error:
                raise _of_other_version(error, day) from None
        drafts.append(readings[start][position])
    return drafts


def fetch_day(platform: Platform, dso: Caller, grid_id: str, new: ScenarioForecast) -> Draft:
    """Make a day's schedule of the DSO's forecasts at the scenario service."""
    with platform.database.reading() as session:
        own_grid(session, dso, grid_id)
    forecasts = _fetched(platform, dso, new.sources)
    horizon, series, faults = forecasts[0].horizon, dict[str, list[float]](), []
    for number, (source, forecast) in enumerate(zip(new.sources, forecasts, strict=True)):
        if problem := _source_problem(source, forecast, horizon, is_repeat=source.name in series):
            faults.append(Fault(field=f"sources.{number}", message=problem))
        elif source.quantile is None:
            series[source.name] = [point.value for point in forecast.points]
        else:
            level = forecast.levels.index(source.quantile)
            series[source.name] = [point.quantiles[level] for point in forecast.points]
    refuse(faults)
    model, warnings = _model_on(platform, dso, grid_id, horizon.day, new.limits), list[str]()
    schedule = schedule_from_series(series, model.grid, horizon, model.connections, warnings.append)
    return Draft(grid_id, model.number, horizon, new.limits, schedule, warnings)


def _model_on(
    platform: Platform, dso: Caller, grid_id: str, day: date, limits: Limits
) -> VersionModel:
    """Load the version that holds on a day, and refuse limits that leave a bus no voltage."""
    with platform.database.reading() as session:
        version = history.in_force(session, own_grid(session, dso, grid_id).id, day)
        model = version_model(session, version)
    voltage_bands(model.grid, limits)
    return model


def _horizon(day: date, new: NewForecasts) -> Horizon:
    return Horizon(day=day, timezone=new.timezone, period_minutes=new.period_minutes)


def _of_other_version(error: InputError, day: date) -> InputError:
    advice = f"the file must fit the version of the grid that holds on {day}, and each other day's"
    return InputError([Fault(message=advice), *error.faults])


def _fetched(platform: Platform, dso: Caller, sources: Sequence[ForecastSource]) -> list[Forecast]:
    try:
        with scenario_service(platform, "flex", dso.participant_id) as service:
            return [service.forecast(row.forecast_id, _FORECASTING_SECONDS) for row in sources]
    except NotYetError:
        raise ConflictError("a forecast is still being made: repeat the request") from None
    except EngineError as error:
        raise UnavailableError(str(error)) from None


def _source_problem(
    source: ForecastSource, forecast: Forecast, horizon: Horizon, is_repeat: bool
) -> str | None:
    if is_repeat:
        return f"an earlier source is for {quote(source.name)} already"
    if forecast.horizon != horizon:
        return f"the forecast is for {forecast.horizon.label}, and the first for {horizon.label}"
    if forecast.unit != "MW":
        return f"the forecast is in {quote(forecast.unit)}, not in MW"
    if source.quantile not in (None, *forecast.levels):
        return f"the forecast has the quantiles {', '.join(map(str, forecast.levels))}"
    return None
