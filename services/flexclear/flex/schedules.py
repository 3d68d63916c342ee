"""Use cases: a DSO's schedules and their congestions."""

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.database import new_id
from flexclear.chassis.events import announce
from flexclear.chassis.jobs import enqueue
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.flex.api import NewSchedule, ScheduleInfo
from flexclear.contracts.flex.clearing import Assessment
from flexclear.contracts.registry import UNFINISHED
from flexclear.core.grid.limits import Limits, Violation
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import GridDay
from flexclear.flex.tables import GridRow, ScheduleRow

FIND_CONGESTIONS = "flex.find_congestions"


def add_schedule(
    session: Session, dso: Caller, new: NewSchedule, schedule: Schedule
) -> ScheduleInfo:
    schedule_id = new_id("schedule")
    congestions_url = f"/v1/flex/schedules/{schedule_id}/congestions"
    row = ScheduleRow(
        id=schedule_id,
        grid_id=new.grid_id,
        horizon=new.model_dump(mode="json", include=set(Horizon.model_fields)),
        limits=new.model_dump(mode="json", include=set(Limits.model_fields)),
        document=documents.store(session, schedule),
        row_count=len(schedule.period),
        job=enqueue(session, FIND_CONGESTIONS, schedule_id, dso.participant_id, congestions_url),
    )
    session.add(row)
    session.flush()
    return _view(session, row)


def list_schedules(session: Session, dso: Caller, window: Window) -> Page[ScheduleInfo]:
    return window.of_query(session, _own(dso), ScheduleRow.id, lambda row: _view(session, row))


def get_schedule(session: Session, dso: Caller, schedule_id: str) -> ScheduleInfo:
    return _view(session, own_schedule(session, dso, schedule_id))


def list_congestions(
    session: Session, dso: Caller, schedule_id: str, window: Window
) -> Page[Violation] | Pending:
    found = assessment(session, own_schedule(session, dso, schedule_id))
    return found if isinstance(found, Pending) else window.of_list(found.congestions)


def own_schedule(session: Session, dso: Caller, schedule_id: str) -> ScheduleRow:
    if (row := session.scalar(_own(dso).where(ScheduleRow.id == schedule_id))) is None:
        raise NotFoundError("schedule", schedule_id)
    return row


def assessment(session: Session, row: ScheduleRow) -> Assessment | Pending:
    if row.assessment:
        return documents.load(session, row.assessment, Assessment)
    # The job may have succeeded since the schedule's row was read.
    if row.job.status in (*UNFINISHED, "succeeded"):
        return Pending(status=row.job.status)
    cause = row.job.error or "the job was cancelled"
    raise ConflictError(f"the congestions of this schedule are not known: {cause}")


def grid_day(session: Session, row: ScheduleRow) -> GridDay:
    return GridDay(
        horizon=Horizon(**row.horizon),
        limits=Limits(**row.limits),
        grid=documents.load(session, row.grid.document, Grid),
        schedule=documents.load(session, row.document, Schedule),
    )


def publish_assessment(session: Session, schedule_id: str, found: Assessment) -> None:
    row = session.get_one(ScheduleRow, schedule_id)
    row.assessment = documents.store(session, found)
    periods = sorted({congestion.period for congestion in found.congestions})
    announce(session, row.grid.dso_id, "schedule.checked", row.id, {"congested_periods": periods})


def _own(dso: Caller) -> Select[ScheduleRow]:
    return select(ScheduleRow).join(GridRow).where(GridRow.dso_id == dso.participant_id)


def _view(session: Session, row: ScheduleRow) -> ScheduleInfo:
    found = documents.load(session, row.assessment, Assessment) if row.assessment else None
    return ScheduleInfo(
        id=row.id,
        grid_id=row.grid_id,
        horizon=Horizon(**row.horizon),
        limits=Limits(**row.limits),
        row_count=row.row_count,
        job_id=row.job_id,
        verification=found.verification if found else None,
        created_at=row.created_at,
    )
