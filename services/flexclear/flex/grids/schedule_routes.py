"""Schedules, the forecasts that they are made of, and their congestions."""

from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy.orm import Session

from flexclear.chassis.web.access import Dso, platform_of
from flexclear.chassis.web.commands import Command, file_body, job_of, table_body
from flexclear.chassis.web.queries import (
    CSV,
    MAX_WAIT_SECONDS,
    PENDING,
    Listing,
    Wait,
    not_yet,
    page_of,
)
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import NewSchedule, ScheduleInfo
from flexclear.contracts.flex.grids import ForecastReceipt, NewForecasts, ScenarioForecast
from flexclear.core.grid.schedule import ScheduleRow
from flexclear.flex.grids import forecasts, schedules
from flexclear.flex.grids.finding_tables import (
    CONGESTIONS,
    CUT_OFF,
    REMEDIES,
    WORST_CASES,
    FindingTable,
)
from flexclear.flex.grids.rechecks import OutdatedError, once_rechecked
from flexclear.flex.grids.schedules import SCHEDULES, Draft

router, _SCHEDULE = guarded_router("grids"), "/schedules/{schedule_id}"

_SCHEDULE_TABLE = table_body(
    ScheduleRow, {"period": 19, "element": "load", "index": 0, "p_mw": 5.4, "q_mvar": 1.0}
)
_HOURS = "".join(f"2027-01-14 {hour:02}:00,load,0,4200\n" for hour in range(24))
_DAYS_TABLE = file_body(
    "A table with time stamps, long or wide, as CSV, xlsx or JSON.",
    {"text/csv": f"start,element,index,p_kw\n{_HOURS}"},
)


@router.post(
    "/schedules", status_code=202, response_model=ScheduleInfo, openapi_extra=_SCHEDULE_TABLE
)
def post_schedule(dso: Dso, command: Command, new: Annotated[NewSchedule, Query()]) -> Response:
    """Stores a day's schedule and starts the job that finds its congestions."""
    return _store(command, dso, forecasts.read_day(command.platform, dso, new, command.body))


@router.post(
    "/grids/{grid_id}/forecasts",
    status_code=201,
    response_model=ForecastReceipt,
    openapi_extra=_DAYS_TABLE,
)
def post_grid_forecasts(
    dso: Dso, command: Command, grid_id: Id, new: Annotated[NewForecasts, Query()]
) -> Response:
    """Stores a schedule for each day of the table, or none, and has their congestions found."""
    drafts = forecasts.read_days(command.platform, dso, grid_id, new, command.body)

    def store(session: Session) -> ForecastReceipt:
        return ForecastReceipt(schedules=schedules.add_schedules(session, dso, drafts))

    return command.run(store)


@router.post("/grids/{grid_id}/scenario-forecasts", status_code=202, response_model=ScheduleInfo)
def take_scenario_forecast(
    dso: Dso, command: Command, grid_id: Id, new: ScenarioForecast
) -> Response:
    """Stores a day's schedule that is made of the caller's forecasts at the scenario service."""
    return _store(command, dso, forecasts.fetch_day(command.platform, dso, grid_id, new))


def _store(command: Command, dso: Dso, draft: Draft) -> Response:
    return command.run(lambda session: schedules.add_schedules(session, dso, [draft])[0], job_of)


router.reads("/schedules", Dso, schedules.list_schedules)
router.reads(_SCHEDULE, Dso, SCHEDULES.get, "get_schedule", ScheduleInfo, until=has_ended)


def _add_findings_route(table: FindingTable) -> None:
    follows = "It follows the day's updates and awards. For a new check it waits up to a minute."

    @router.get(
        f"{_SCHEDULE}/{table.path}",
        name=f"list_{table.field}",
        description=f"{table.description} {follows}",
        response_model=page_of(table.row),
        responses=CSV | PENDING,
    )
    async def rows(
        dso: Dso, request: Request, read: Listing, schedule_id: Id, wait: Wait = 0
    ) -> Response:
        def page(session: Session) -> Page[Any]:
            return schedules.list_findings(table.field, session, dso, schedule_id, read.window)

        patience = wait if "wait" in request.query_params else MAX_WAIT_SECONDS
        try:
            return await once_rechecked(
                platform_of(request), lambda: read.get(page, wait), patience
            )
        except OutdatedError:
            return not_yet("running")


for _table in (CONGESTIONS, WORST_CASES, CUT_OFF, REMEDIES):
    _add_findings_route(_table)
