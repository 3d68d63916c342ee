"""The flex service's jobs. Only workers import this module, and with it the engine."""

from flexclear.chassis.forwarding.courier import Courier
from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.api import NewAssessment
from flexclear.contracts.flex.clearing import Block
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.contracts.flex.risk import Strategy
from flexclear.core.progress import Progress
from flexclear.flex.assessments import assessments, links, scenario_source
from flexclear.flex.assessments.tables import AssessmentRow
from flexclear.flex.calls import day_state, publishing, sealing
from flexclear.flex.calls.held_options import held_shares
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine import clearing
from flexclear.flex.engine.assessment import Study
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.uncertainty import Uncertainty, linked
from flexclear.flex.forwarding.sales import SOURCE, record_sales
from flexclear.flex.forwarding.screening import screen
from flexclear.flex.grid_checks.tasks import TASKS as GRID_CHECK_TASKS
from flexclear.flex.grids import history, schedules
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.grids.tasks import TASKS as GRID_TASKS
from flexclear.flex.need_scans.tasks import TASKS as NEED_SCAN_TASKS
from flexclear.flex.products.options import held_options
from flexclear.flex.products.profiles import orders
from flexclear.flex.products.profiles.tables import ProfileAwardRow
from flexclear.flex.programmes.tasks import TASKS as PROGRAMME_TASKS
from flexclear.flex.real_time import updates
from flexclear.flex.real_time.fault_needs import needs_for_faults
from flexclear.flex.tenders.tasks import TASKS as TENDER_TASKS
from flexclear.flex.uftp.tasks import TASKS as UFTP_TASKS
from flexclear.flex.what_ifs import what_ifs
from flexclear.flex.what_ifs.tables import WhatIfRow


def find_congestions(platform: Platform, schedule_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        schedule = session.get_one(ScheduleRow, schedule_id)
        revision = day_state.schedule_revision(session, schedule)  # first, so never too new
        locator = day_state.locator_of(session, schedule)
        day = day_state.grid_day(session, schedule, locator)
        held = held_options(session, schedule, day, locator)
    found = clearing.find_congestions(day, progress)
    insecure = ScheduleChecked.of(found.congestions).insecure_periods
    shares = held_shares(day, held, insecure, progress)
    return lambda session: schedules.publish_findings(session, schedule_id, found, shares, revision)


def assess(platform: Platform, assessment_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        row = session.get_one(AssessmentRow, assessment_id)
        request, dso_id = NewAssessment(**row.request), row.schedule.grid.dso_id
        horizon = row.schedule.horizon
    progress("fetching scenarios", 0.0)
    sets = scenario_source.fetch(platform, dso_id, assessment_id, request, horizon)
    with platform.database.reading() as session:
        schedule = session.get_one(ScheduleRow, request.schedule_id)
        revision = day_state.schedule_revision(session, schedule)
        locator = day_state.locator_of(session, schedule)
        day = day_state.remaining_day(session, schedule, row.created_at, locator)
        named = history.version(session, schedule.grid_id, row.version)
        grid = day.grid if row.version == locator.version else history.model_of(session, named)
        uncertainty = linked(grid, horizon, sets.scenarios, sets.fresh, sets.links)
        in_force = links.relinked(session, row, uncertainty, locator.version)
        held = held_options(session, schedule, day, locator)
    found = _assessed(day, held, in_force, request.strategy, revision, progress)
    return lambda session: assessments.publish(
        session, assessment_id, found, uncertainty, sets.set_ids
    )


def reassess(platform: Platform, assessment_id: str, progress: Progress) -> Publish:
    """Run an assessment's scenarios again, on the day as it stands now."""
    with platform.database.reading() as session:
        row = session.get_one(AssessmentRow, assessment_id)
        schedule, strategy = row.schedule, NewAssessment(**row.request).strategy
        revision = day_state.schedule_revision(session, schedule)
        locator = day_state.locator_of(session, schedule)
        day = day_state.remaining_day(session, schedule, row.created_at, locator)
        uncertainty = links.stored_uncertainty(session, row, locator.version)
        held = held_options(session, schedule, day, locator)
    assert uncertainty is not None
    found = _assessed(day, held, uncertainty, strategy, revision, progress)
    return lambda session: assessments.publish_again(session, assessment_id, found)


def _assessed(
    day: GridDay,
    held: list[Block],
    uncertainty: Uncertainty,
    strategy: Strategy,
    revision: int,
    progress: Progress,
) -> assessments.Assessed:
    study = Study(day, uncertainty, progress)
    risk, needs = study.risk(strategy), list(study.needs())
    shares = held_shares(day, held, {need.period for need in needs}, progress, uncertainty)
    return assessments.Assessed(risk, needs, shares, revision)


def clear(platform: Platform, call_id: str, progress: Progress) -> Publish:
    case = sealing.CALLS.case_to_clear(platform, call_id, FlexCase)
    result = clearing.clear(case, progress)
    for_faults = updates.FaultNeeds()
    if case.kind == "exercise":
        with platform.database.reading() as session:
            call = session.get_one(CallRow, call_id)
            day = day_state.call_day(session, call, day_state.locator_of(session, call.schedule))
            is_current = call.revision == day_state.revision(session, call.schedule)
        if is_current:  # Otherwise the day may have other indices, and is sealed again anyway.
            for_faults = needs_for_faults(day, case, result, progress)
    return lambda session: publishing.publish(session, call_id, case, result, for_faults)


def answer_what_if(platform: Platform, what_if_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        day = documents.load(session, session.get_one(WhatIfRow, what_if_id).day, GridDay)
    found = clearing.find_congestions(day, progress)
    return lambda session: what_ifs.publish(session, what_if_id, found)


def recheck(platform: Platform, order_id: str, progress: Progress) -> Publish:
    with platform.database.reading_one_instant() as session:
        call = session.get_one(CallRow, session.get_one(ProfileAwardRow, order_id).call_id)
        day = day_state.call_day(session, call, day_state.locator_of(session, call.schedule))
    found = clearing.find_congestions(day, progress)
    return lambda session: orders.publish_congestions(session, order_id, found)


def forward(platform: Platform, forwarding_id: str, progress: Progress) -> Publish:
    screen(platform, forwarding_id, progress)
    return Courier(platform, SOURCE, forwarding_id, record_sales).run()


TASKS: dict[str, Task] = {
    SOURCE.job_kind: forward,
    schedules.FIND_CONGESTIONS: find_congestions,
    assessments.ASSESS: assess,
    assessments.REASSESS: reassess,
    sealing.CALLS.clear_kind: clear,
    orders.RECHECK: recheck,
    what_ifs.ANSWER: answer_what_if,
    **GRID_TASKS,
    **GRID_CHECK_TASKS,
    **NEED_SCAN_TASKS,
    **PROGRAMME_TASKS,
    **TENDER_TASKS,
    **UFTP_TASKS,
}
