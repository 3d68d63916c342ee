"""The scenario service's HTTP routes, and who may call them. Everyone sees only their own."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.commands import Command, file_body, table_body
from flexclear.chassis.web.queries import PENDING, Download, Read, Wait
from flexclear.chassis.web.routers import GuardedRouter, guarded_router, has_ended
from flexclear.contracts.common import Id
from flexclear.contracts.registry import Role, Scope
from flexclear.contracts.scenarios import Appendix, NewSeries, Run, SeriesInfo, SetUpload
from flexclear.core.scenario_set import MEDIA_TYPE, ScenarioSet
from flexclear.core.series.reader import read_series
from flexclear.core.tables.scenarios import ScenarioRow, SetValues, as_csv, as_json, read_set
from flexclear.scenarios import forecasts, series, sets
from flexclear.scenarios.runs import BACKTESTS, FORECASTS, SETS, Runs
from flexclear.scenarios.series import SERIES

_TRADERS = [role for role in Role if role not in (Role.ADMIN, Role.VIEWER)]

Owner = Annotated[Caller, Depends(Allow(*_TRADERS))]
"""The owner must call in person: no service may change a participant's series."""
Reader = Annotated[Caller, Depends(Allow(*_TRADERS, scope=Scope.READ_SCENARIOS))]
Runner = Annotated[Caller, Depends(Allow(*_TRADERS, scope=Scope.RUN_SCENARIOS))]

_DAYS = [  # enough to forecast from
    f"{datetime(2027, 1, 14, tzinfo=UTC) - timedelta(hours=back):%Y-%m-%dT%H:%MZ},{50 - back % 24}"
    for back in range(45 * 24, 0, -1)
]
_FILE = file_body(
    "CSV, xlsx, JSON or ENTSO-E XML, as it was downloaded.",
    {"text/csv": "\n".join(["time,value", *_DAYS, ""])},
)
_TABLE = table_body(
    ScenarioRow, *({"scenario": "calm", "period": period, "value": 2.5} for period in range(1, 25))
)
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "binary": MEDIA_TYPE}
_VALUES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}, MEDIA_TYPE: {}}}}

of_series = guarded_router("series")


@of_series.post("/series", status_code=201, response_model=SeriesInfo, openapi_extra=_FILE)
def upload_series(owner: Owner, command: Command, new: Annotated[NewSeries, Query()]) -> Response:
    file = read_series(command.body, new)
    return command.create(lambda session: series.add_series(session, owner, new, file))


of_series.reads("/series", Reader, SERIES.page, "list_series", SeriesInfo)
of_series.reads("/series/{series_id}", Reader, SERIES.get, "get_series", SeriesInfo)


@of_series.post(
    "/series/{series_id}/points", status_code=201, response_model=SeriesInfo, openapi_extra=_FILE
)
def append_points(
    owner: Owner, command: Command, series_id: Id, form: Annotated[Appendix, Query()]
) -> Response:
    """Adds a file's points, before or after those stored, or in their gaps."""
    file = read_series(command.body, form)
    return command.run(
        lambda session: series.append_points(session, owner, series_id, file, form.overwrite)
    )


of_series.reads("/series/{series_id}/points", Reader, series.list_points)


def _run_router(runs: Runs[Any]) -> GuardedRouter:
    """Make the routes that list and read runs of one kind, but not the one that starts them."""
    kind = runs.kind
    router = guarded_router(f"{kind}s")
    one = f"/{kind}s/{{{kind}_id}}"
    router.reads(f"/{kind}s", Reader, runs.owned.page, f"list_{kind}s", Run)
    router.reads(one, Reader, runs.owned.get, f"get_{kind}", Run, until=has_ended)
    router.awaits(f"{one}/result", Reader, runs.result, f"get_{kind}_result", runs.result_model)
    return router


of_forecasts = _run_router(FORECASTS)
of_forecasts.changes("POST", "/forecasts", Runner, forecasts.start_forecast, 202)
of_forecasts.awaits("/forecasts/{forecast_id}/quantiles", Reader, forecasts.list_quantiles)

of_backtests = _run_router(BACKTESTS)
of_backtests.changes("POST", "/backtests", Runner, forecasts.start_backtest, 202)

of_sets = _run_router(SETS)
of_sets.changes("POST", "/sets", Runner, sets.draw_set, 202)


@of_sets.post("/sets/upload", status_code=201, response_model=Run, openapi_extra=_TABLE)
def upload_set(owner: Owner, command: Command, upload: Annotated[SetUpload, Query()]) -> Response:
    """Takes a table, or a set as it was downloaded."""
    scenarios = read_set(command.body, upload.horizon, upload.unit, upload)
    return command.run(
        lambda session: sets.add_upload(session, owner, upload, scenarios),
        location=lambda run: f"/v1/scenarios/sets/{run.id}",
    )


of_sets.changes("POST", "/sets/{set_id}/reduce", Runner, sets.reduce_set, 202)
of_sets.awaits("/sets/{set_id}/fan", Reader, sets.get_set_fan)


@of_sets.get("/sets/{set_id}/values", response_model=SetValues, responses=_VALUES | PENDING)
async def get_set_values(
    owner: Reader,
    read: Read,
    request: Request,
    set_id: Id,
    format: Literal["json", "csv", "binary"] | None = None,
    wait: Wait = 0,
) -> Response:
    """Gives the values in the format that `format` names, or else in the one that is accepted."""
    accepted = request.headers.get("accept", "")
    form: str = format or next(
        (form for form, kind in _MEDIA_TYPES.items() if accepted.startswith(kind)), "json"
    )

    def download(session: Session) -> Download:
        content = sets.get_values(session, owner, set_id)
        if form != "binary":
            content = (as_csv if form == "csv" else as_json)(ScenarioSet.from_bytes(content))
        return Download(content=content, media_type=_MEDIA_TYPES[form])

    return await read.get(download, wait)
