"""Use cases: asking what would happen on a schedule's day, and reading the answer."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import enqueue, outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import Findings
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.contracts.flex.what_if import NewWhatIf, WhatIf
from flexclear.flex.calls import day_state
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.table_kinds import version_model
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.what_ifs.supposing import supposed_day
from flexclear.flex.what_ifs.tables import WhatIfRow

ANSWER = "flex.answer_what_if"


@dataclass(frozen=True)
class Question:
    """A question is written out beforehand, so that it does not hold the write lock long."""

    schedule_id: str
    version: int
    request: NewWhatIf
    day: bytes


def draft(session: Session, dso: Caller, schedule_id: str, new: NewWhatIf) -> Question:
    schedule = SCHEDULES.find(session, dso, schedule_id)
    locator = day_state.locator_of(session, schedule)
    day = day_state.grid_day(session, schedule, locator)
    supposed = supposed_day(day, version_model(session, locator.row), new)
    return Question(schedule.id, locator.version, new, documents.content_of(supposed))


def ask(session: Session, dso: Caller, question: Question) -> WhatIf:
    what_if_id = new_id("whatif")
    url = f"/v1/flex/what-ifs/{what_if_id}/result"
    row = WhatIfRow(
        id=what_if_id,
        schedule_id=question.schedule_id,
        version=question.version,
        request=question.request.model_dump(mode="json"),
        day=documents.store(session, question.day),
        job=enqueue(session, ANSWER, what_if_id, dso.participant_id, url),
    )
    return _view(added(session, row))


def publish(session: Session, what_if_id: str, found: Findings) -> None:
    row = session.get_one(WhatIfRow, what_if_id)
    row.findings = documents.store(session, found)
    summary = ScheduleChecked.of(found.congestions)
    announce(session, row.schedule.grid.dso_id, "what_if.answered", row.id, summary)


def list_what_ifs(session: Session, dso: Caller, window: Window, schedule_id: str) -> Page[WhatIf]:
    schedule = SCHEDULES.find(session, dso, schedule_id)
    return WHAT_IFS.page(session, dso, window, WhatIfRow.schedule_id == schedule.id)


def get_what_if_result(session: Session, dso: Caller, what_if_id: str) -> Findings:
    row = WHAT_IFS.find(session, dso, what_if_id)
    return outcome(session, row.findings, Findings, row.job, "the what-if has no answer")


def list_findings(
    field: str, session: Session, dso: Caller, what_if_id: str, window: Window
) -> Page[Any]:
    return window.of_list(getattr(get_what_if_result(session, dso, what_if_id), field))


def _view(row: WhatIfRow) -> WhatIf:
    return view_with(WhatIf, row, name=row.request["name"], error=row.job.failure)


WHAT_IFS = owned_by("what-if", GridRow.dso_id, _view, WhatIfRow.schedule, ScheduleRow.grid)
