"""Use cases: a DSO's schedules and their congestions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import Queue, enqueue, outcome
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, session_of, view_with
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import ScheduleInfo
from flexclear.contracts.flex.clearing import Findings
from flexclear.contracts.flex.events import ForecastSuperseded, ScheduleChecked
from flexclear.core.errors import Fault, InputError
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Day, Horizon
from flexclear.flex.calls import day_state, days, needs
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history, lost_forecasts
from flexclear.flex.grids.rechecks import OutdatedError, Recheck
from flexclear.flex.grids.table_kinds import CONTINGENCY_RULES
from flexclear.flex.grids.tables import GridRow, ScheduleRow
from flexclear.flex.programmes import rules as programme_rules
from flexclear.flex.programmes.rules import DayRules

FIND_CONGESTIONS = "flex.find_congestions"


@dataclass(frozen=True)
class Draft:
    """A draft is a day's schedule that has been read against one version of its grid."""

    grid_id: str
    version: int
    horizon: Horizon
    limits: Limits
    schedule: Schedule
    warnings: Sequence[str] = ()


def add_schedules(session: Session, dso: Caller, drafts: Sequence[Draft]) -> list[ScheduleInfo]:
    """Store all these schedules, or none if one is refused, and have each one checked."""
    keys = _stored(session, drafts)
    for grid_id, day in sorted((draft.grid_id, draft.horizon.day) for draft in drafts):
        days.lock_date(session, grid_id, day)
    rows = [_new_row(session, dso, *pair) for pair in zip(drafts, keys, strict=True)]
    stale = [(call, row) for row in rows for call in _add_as_latest(session, row)]
    views = [_view(row) for row in rows]
    for call, row in stale:
        newer = ForecastSuperseded(schedule_id=row.id)
        announce(session, dso.participant_id, "forecast.superseded", call.id, newer)
    return views


def list_schedules(
    session: Session, dso: Caller, window: Window, grid_id: Id | None = None, day: Day | None = None
) -> Page[ScheduleInfo]:
    """The last of a grid and day is its latest forecast."""
    given = (ScheduleRow.grid_id, grid_id), (ScheduleRow.day, day)
    only = (column == value for column, value in given if value)
    return SCHEDULES.page(session, dso, window, *only)


def latest_of_day(session: Session, grid_id: str, day: date) -> ScheduleRow | None:
    """Return the day's latest forecast among those that count their periods as its calls do."""
    same_day = select(ScheduleRow).filter_by(grid_id=grid_id, day=day)
    newest_first = session.scalars(same_day.order_by(ScheduleRow.id.desc())).all()
    return next((row for row in newest_first if not days.conflicting_horizon(session, row)), None)


def list_findings(
    field: str, session: Session, dso: Caller, schedule_id: str, window: Window
) -> Page[Any]:
    """List one kind of findings of the day as it stands, with its updates and awards.

    Two kinds of schedule keep those that were last found: one that an earlier release checked,
    until it is used again, and one whose periods differ from those of the day's calls.
    """
    row = SCHEDULES.find(session, dso, schedule_id)
    if row.revision is not None and not days.conflicting_horizon(session, row):
        check_current(session, row)
    return window.of_list(getattr(findings(session, row), field))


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


def publish_findings(
    session: Session,
    schedule_id: str,
    found: Findings,
    held_shares: Mapping[int, float],
    revision: int,
) -> None:
    row = session.get_one(ScheduleRow, schedule_id)
    row.findings, row.revision = documents.store(session, found), revision
    row.held_shares = list(held_shares.items())
    checked = ScheduleChecked.of(found.congestions)
    announce(session, row.grid.dso_id, "schedule.checked", row.id, checked)


def input_hashes(row: ScheduleRow) -> dict[str, str]:
    version = history.in_force(session_of(row), row.grid_id, row.day)
    return {"grid": version.document, "schedule": row.document}


def _stored(session: Session, drafts: Sequence[Draft]) -> list[str]:
    """Store the drafts' schedules, and return their keys.

    A request waits for another that is storing the same document, so all store in one order.
    """
    contents = [documents.content_of(draft.schedule) for draft in drafts]
    keys = {content: documents.store(session, content) for content in sorted(set(contents))}
    return [keys[content] for content in contents]


def _new_row(session: Session, dso: Caller, draft: Draft, document: str) -> ScheduleRow:
    ruled = programme_rules.on_grid(session, draft.grid_id, draft.horizon.day)
    draft = _under_programme(draft, ruled) if ruled else draft
    limits = draft.limits.model_dump(mode="json", include=set(Limits.model_fields))
    version = history.version(session, draft.grid_id, draft.version)
    for rules in CONTINGENCY_RULES.rows(session, version):
        rules.limits.applied_to(Limits(**limits))  # refuses a voltage band that is left empty
    schedule_id = new_id("schedule")
    congestions_url = f"/v1/flex/schedules/{schedule_id}/congestions"
    return ScheduleRow(
        id=schedule_id,
        grid_id=draft.grid_id,
        version=draft.version,
        day=draft.horizon.day,
        horizon_fields=draft.horizon.model_dump(mode="json", include=set(Horizon.model_fields)),
        limits=limits,
        contingencies=ruled.rules.contingencies if ruled else None,
        document=document,
        row_count=len(draft.schedule.period),
        warnings=list(draft.warnings),
        job=enqueue(session, FIND_CONGESTIONS, schedule_id, dso.participant_id, congestions_url),
    )


def _under_programme(draft: Draft, ruled: DayRules) -> Draft:
    """Give a draft the programme's limits, and refuse one in another time zone."""
    if draft.horizon.timezone != (zone := ruled.programme.timezone):
        raise InputError(Fault(field="timezone", message=f"the grid's programme runs in {zone}"))
    given, limits = documents.part_of(draft.limits, Limits), ruled.rules.limits
    is_overruled = dict(given) not in (dict(Limits()), dict(limits))
    warnings = ["The limits of the grid's programme hold, and not those given."] * is_overruled
    return replace(draft, limits=limits, warnings=[*draft.warnings, *warnings])


def _add_as_latest(session: Session, row: ScheduleRow) -> list[CallRow]:
    """Add a schedule, let the day's open calls follow it, and return those that do not.

    The day must be locked, so that no call opens unseen. The gates are locked here, so that each
    call is sealed either before the schedule is added or after it is committed.
    """
    days.check_periods(session, row)
    unsealed = days.calls_of(row).where(CallRow.closed_at.is_(None)).order_by(CallRow.id)
    calls = [locked(session, call, "shared") for call in session.scalars(unsealed).all()]
    added(session, row)
    stale = []
    for call in (call for call in calls if call.status == "open"):
        if call.latest_forecast:
            needs.refresh(session, call)
        else:
            stale.append(call)
            warning = f"The open call {call.id} will clear on an older schedule than this one."
            row.warnings = [*row.warnings, warning]
    return stale


def _view(row: ScheduleRow) -> ScheduleInfo:
    session = session_of(row)
    found = documents.load(session, row.findings, Findings) if row.findings else None
    verification = found and found.verification
    warnings = [*row.warnings, *lost_forecasts.warnings(session, row)]
    return view_with(
        ScheduleInfo,
        row,
        input_hashes=input_hashes(row),
        verification=verification,
        warnings=warnings,
    )


SCHEDULES = owned_by("schedule", GridRow.dso_id, _view, ScheduleRow.grid)
