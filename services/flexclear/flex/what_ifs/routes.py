"""The routes for what-ifs."""

from functools import partial

from fastapi import Response

from flexclear.chassis.web.access import Dso
from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id
from flexclear.contracts.flex.what_if import NewWhatIf, WhatIf
from flexclear.flex.grids.finding_tables import CONGESTIONS, CUT_OFF, REMEDIES, WORST_CASES
from flexclear.flex.what_ifs import what_ifs

router = guarded_router("what-ifs")

_ALL, _ONE = "/schedules/{schedule_id}/what-ifs", "/what-ifs/{what_if_id}"


@router.post(_ALL, status_code=202, response_model=WhatIf)
def ask_what_if(dso: Dso, command: Command, schedule_id: Id, new: NewWhatIf) -> Response:
    """Finds the congestions of a changed day. It trades nothing, and the day stays as it is."""
    with command.platform.database.reading_one_instant() as session:
        question = what_ifs.draft(session, dso, schedule_id, new)
    return command.run(lambda session: what_ifs.ask(session, dso, question), job_of)


router.reads(_ALL, Dso, what_ifs.list_what_ifs)
router.reads(_ONE, Dso, what_ifs.WHAT_IFS.get, "get_what_if", WhatIf, until=has_ended)
router.awaits(f"{_ONE}/result", Dso, what_ifs.get_what_if_result)
for _table in (CONGESTIONS, WORST_CASES, CUT_OFF, REMEDIES):
    _rows, _name = partial(what_ifs.list_findings, _table.field), f"list_what_if_{_table.field}"
    router.awaits(f"{_ONE}/{_table.path}", Dso, _rows, _name, _table.row, _table.description)
