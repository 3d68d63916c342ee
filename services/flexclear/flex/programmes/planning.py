"""The steps ahead of a day: assess its latest forecast, and open a call if there is a need."""

from datetime import datetime, timedelta

from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.registry import UNFINISHED
from flexclear.flex.assessments import assessments
from flexclear.flex.assessments.tables import AssessmentRow
from flexclear.flex.calls import calls
from flexclear.flex.grids.rechecks import OutdatedError, queue_recheck
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.programmes.day import Day, asked_periods


def is_to_be_planned(day: Day) -> bool:
    """Tell whether the need for a call is still undecided. Until the gate, news reopens that."""
    if day.row.call_id or day.schedule is None:
        return False
    if day.row.planned_on is None:
        return day.horizon.period_at(_gate_at(day)) < day.horizon.period_count
    return day.row.planned_on != day.news and now() < day.ruled.gate_at


def plan(day: Day) -> bool:
    """Take the next step towards the day's call. Its check and calls by hand come first."""
    if day.schedule is None or day.programme.is_paused or not is_to_be_planned(day):
        return False
    by_hand = (call for call in day.calls if call.kind == "day_ahead")
    if day.is_waiting or any(call.status in ("open", "clearing") for call in by_hand):
        return False
    row, session = day.row, day.session
    source: AssessmentRow | ScheduleRow = day.schedule
    if day.rules.errors:
        assessment = session.get(AssessmentRow, row.assessment_id) if row.assessment_id else None
        if assessment is None or assessment.schedule_id != day.schedule.id:
            _assess(day, day.schedule)
            return True
        if not assessment.job.failure:  # Otherwise the forecast alone is better than nothing.
            source = assessment
    if source.job.status in UNFINISHED:
        day.is_waiting = True
        return False
    return not source.job.failure and _open_call(day, source)


def _assess(day: Day, schedule: ScheduleRow) -> None:
    periods = day.rules.strategy.periods.items()
    of_this_day = {at: action for at, action in periods if at <= day.horizon.period_count}
    strategy = day.rules.strategy.model_copy(update={"periods": of_this_day})
    new = NewAssessment(schedule_id=schedule.id, errors=day.rules.errors, strategy=strategy)
    day.row.assessment_id = assessments.start_assessment(day.session, day.programme.dso, new).id
    day.note("assessed", f"The forecast {schedule.id} is assessed.", day.row.assessment_id)


def _open_call(day: Day, source: AssessmentRow | ScheduleRow) -> bool:
    row, gate_at = day.row, _gate_at(day)
    if isinstance(source, AssessmentRow):
        new = NewCall(assessment_id=source.id, gate_at=gate_at, safe_share=day.rules.safe_share)
    else:
        new = NewCall(schedule_id=source.id, gate_at=gate_at)
    try:
        call, asked = calls.prepare_call(day.session, day.programme.dso, new)
        is_needed = bool(asked.since(call.first_period).needs)
    except calls.NothingToCallError:
        is_needed = False
    except OutdatedError as outdated:
        if row.rechecked_in != day.state:  # A recheck that fails would fail again.
            row.rechecked_in = day.state
            queue_recheck(day.session, outdated.recheck)
            return True
        day.is_waiting = not day.failed_jobs(source.id)
        return False
    row.planned_on, row.new_periods = day.news, []
    if is_needed:
        row.call_id = calls.open_prepared(day.session, call, asked).id
        periods = asked_periods(call)
        message = f"A call for {day.times_of(periods)} takes bids until {day.local(gate_at)}."
        day.note("call_opened", message, call.id, periods)
    else:
        day.note("no_need", "There is nothing to buy ahead of the day.", source.id)
    return True


def _gate_at(day: Day) -> datetime:
    """Return the timetable's gate. A late call takes bids for as long as one in real time."""
    shortest = timedelta(minutes=day.rules.timetable.real_time_gate_minutes)
    return max(day.ruled.gate_at, now() + shortest)
