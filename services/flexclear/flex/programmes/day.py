"""A programme's day as one of its steps finds it."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.tables import JobRow
from flexclear.contracts.flex.programmes import StepKind
from flexclear.core.files.documents import canonical, digest
from flexclear.core.model import Model
from flexclear.core.time import Horizon
from flexclear.flex.calls import commitments, day_state
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import calendar, history, schedules
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.programmes.rules import DayRules
from flexclear.flex.programmes.tables import DayRow, StepRow
from flexclear.flex.real_time.tables import UpdateRow


class Outlook(Model):
    """This is what the last check found. Periods that are over stay as they were last seen."""

    state: str
    schedule_id: str
    checked_at: datetime
    congested_periods: list[int]
    uncovered_periods: list[int]
    insecure_periods: list[int]

    @property
    def troubled(self) -> set[int]:
        """Return the periods that need something done: options used, or more bought."""
        return {*self.congested_periods, *self.insecure_periods}

    @property
    def lacking(self) -> set[int]:
        """Return the periods for which more has to be bought."""
        return {*self.uncovered_periods, *self.insecure_periods}


class Day:
    """A step reads the day through this, within one transaction that holds the day's lock."""

    def __init__(self, session: Session, row: DayRow, ruled: DayRules) -> None:
        self.session, self.row, self.ruled = session, row, ruled
        self.programme, self.rules = ruled.programme, ruled.rules
        self.is_waiting = False
        """A step waits for a job."""
        self.next_due_at = ruled.end

    def look_again(self, *instants: datetime) -> None:
        """Have the day looked at again, at the first of these instants that is still to come."""
        self.next_due_at = min([self.next_due_at, *(at for at in instants if at > now())])

    @cached_property
    def schedule(self) -> ScheduleRow | None:
        """Return the latest forecast. One from before the programme may have another zone."""
        latest = schedules.latest_of_day(self.session, self.programme.grid_id, self.row.day)
        return latest if latest and latest.horizon.timezone == self.programme.timezone else None

    @property
    def horizon(self) -> Horizon:
        return self.schedule.horizon if self.schedule else self.programme.whole_day(self.row.day)

    @property
    def running_period(self) -> int:
        return self.horizon.period_at(now())

    @cached_property
    def calls(self) -> list[CallRow]:
        """Return the day's calls and exercises in their order, also those opened by hand."""
        same_day = ScheduleRow.grid_id == self.programme.grid_id, ScheduleRow.day == self.row.day
        query = select(CallRow).join(ScheduleRow).where(*same_day).order_by(CallRow.id)
        return list(self.session.scalars(query))

    @property
    def is_clearing(self) -> bool:
        return any(call.status == "clearing" and not call.awaits_approval for call in self.calls)

    @cached_property
    def outlook(self) -> Outlook | None:
        return Outlook(**self.row.outlook) if self.row.outlook else None

    @property
    def current_outlook(self) -> Outlook | None:
        """Return the outlook, unless the day has changed since or a clearing will change it."""
        is_current = self.schedule and self.outlook and self.outlook.state == self.state
        return self.outlook if is_current and not self.is_clearing else None

    @cached_property
    def state(self) -> str:
        assert self.schedule is not None
        return state_of(self.session, self.schedule)

    @cached_property
    def news(self) -> str:
        """Return a text that changes with all that bears on the day, except the DSO's purchases.

        A step that has not helped is taken again only after some news.
        """
        schedule = self.schedule
        assert schedule is not None
        by_hand = UpdateRow.exercise_id.in_([call.id for call in self.calls])
        counts = (
            self.session.scalar(select(func.count()).where(by_hand, UpdateRow.origin == "dso")),
            calendar.revision(self.session, schedule.grid_id, schedule.horizon),
            history.revision(self.session, schedule.grid_id, schedule.day),
            commitments.revision(self.session, schedule),
            self.rules.spending.model_dump_json(),
        )
        return digest(canonical([schedule.id, *counts]))[:16]

    def failed_jobs(self, *subject_ids: str) -> Sequence[JobRow]:
        """Return the jobs on these subjects that have failed, or were cancelled."""
        ended = JobRow.status.in_(("failed", "cancelled")), JobRow.subject_id.in_(subject_ids)
        return self.session.scalars(select(JobRow).where(*ended).order_by(JobRow.id)).all()

    def note(
        self,
        kind: StepKind,
        message: str,
        subject_id: str | None = None,
        periods: Iterable[int] = (),
    ) -> None:
        """Enter a step in the programme's diary and in the audit trail."""
        place = {"id": new_id("step"), "programme_id": self.programme.id, "day": self.row.day}
        what = {"kind": kind, "subject_id": subject_id, "periods": sorted(periods)}
        self.session.add(StepRow(**place, **what, message=message))
        command = f"{self.programme.id} {self.row.day} {kind} {subject_id or ''}"
        audit.record_command(self.session, self.programme.grid.dso_id, command.strip())

    def drop(self, call: CallRow, message: str) -> None:
        """Cancel a call, and record that the programme did so, not the DSO."""
        self.row.dropped_calls = [*self.row.dropped_calls, call.id]
        self.note("call_dropped", message, call.id)
        CALLS.cancel(self.session, call)

    def times_of(self, periods: Iterable[int]) -> str:
        """Write periods in local time, as in "18:00-20:00", with the zone on a clock-change day."""
        numbered = enumerate(sorted(periods))
        runs = [list(run) for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
        horizon, zone = self.horizon, ZoneInfo(self.programme.timezone)
        form = "%H:%M" if horizon.end - horizon.start == timedelta(days=1) else "%H:%M %Z"

        def clock(period: int) -> str:
            return horizon.start_of(period).astimezone(zone).strftime(form)

        return ", ".join(f"{clock(run[0][1])}-{clock(run[-1][1] + 1)}" for run in runs)

    def local(self, instant: datetime) -> str:
        return f"{instant.astimezone(ZoneInfo(self.programme.timezone)):%Y-%m-%d %H:%M}"


def state_of(session: Session, schedule: ScheduleRow) -> str:
    """Return a text that changes with everything that a day's power flows depend on.

    Offers in auctions come and go uncounted, so a day that has some changes with each period.
    """
    state = f"{schedule.id} {day_state.schedule_revision(session, schedule)}"
    if commitments.has_offers(session, schedule):
        return f"{state} {schedule.horizon.period_at(now())}"
    return state


def asked_periods(call: CallRow) -> set[int]:
    """Return the periods for which a call asks for bids, or an exercise uses options."""
    if not call.takes_bids:
        return set(call.mandate["firm_periods"])
    return {need["period"] for need in call.needs}
