"""Which earlier days are like a given one: working days, or weekends and public holidays."""

from datetime import date, timedelta
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, Field

from flexclear.core.errors import listing, quote

LOOKBACK = timedelta(days=70)
"""A baseline rests on no day that is further back."""
_SATURDAY = 5


@lru_cache(maxsize=256)
def _known_calendar(code: str) -> str:
    import holidays  # Only a platform that names a calendar pays for loading them.

    country, _, region = code.partition("-")
    if (country := country.upper()) not in holidays.list_supported_countries():
        raise ValueError(f"{quote(code)} is not a country's code such as DE, or one like DE-BW")
    regions = {name.upper(): name for name in holidays.country_holidays(country).subdivisions}
    if region and region.upper() not in regions:
        known = listing(regions.values(), 60) or "none"
        raise ValueError(f"{country} has no region {quote(region)}; its regions are: {known}")
    return f"{country}-{regions[region.upper()]}" if region else country


HolidayCalendar = Annotated[
    str,
    Field(max_length=40, examples=["DE-BW"]),
    AfterValidator(lambda code: _known_calendar(code)),
]


@lru_cache(maxsize=256)
def _days_off(calendar: str, year: int) -> frozenset[date]:
    """Return a year's public holidays and weekends, which are not the same in every country."""
    import holidays

    country, _, region = calendar.partition("-")
    public = holidays.country_holidays(country, subdiv=region or None, years=year)
    days = (date(year, 1, 1) + timedelta(days=number) for number in range(366))
    return frozenset(day for day in days if day.year == year and not public.is_working_day(day))


def is_day_off(day: date, calendar: str | None) -> bool:
    return day in _days_off(calendar, day.year) if calendar else day.weekday() >= _SATURDAY


def comparable_days(day: date, calendar: str | None = None) -> list[date]:
    """Return the earlier days of the same kind, working or off, the latest first."""
    earlier = (day - timedelta(days=back) for back in range(1, LOOKBACK.days + 1))
    return [other for other in earlier if is_day_off(other, calendar) == is_day_off(day, calendar)]
