"""Real time."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.access import Dso
from flexclear.chassis.web.commands import Command, job_of, table_body
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id
from flexclear.contracts.flex.real_time import Change, NewUpdate, Update
from flexclear.flex.grids import history, table_kinds
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.real_time import updates
from flexclear.flex.real_time.changes import read_changes

router = guarded_router("real time")

_ALL, _ONE = "/schedules/{schedule_id}/updates", "/updates/{update_id}"
_TABLE = table_body(Change, {"period": 19, "element": "load", "index": 0, "p_mw": 5.6})


@router.post(_ALL, status_code=202, response_model=Update, openapi_extra=_TABLE)
def post_update(
    dso: Dso, command: Command, schedule_id: Id, new: Annotated[NewUpdate, Query()]
) -> Response:
    """Takes a new forecast, outages and switch states, or an empty table.

    The coming periods are checked, options are activated, and a call opens for what is missing.
    """
    with command.platform.database.reading() as session:
        schedule = SCHEDULES.get(session, dso, schedule_id)
        version = history.in_force(session, schedule.grid_id, schedule.horizon.day)
        model = table_kinds.version_model(session, version)
    day = model.connections.day_columns(schedule.horizon)
    changes = read_changes(command.body, model.grid, day, new)
    return command.run(
        lambda session: updates.post_update(session, dso, schedule_id, new, model, changes), job_of
    )


router.reads(_ALL, Dso, updates.list_updates)
router.reads(_ONE, Dso, updates.get_update, until=lambda update: update.status != "checking")
