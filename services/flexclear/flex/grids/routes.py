"""Grids, schedules and congestions."""

from typing import Annotated

from fastapi import Query, Request, Response

from flexclear.chassis.web.access import Dso, GridOnlooker, platform_of
from flexclear.chassis.web.commands import Command, file_body, job_of, table_body
from flexclear.chassis.web.queries import CSV, MAX_WAIT_SECONDS, PENDING, Listing, Wait, not_yet
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import GridInfo, NewSchedule, ScheduleInfo
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import Violation
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import ScheduleRow, read_schedule
from flexclear.core.model import Label
from flexclear.flex.grids import grids, schedules
from flexclear.flex.grids.rechecks import OutdatedError, once_rechecked
from flexclear.flex.grids.schedules import SCHEDULES

router, _SCHEDULE = guarded_router("grids"), "/schedules/{schedule_id}"

_FEEDER = """function mpc = feeder
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 4 1 0 0 1 1 0 20];
mpc.gen = [1 0 0 10 -10 1 10 1];
mpc.branch = [1 2 0.01 0.02 0 5 0 0 0 0 1];
"""
_GRID_FILE = file_body("pandapower JSON, or a MATPOWER case.", {"text/plain": _FEEDER})
_SCHEDULE_TABLE = table_body(
    ScheduleRow, {"period": 19, "element": "load", "index": 0, "p_mw": 5.4, "q_mvar": 1.0}
)


@router.post("/grids", status_code=201, response_model=GridInfo, openapi_extra=_GRID_FILE)
def upload_grid(
    dso: Dso,
    command: Command,
    name: Annotated[Label, Query(description="Aggregators see it.", examples=["Feeder"])],
    infer_tap_changers: Annotated[
        bool, Query(description="Apply taps that have no `tap_changer_type`, as their steps imply.")
    ] = False,
) -> Response:
    upload = read_grid(command.body, infer_tap_changers)
    return command.create(lambda session: grids.add_grid(session, dso, name, upload))


router.reads("/grids", GridOnlooker, grids.list_grids)
router.reads("/grids/{grid_id}", GridOnlooker, grids.get_grid)
router.reads("/grids/{grid_id}/diagram", Dso, grids.get_diagram)


@router.post(
    "/schedules", status_code=202, response_model=ScheduleInfo, openapi_extra=_SCHEDULE_TABLE
)
def post_schedule(dso: Dso, command: Command, new: Annotated[NewSchedule, Query()]) -> Response:
    """Stores a day's schedule and starts the job that finds its congestions."""
    with command.platform.database.reading() as session:
        grid = grids.own_grid_model(session, dso, new.grid_id)
    voltage_bands(grid, new)  # refuses an empty one
    schedule = read_schedule(command.body, grid, horizon=new, form=new)
    return command.run(lambda session: schedules.add_schedule(session, dso, new, schedule), job_of)


router.reads("/schedules", Dso, SCHEDULES.page, "list_schedules", ScheduleInfo)
router.reads(_SCHEDULE, Dso, SCHEDULES.get, "get_schedule", ScheduleInfo, until=has_ended)


@router.get(f"{_SCHEDULE}/congestions", response_model=Page[Violation], responses=CSV | PENDING)
async def list_congestions(
    dso: Dso, request: Request, read: Listing, schedule_id: Id, wait: Wait = 0
) -> Response:
    """With the day's updates and awards. For a new check it waits, by default up to a minute."""

    async def attempt() -> Response:
        return await read.get(
            lambda session: schedules.list_congestions(session, dso, schedule_id, read.window), wait
        )

    patience = wait if "wait" in request.query_params else MAX_WAIT_SECONDS
    try:
        return await once_rechecked(platform_of(request), attempt, patience)
    except OutdatedError:
        return not_yet("running")
