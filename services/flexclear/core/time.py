"""Market time: a local day cut into periods."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from flexclear.core.errors import quote
from flexclear.core.model import NUMERIC, Model


@cache
def known_zones() -> set[str]:
    return available_timezones() - {"localtime"}


def _known_zone(name: str) -> str:
    if name not in known_zones():
        raise ValueError(f"{quote(name)} is not an IANA time zone such as Europe/Berlin")
    return name


def _digits_as_number(value: object) -> object:
    return int(value) if value in ("15", "30", "60") else value


Day = Annotated[date, Field(ge=date(1980, 1, 1), le=date(2200, 1, 1), examples=["2027-01-14"])]
Zone = Annotated[str, AfterValidator(_known_zone), Field(examples=["Europe/Berlin"])]
Period = Annotated[int, Field(ge=1, le=10_000), NUMERIC]
PeriodMinutes = Annotated[Literal[15, 30, 60], BeforeValidator(_digits_as_number)]


class Horizon(Model):
    """A local day. Periods count from 1; a clock-change day has 23 or 25 hours of them."""

    day: Day
    timezone: Zone
    period_minutes: PeriodMinutes = 60

    @property
    def start(self) -> datetime:
        return self._midnight(self.day)

    @property
    def end(self) -> datetime:
        return self._midnight(self.day + timedelta(days=1))

    @property
    def period_count(self) -> int:
        # Rounded up, since a few zones change their clocks by half an hour.
        return -((self.start - self.end) // timedelta(minutes=self.period_minutes))

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def horizon(self) -> "Horizon":
        """Return the horizon alone, without the fields that a request adds to it."""
        return Horizon(day=self.day, timezone=self.timezone, period_minutes=self.period_minutes)

    @property
    def label(self) -> str:
        return f"{self.day} in {self.timezone}, in periods of {self.period_minutes} minutes"

    def period_at(self, instant: datetime) -> int:
        """Return an instant's period. It is below 1 before the day, and past the last after it."""
        return (instant - self.start) // timedelta(minutes=self.period_minutes) + 1

    def start_of(self, period: int) -> datetime:
        """Return the instant at which a period begins, in UTC."""
        return self.start + timedelta(minutes=self.period_minutes * (period - 1))

    @property
    def next_day(self) -> "Horizon":
        return self.horizon.model_copy(update={"day": self.day + timedelta(days=1)})

    def counted_on(self, period: int) -> tuple["Horizon", int]:
        """Return the day and the period that a number means, which may run on past midnight."""
        if period <= self.period_count:
            return self, period
        return self.next_day, period - self.period_count

    def local_time(self, period: int) -> str:
        return f"{self.start_of(period).astimezone(ZoneInfo(self.timezone)):%H:%M}"

    def lacks(self, period: int) -> str:
        """Return the message for a period that is past the end of the day."""
        return (
            f"there is no period {period}: {self.day} has {self.period_count} periods "
            f"of {self.period_minutes} minutes in {self.timezone}"
        )

    def _midnight(self, day: date) -> datetime:
        return datetime.combine(day, time(), ZoneInfo(self.timezone)).astimezone(UTC)
