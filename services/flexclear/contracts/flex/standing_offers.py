"""Standing offers, which bid into every matching call on a grid until they are changed."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing import MOST_PRICE_PER_MWH, Direction, Quantity
from flexclear.contracts.settlement import WrittenDay
from flexclear.core.errors import quote
from flexclear.core.model import NUMERIC, Label, Model

MAX_STANDING_OFFERS = 10_000
"""One aggregator may have at most so many on one grid."""

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"(\d\d?)(?::(\d\d)(?::00)?)?(?: ?([ap])m)?", re.ASCII | re.IGNORECASE)
DAY_MINUTES = 1440


def weekday_numbers(text: str) -> set[int]:
    """Return the days of a text such as `mon-thu sat`, counted from Monday as 0."""
    days = set[int]()
    for part in re.split(r"[\s,;]+", re.sub(r"\s*[-\u2013]\s*", "-", text.lower()).strip(",; ")):
        first, dash, last = part.partition("-")
        begin, end = _weekday(first), _weekday(last if dash else first)
        days.update((begin + step) % 7 for step in range((end - begin) % 7 + 1))
    return days


def _weekday(name: str) -> int:
    for number, whole in enumerate(_DAY_NAMES):
        if len(name) >= 2 and whole.startswith(name):
            return number
    raise ValueError(f"{quote(name)} is no weekday: write them as in mon-thu sat")


def _names_weekdays(text: str) -> str:
    weekday_numbers(text)
    return text


def _clock_time(value: object) -> str:
    """Write a time of day as 17:00. The day's end is 24:00."""
    if found := _CLOCK.fullmatch(str(value).strip()):
        hour, minute = int(found[1]), int(found[2] or 0)
        if found[3] and 1 <= hour <= 12:
            hour = hour % 12 + (12 if found[3].lower() == "p" else 0)
        if minute in (0, 15, 30, 45) and 60 * hour + minute <= DAY_MINUTES:
            return f"{hour:02}:{minute:02}"
    raise ValueError(
        f"{quote(str(value))} should be a time on a quarter-hour, such as 17:00 or 17:45"
    )


def minute_of_day(clock_time: str) -> int:
    return 60 * int(clock_time[:2]) + int(clock_time[3:])


ClockTime = Annotated[str, BeforeValidator(_clock_time)]


class _Pattern(Model):
    id: Annotated[Label, Field(max_length=60)]
    """Its bid in period 19 of a call has the id `standing/<id>/19`."""
    direction: Direction
    price_per_mwh: Annotated[float, Field(ge=-MOST_PRICE_PER_MWH, le=MOST_PRICE_PER_MWH), NUMERIC]
    quantity_mw: Quantity | None = None
    """It bids at most so much. By default it bids all that its resources have left."""
    weekdays: Annotated[Label, AfterValidator(_names_weekdays)] = "mon-sun"
    from_time: ClockTime = "00:00"
    """The times are local ones, in the zone of the call."""
    to_time: ClockTime = "24:00"
    """If this is not after `from_time`, the offer holds overnight, into the following day."""
    first_day: WrittenDay | None = None
    last_day: WrittenDay | None = None
    calls: Literal["all", "day_ahead", "real_time"] = "all"
    payback_factor: Annotated[float, Field(ge=0, le=10), NUMERIC] = 0.0
    payback_minutes: Annotated[int, Field(ge=15, le=1380), NUMERIC] | None = None
    """With a factor, payback follows within so long after each period, also past midnight."""
    reservation_fee_per_mwh: Annotated[float, Field(ge=0, le=1e4), NUMERIC] | None = None
    """A fee for each MW and hour offers the bids as options too."""
    activation_price_per_mwh: (
        Annotated[float, Field(ge=0, le=MOST_PRICE_PER_MWH), NUMERIC] | None
    ) = None


class StandingOffer(GridBacking, _Pattern):
    """A weekly pattern for resources, a portfolio or an area, one of which it has to name."""


class StandingBid(Model):
    """What a standing offer would bid in one period, if the call's gate closed now."""

    offer: str
    period: int
    direction: Direction
    quantity_mw: float
    price_per_mwh: float
    resources: int
    """So many resources would stand behind the bid."""
    reason: str | None
    """This says why the offer would bid nothing."""


class StandingOffersPlaced(Model):
    """This event tells an aggregator what its standing offers have bid at a gate."""

    bids: int
    without_bids: dict[str, str]
    """These offers match the call and could bid nothing, for these reasons. It has at most 100."""
