"""The steps for time that has passed: reporting what an outage missed, and ending a day."""

from collections.abc import Iterator
from datetime import timedelta

from flexclear.chassis.storage.clock import now
from flexclear.flex.programmes.alarms import Panel
from flexclear.flex.programmes.day import Day

_GRACE = timedelta(minutes=5)
"""A step that comes later than this was missed, and not merely slow."""


def report_missed(day: Day) -> bool:
    """Say what should have happened while nothing ran. The other steps then catch up."""
    since = day.row.due_at
    if now() - since <= _GRACE:
        return False
    notice, start_of = timedelta(minutes=day.rules.timetable.notice_minutes), day.horizon.start_of
    troubled = day.outlook.troubled if day.outlook else set()
    begun = {at for at in troubled if since <= start_of(at) <= now()}
    late = begun | {at for at in troubled if since <= start_of(at) - notice <= now()}
    if (missed := list(_missed(day, late))) and not day.programme.is_paused:
        opening = f"The programme did not run from {day.local(since)} to {day.local(now())}."
        day.note("missed", message := " ".join([opening, *missed]), periods=late)
        panel = Panel(day.session, day.programme, day.row.day)
        panel.raise_once("steps_missed", since.isoformat(), message, late)
    day.row.due_at = now()
    return True


def _missed(day: Day, late: set[int]) -> Iterator[str]:
    on, is_over = day.row.day, now() >= day.ruled.end
    if day.row.planned_on is None and day.outlook is None:
        outcome = "That day went unwatched." if is_over else "That is made up for now."
        yield f"The forecast for {on} was not taken in time. {outcome}"
    for call in (call for call in day.calls if call.gate_at >= day.row.due_at):
        if (call.closed_at or now()) > call.gate_at + _GRACE:
            yield f"The call {call.id} was not cleared at its gate."
    if begun := {period for period in late if period <= day.running_period}:
        yield f"On {on}, {day.times_of(begun)} began with a limit broken or at risk."
    if late - begun:
        yield f"Options for {on} {day.times_of(late - begun)} are used late."


def end_day(day: Day) -> bool:
    """Once a day is over, cancel its calls that never came to bind anybody."""
    if now() < day.ruled.end:
        return False
    for call in day.calls:
        if call.status in ("open", "failed") or call.awaits_approval:
            day.drop(call, "The day ended before this call had a result.")
            return True
    day.row.is_over = True
    day.note("day_ended", "Orders are settled as their readings arrive.")
    return True
