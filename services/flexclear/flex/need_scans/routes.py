"""The routes for need scans."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.access import Dso
from flexclear.chassis.web.commands import Command, file_body, job_of
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id
from flexclear.contracts.flex.need_scans import NeedScan, NewNeedScan
from flexclear.flex.need_scans import scans

router = guarded_router("need scans")

_ALL, _ONE = "/grids/{grid_id}/need-scans", "/need-scans/{need_scan_id}"
_HOURS = "".join(f"2027-01-14 {hour:02}:00,{6500 if hour == 18 else 4200}\n" for hour in range(24))
_TABLES = file_body(
    "A table with time stamps, long or wide, as CSV, xlsx or JSON. A zip archive may hold several, "
    "and also tables whose names start with profile, assignment, growth and reinforcement.",
    {"text/csv": f"start,load 0 kW\n{_HOURS}"},
)


@router.post(_ALL, status_code=202, response_model=NeedScan, openapi_extra=_TABLES)
def start_need_scan(
    dso: Dso, command: Command, grid_id: Id, new: Annotated[NewNeedScan, Query()]
) -> Response:
    """Starts the job that finds the need in a year of data, on the grid as it is operated.

    The job reads the tables, so its error names their faults. The report is at
    `/dashboard/flex/need-scans/{need_scan_id}/report`.
    """
    return command.run(
        lambda session: scans.start_need_scan(session, dso, grid_id, new, command.body), job_of
    )


router.reads(_ALL, Dso, scans.list_need_scans)
router.reads(_ONE, Dso, scans.NEED_SCANS.get, "get_need_scan", NeedScan, until=has_ended)
router.awaits(f"{_ONE}/result", Dso, scans.get_need_scan_result)
router.awaits(f"{_ONE}/constraints", Dso, scans.list_need_constraints)
router.awaits(f"{_ONE}/windows", Dso, scans.list_need_windows)
router.awaits(f"{_ONE}/windows/{{window_id}}/worst-states", Dso, scans.list_worst_states)
router.awaits(f"{_ONE}/duration-curves", Dso, scans.list_need_duration_curves)
router.awaits(f"{_ONE}/connections", Dso, scans.list_need_connections)
router.awaits(f"{_ONE}/buses", Dso, scans.list_need_buses)
router.awaits(f"{_ONE}/gaps", Dso, scans.list_need_gaps)
