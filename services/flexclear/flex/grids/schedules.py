"""Use cases: a DSO's schedules and their congestions."""

from sqlalchemy import update
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import Queue, enqueue, outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import NewSchedule, ScheduleInfo
from flexclear.contracts.flex.clearing import Findings
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.core.grid.limits import Limits, Violation
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.calls import day_state, days
from flexclear.flex.grids.rechecks import OutdatedError, Recheck
from flexclear.flex.grids.tables import GridRow, ScheduleRow

FIND_CONGESTIONS = "flex.find_congestions"


def add_schedule(
    session: Session, dso: Caller, new: NewSchedule, schedule: Schedule
) -> ScheduleInfo:
    schedule_id = new_id("schedule")
    congestions_url = f"/v1/flex/schedules/{schedule_id}/congestions"
    row = ScheduleRow(
        id=schedule_id,
        grid_id=new.grid_id,
        day=new.day,
        horizon_fields=new.model_dump(mode="json", include=set(Horizon.model_fields)),
        limits=new.model_dump(mode="json", include=set(Limits.model_fields)),
        document=documents.store(session, schedule),
        row_count=len(schedule.period),
        job=enqueue(session, FIND_CONGESTIONS, schedule_id, dso.participant_id, congestions_url),
    )
    days.check_periods(session, row)
    return _view(added(session, row))


def list_congestions(
    session: Session, dso: Caller, schedule_id: str, window: Window
) -> Page[Violation]:
    """List the congestions of the day as it stands, with its updates and awards.

    Two kinds of schedule keep those that were last found: one that an earlier release checked,
    until it is used again, and one whose periods differ from those of the day's calls.
    """
    row = SCHEDULES.find(session, dso, schedule_id)
    if row.revision is not None and not days.conflicting_horizon(session, row):
        check_current(session, row)
    return window.of_list(findings(session, row).congestions)


def findings(session: Session, row: ScheduleRow) -> Findings:
    missing = "the congestions of this schedule are not known"
    return outcome(session, row.findings, Findings, row.job, missing)


def check_current(session: Session, row: ScheduleRow) -> None:
    """Raise `OutdatedError` if the day has moved on since the schedule's findings were made."""
    if (row.revision or 0) < day_state.schedule_revision(session, row):
        # A request waits for this job, so it must not queue behind long clearings.
        url, queue = row.job.result_url, Queue.REAL_TIME
        raise OutdatedError(Recheck(FIND_CONGESTIONS, row.id, row.grid.dso_id, url, queue))


def outdate_earlier_release(session: Session, schedule: ScheduleRow) -> None:
    """Let the day's schedules that an earlier release checked follow its changes from now on."""
    same_day = update(ScheduleRow).filter_by(grid_id=schedule.grid_id, day=schedule.day)
    unnoted = ScheduleRow.revision.is_(None), ScheduleRow.findings.is_not(None)
    session.execute(same_day.where(*unnoted).values(revision=0))


def publish_findings(session: Session, schedule_id: str, found: Findings, revision: int) -> None:
    row = session.get_one(ScheduleRow, schedule_id)
    row.findings, row.revision = documents.store(session, found), revision
    periods = sorted({congestion.period for congestion in found.congestions})
    checked = ScheduleChecked(congested_periods=periods)
    announce(session, row.grid.dso_id, "schedule.checked", row.id, checked)


def input_hashes(row: ScheduleRow) -> dict[str, str]:
    return {"grid": row.grid.document, "schedule": row.document}


def _view(row: ScheduleRow) -> ScheduleInfo:
    session = Session.object_session(row)
    assert session is not None
    found = documents.load(session, row.findings, Findings) if row.findings else None
    verification = found and found.verification
    return view_with(ScheduleInfo, row, input_hashes=input_hashes(row), verification=verification)


SCHEDULES = owned_by("schedule", GridRow.dso_id, _view, ScheduleRow.grid)
