"""The rules that hold on a grid and day, and the instants that their timetable names."""

from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.contracts.flex.programmes import Rules
from flexclear.contracts.flex.standing_offers import minute_of_day
from flexclear.flex.programmes.tables import ChangeRow, ProgrammeRow


class DayRules(NamedTuple):
    """These are a programme's rules for one day of delivery."""

    programme: ProgrammeRow
    day: date
    rules: Rules

    @property
    def forecast_due_at(self) -> datetime:
        return self._ahead(self.rules.timetable.forecast_time)

    @property
    def gate_at(self) -> datetime:
        return self._ahead(self.rules.timetable.gate_time)

    @property
    def end(self) -> datetime:
        return self.programme.whole_day(self.day).end

    def _ahead(self, clock_time: str) -> datetime:
        """A time that the clocks show twice is the first, and one that they skip an hour later."""
        day = self.day - timedelta(days=self.rules.timetable.days_ahead)
        shown = datetime.combine(day, time()) + timedelta(minutes=minute_of_day(clock_time))
        return shown.replace(tzinfo=ZoneInfo(self.programme.timezone)).astimezone(UTC)


def programme_of(session: Session, grid_id: str) -> ProgrammeRow | None:
    return session.scalar(select(ProgrammeRow).filter_by(grid_id=grid_id))


def on_day(session: Session, programme: ProgrammeRow, day: date) -> DayRules:
    """Return the rules for a day. The first ones also hold for the days before the programme."""
    own = select(ChangeRow.rules).filter_by(programme_id=programme.id)
    begun = own.where((ChangeRow.valid_from <= day) | (ChangeRow.number == 1))
    latest = begun.order_by(ChangeRow.valid_from.desc(), ChangeRow.number.desc()).limit(1)
    return DayRules(programme, day, Rules(**session.scalars(latest).one()))


def on_grid(session: Session, grid_id: str, day: date) -> DayRules | None:
    """Return the rules for a grid and day, if the grid has a programme."""
    programme = programme_of(session, grid_id)
    return on_day(session, programme, day) if programme else None
