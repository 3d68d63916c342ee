"""Use cases: a schedule's probability of congestion."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import Queue, enqueue, outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import Assessment, NewAssessment
from flexclear.contracts.flex.clearing import Need
from flexclear.contracts.flex.events import AssessmentPublished
from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk
from flexclear.core.errors import Fault, refuse
from flexclear.core.time import Horizon
from flexclear.flex.assessments.tables import AssessmentRow
from flexclear.flex.calls import day_state, days
from flexclear.flex.engine.uncertainty import Uncertainty, forecast_errors, link_faults
from flexclear.flex.grids import history, schedules
from flexclear.flex.grids.rechecks import OutdatedError, Recheck
from flexclear.flex.grids.schedules import SCHEDULES
from flexclear.flex.grids.tables import GridRow, ScheduleRow

ASSESS, REASSESS = "flex.assess", "flex.reassess"


def start_assessment(session: Session, dso: Caller, new: NewAssessment) -> Assessment:
    """Runs an AC power flow for every scenario and period, with earlier awards in the schedule."""
    schedule = SCHEDULES.find(session, dso, new.schedule_id)
    horizon = schedule.horizon
    days.check_periods(session, schedule)
    if days.first_period(session, schedule, now()) > horizon.period_count:
        raise ConflictError("the day is over")
    if new.errors:
        forecast_errors(horizon, new.errors)  # refuses a set that is too large
    version = history.in_force(session, schedule.grid_id, schedule.day)
    if new.sites:
        refuse(link_faults(history.model_of(session, version), new.sites))
    refuse(strategy_faults(new.strategy.periods, horizon))
    assessment_id = new_id("assessment")
    result_url = f"/v1/flex/assessments/{assessment_id}/result"
    row = AssessmentRow(
        id=assessment_id,
        schedule=schedule,
        version=version.number,
        request=new.model_dump(mode="json"),
        job=enqueue(session, ASSESS, assessment_id, dso.participant_id, result_url),
    )
    return _view(added(session, row))


def strategy_faults(periods: Iterable[int], horizon: Horizon) -> list[Fault]:
    beyond = (period for period in periods if period > horizon.period_count)
    return [Fault(field="strategy.periods", message=horizon.lacks(period)) for period in beyond]


class Assessed(NamedTuple):
    """This is what a run of an assessment's scenarios has found, in one revision of the day."""

    risk: Risk
    needs: list[Need]
    held_shares: dict[int, float]
    revision: int


def publish(
    session: Session,
    assessment_id: str,
    found: Assessed,
    uncertainty: Uncertainty,
    set_ids: list[str],
) -> None:
    row, risk = session.get_one(AssessmentRow, assessment_id), found.risk
    row.risk, row.uncertainty = (documents.store(session, part) for part in (risk, uncertainty))
    row.scenario_set_ids = set_ids
    _set_needs(row, found)
    actions = {period.period: period.action for period in risk.periods if period.action != "wait"}
    payload = AssessmentPublished(actions=actions)
    announce(session, row.schedule.grid.dso_id, "assessment.published", row.id, payload)


def publish_again(session: Session, assessment_id: str, found: Assessed) -> None:
    """Store what a new call is to ask for. The assessment's result stays as it was published."""
    row = session.get_one(AssessmentRow, assessment_id)
    _set_needs(row, found)
    row.latest_periods = [period.model_dump() for period in found.risk.periods]


def check_current(session: Session, row: AssessmentRow) -> None:
    """Raise `OutdatedError` if the day has moved on since the assessment's needs were found."""
    if (row.revision or 0) < day_state.schedule_revision(session, row.schedule):
        dso_id, url = row.schedule.grid.dso_id, row.job.result_url
        raise OutdatedError(Recheck(REASSESS, row.id, dso_id, url, Queue.GENERAL))


def get_risk(session: Session, dso: Caller, assessment_id: str) -> Risk:
    row = ASSESSMENTS.find(session, dso, assessment_id)
    return outcome(session, row.risk, Risk, row.job, "the assessment has no result")


def list_period_risks(
    session: Session, dso: Caller, assessment_id: str, window: Window
) -> Page[PeriodRisk]:
    """Each period's probability of congestion, and what the strategy would buy for it."""
    return window.of_list(get_risk(session, dso, assessment_id).periods)


def list_element_risks(
    session: Session, dso: Caller, assessment_id: str, window: Window
) -> Page[ElementRisk]:
    return window.of_list(get_risk(session, dso, assessment_id).elements)


def list_findings(
    field: str, session: Session, dso: Caller, assessment_id: str, window: Window
) -> Page[Any]:
    return window.of_list(getattr(get_risk(session, dso, assessment_id), field))


def _set_needs(row: AssessmentRow, found: Assessed) -> None:
    row.needs, row.revision = [need.model_dump() for need in found.needs], found.revision
    row.held_shares = list(found.held_shares.items())


def _view(row: AssessmentRow) -> Assessment:
    hashes = schedules.input_hashes(row.schedule)
    scenarios = {"scenarios": row.uncertainty} if row.uncertainty else {}
    return view_with(Assessment, row, input_hashes=hashes | scenarios)


ASSESSMENTS = owned_by(
    "assessment", GridRow.dso_id, _view, AssessmentRow.schedule, ScheduleRow.grid
)
