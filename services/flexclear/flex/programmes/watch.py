"""What on a day needs a person. Each function raises and clears one kind of alarm."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from flexclear.chassis.settlement.plans import DELIVERED
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.flex.calls.tables import ResultRow
from flexclear.flex.programmes import alarms, budgets, planning
from flexclear.flex.programmes.alarms import Panel
from flexclear.flex.programmes.day import Day, Outlook, asked_periods
from flexclear.flex.programmes.tables import AlarmRow
from flexclear.flex.tenders.tables import TenderRow

_LAST_WARNING = timedelta(minutes=5)
"""From this long before a period, a call that is under way no longer excuses its congestion."""
_BRIEF_WAIT = timedelta(minutes=2)
"""After waiting this long for jobs, the grid is judged by the last check, however old it is."""
_LONG_WAIT = timedelta(minutes=20)
_MONTH, _CENT = timedelta(days=31), 0.01


def watch(day: Day) -> None:
    panel, row = Panel(day.session, day.programme, day.row.day), day.row
    row.waiting_since = (row.waiting_since or now()) if day.is_waiting else None
    waited = now() - (row.waiting_since or now())
    for look in (_forecast, _approvals, _acknowledgements, _failures, _budget):
        look(day, panel)
    if waited >= _LONG_WAIT:
        message = f"A job for {row.day} has not ended for 20 minutes. Check the workers."
        panel.raise_once("job_late", "", message)
    else:
        panel.clear_all_but("job_late", ())
    day.look_again(*(call.gate_at for call in day.calls))
    if day.outlook and day.schedule and (not day.is_waiting or waited >= _BRIEF_WAIT):
        _congestion(day, day.outlook, panel)
        _overload(day, day.outlook, panel)


def _forecast(day: Day, panel: Panel) -> None:
    if day.schedule:
        panel.clear_all_but("no_forecast", ())
    elif not day.programme.is_paused:
        message = (
            f"The forecast for {day.row.day} was due at {day.local(day.ruled.forecast_due_at)}. "
            f"Until one in {day.programme.timezone} is posted, nothing is bought for that day, and "
            "no overload is noticed."
        )
        panel.raise_once("no_forecast", "", message)


def _approvals(day: Day, panel: Panel) -> None:
    waiting = {f"{call.id} {call.input_hash}": call for call in day.calls if call.awaits_approval}
    panel.clear_all_but("approval_waiting", waiting)
    for cause, call in waiting.items():
        periods = asked_periods(call)
        message = (
            f"A result for {day.row.day} {day.times_of(periods)} may cost {call.most_cost:,.2f}, "
            "and binds nobody until you approve it."
        )
        panel.raise_once("approval_waiting", cause, message, periods, call.id)


def _acknowledgements(day: Day, panel: Panel) -> None:
    """A dispatch is to be acknowledged within the timetable's time, and before it begins."""
    minutes, late = day.rules.timetable.acknowledge_minutes, defaultdict(set)
    orders = select(LineRow.subject_id, LineRow.payee_id, LineRow.period, ResultRow.created_at)
    orders = orders.join(ResultRow, ResultRow.call_id == LineRow.subject_id).where(
        LineRow.payer_id == day.programme.grid.dso_id,
        LineRow.day == day.row.day,
        LineRow.subject_id.in_([call.id for call in day.calls]),
        LineRow.product.in_(DELIVERED),
        LineRow.acknowledged_at.is_(None),
        LineRow.status != "cancelled",
    )
    found = day.session.execute(orders.distinct()).all() if minutes and day.calls else ()
    for call_id, aggregator, period, ordered_at in found:
        due_at = min(ordered_at + timedelta(minutes=minutes or 0), day.horizon.start_of(period))
        day.look_again(due_at)
        if now() >= due_at:
            late[call_id, aggregator].add(period)
    panel.clear_all_but("dispatch_not_acknowledged", [" ".join(key) for key in late])
    for (call_id, aggregator), periods in sorted(late.items()):
        message = (
            f"{aggregator} has not acknowledged its dispatches for {day.row.day} "
            f"{day.times_of(periods)}."
        )
        cause = f"{call_id} {aggregator}"
        panel.raise_once("dispatch_not_acknowledged", cause, message, periods, call_id)


def _failures(day: Day, panel: Panel) -> None:
    """These alarms stay until they are closed, also if another attempt succeeds."""
    cancelled = {call.id for call in day.calls if call.cancelled}
    subjects = [day.row.id, day.row.assessment_id, day.schedule.id if day.schedule else None]
    if day.row.day == day.programme.today + timedelta(days=1):  # One day speaks for the tenders.
        subjects += _unreported_tenders(day)
    for job in day.failed_jobs(*filter(None, subjects), *(call.id for call in day.calls)):
        if job.status == "failed" or job.subject_id not in cancelled:
            message = f"The job {job.kind} for {job.subject_id} has no result: {job.failure}"
            panel.raise_once("job_failed", f"{job.kind} {job.subject_id}", message, (), job.id)


def _unreported_tenders(day: Day) -> Sequence[str]:
    """Return the tenders without a result that no earlier day has raised an alarm for."""
    closed = select(TenderRow.id).filter_by(grid_id=day.programme.grid_id, result=None)
    closed = closed.where(~TenderRow.cancelled, TenderRow.closed_at.is_not(None))
    reported = select(AlarmRow).filter_by(
        programme_id=day.programme.id, subject_id=TenderRow.job_id
    )
    return day.session.scalars(closed.where(~reported.exists())).all()


def _budget(day: Day, panel: Panel) -> None:
    """A month has one alarm for each budget that it is given, whichever day raises it."""
    if not day.calls:
        return
    limits, month = day.rules.spending, f"{day.row.day:%Y-%m}"
    spent = sum(budgets.spent_by_day(day.session, day.programme.grid, day.row.day).values())
    is_nearly_spent = spent > 0 and spent >= limits.alarm_share * limits.month_budget
    cause = f"{month} {limits.month_budget}"
    of_month = select(AlarmRow).filter_by(programme_id=day.programme.id, kind="budget_nearly_spent")
    of_month = of_month.where(
        AlarmRow.day.between(day.row.day.replace(day=1), day.row.day + _MONTH)
    )
    raised = day.session.scalars(of_month.where(AlarmRow.cause.startswith(month))).all()
    is_news = is_nearly_spent and all(alarm.cause != cause for alarm in raised)
    for alarm in raised if is_news or not is_nearly_spent else ():
        if alarm.status == "open":
            alarms.end(day.session, alarm, "cleared")
    if is_news:
        message = f"{spent:,.2f} of the budget of {limits.month_budget:,.2f} for {month} is spent."
        panel.raise_once("budget_nearly_spent", cause, message)


def _congestion(day: Day, outlook: Outlook, panel: Panel) -> None:
    """Warn of the coming periods that are unsafe, unless a step or a call may still mend them."""
    warn_at = {at: day.horizon.start_of(at) - _LAST_WARNING for at in outlook.troubled}
    day.look_again(*warn_at.values())
    is_paused = day.programme.is_paused
    imminent = {period for period, at in warn_at.items() if now() >= at}
    unsafe = outlook.troubled if is_paused else outlook.lacking | imminent
    standing = panel.standing("congestion_left")
    panel.clear_all_but(
        "congestion_left", [row.cause for row in standing if unsafe & {*row.periods}]
    )
    under_way = [call for call in day.calls if call.status in ("open", "clearing")]
    excused = set[int]().union(
        *(asked_periods(call) for call in under_way if not call.awaits_approval)
    )
    has_call_ahead = any(call.kind == "day_ahead" and call.status == "open" for call in under_way)
    if not is_paused and (has_call_ahead or (day.is_waiting and planning.is_to_be_planned(day))):
        excused = unsafe
    named = {period for row in panel.standing("congestion_left") for period in row.periods}
    if left := {at for at in unsafe - (excused - imminent) - named if at > day.running_period}:
        intact = left.intersection(outlook.congested_periods)
        sentences = [
            f"On {day.row.day}, {what} at {day.times_of(periods)}."
            for what, periods in (
                ("a limit will be broken", intact),
                ("a fault would break a limit", left - intact),
            )
            if periods
        ]
        cause = " ".join(map(str, sorted(left)))
        panel.raise_once("congestion_left", cause, " ".join([*sentences, _why_left(day)]), left)


def _why_left(day: Day) -> str:
    if day.programme.is_paused:
        return "The programme is paused."
    spent = budgets.spent_by_day(day.session, day.programme.grid, day.row.day)
    limits = day.rules.spending
    if sum(spent.values()) >= limits.month_budget - _CENT:
        return "The month's budget is spent."
    if spent.get(day.row.day, 0.0) >= limits.most_in_a_day - _CENT:
        return f"The day's budget of {limits.most_in_a_day:,.2f} is spent."
    return "Too little has been bought so far."


def _overload(day: Day, outlook: Outlook, panel: Panel) -> None:
    """An overload that goes on is added to its alarm, as long as that is open."""
    day.look_again(*map(day.horizon.start_of, outlook.congested_periods))
    running, standing = day.running_period, panel.standing("overload")
    if running not in outlook.congested_periods or any(running in row.periods for row in standing):
        return
    going_on = [row for row in standing if row.status == "open" and running - 1 in row.periods]
    periods = [*going_on[0].periods, running] if going_on else [running]
    when = f"{day.row.day} {day.times_of(periods)}"
    message = f"By the latest forecast, a limit is broken during {when}, which has begun."
    if going_on:
        going_on[0].periods, going_on[0].message = periods, message
    else:
        panel.raise_once("overload", str(running), message, periods)
