"""One cell as a date, a time of day, or both."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache

DAY = 86_400

# Offsets from UTC in hours. Names that several zones share, such as IST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1}
_ZONES |= {"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "AWST": 8, "AEST": 10, "AEDT": 11}
_ZONES |= {"NZST": 12, "NZDT": 13}
_AMERICAN_ZONES = {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7}
_AMERICAN_ZONES |= {"PST": -8, "AKDT": -8, "AKST": -9, "HST": -10}
_ZONES |= _AMERICAN_ZONES
_AMERICAN_TIME = re.compile(rf"[ap]\.?m\.? \(?(?:{'|'.join(_AMERICAN_ZONES)})\b", re.IGNORECASE)
# Scandinavian and Finnish "o'clock" stand before the time, and Polish "hour" does too.
_OCLOCK = re.compile(r"^(?:klo?|godz)\.? ?", re.IGNORECASE)
_WEEKDAY = re.compile(
    r"^(?:[^\W\d]{3,7}(?:day|dag|tag|tai|di)|mittwoch|keskiviikko|dimanche"
    r"|mon?|tue?|wed?|thu?|fri?|sat?|sun?|di|mi|do|so)\.?,? (?=\d\d?[./]|\d{4}-)",
    re.IGNORECASE,
)
_MONTH_NAMES = (
    "jan ene jän|feb fév|mar mär mrz|apr abr avr|may mai|jun|jul|aug ago aoû|sep|oct okt|nov"
    "|dec dez dic déc"
)
_MONTHS = {
    name: at for at, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()
}

_DATES = [
    re.compile(pattern, re.ASCII if "name" not in pattern else 0)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)(?!\d)",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4}|\d\d)(?![\d.])",
        r"(?P<a>\d\d?)[-/](?P<b>\d\d?)[-/](?P<y>\d{4}|\d\d)(?!\d)",
        r"(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)(?=$|[:T_ ]|\d\d$|\d{4}$|\d{6}$)",
        r"(?:[^\W\d]+,? )?(?P<name>[^\W\d]{3,9})\.? (?P<d>[0-9]{1,2}),? (?P<y>[0-9]{4})",
        r"(?:[^\W\d]+,? )?(?P<d>[0-9]{1,2})\.?[- ](?P<name>[^\W\d]{3,9})\.?[- ]"
        r"(?P<y>[0-9]{4}|[0-9]{2})",
    )
]
_TIME = re.compile(
    r"(?P<h>\d\d?)(?:[:.]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[AP])\.? ?M\b\.?)?(?: ?Uhr)?"
    r" ?\(?(?P<zone>[A-Z]{1,4})? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?\)?",
    re.ASCII | re.IGNORECASE,
)
ZONE_PAIR = re.compile(r" \((CET/CEST|EET/EEST|WET/WEST)\)$")
_RANGE = re.compile(r"\s+(?:[-\u2013]|to|bis)\s+|(?<=Z)/")
_CLOCK_RANGE = re.compile(r"(\d\d?(?::\d\d)?)\s*[-\u2013]\s*(\d\d?(?::\d\d)?)", re.ASCII)
_ISO_TIGHT_RANGE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d? +(\d\d?:\d\d)-(\d\d?:\d\d)", re.ASCII)
_ORDINAL = re.compile(r"(?:h|he|hour|hora|stunde|p)?[ _]?(\d{1,3})(?:\.0+)?(?:q([1-4]))?", re.ASCII)


@dataclass(frozen=True)
class Stamp:
    year: int
    month: int
    day: int
    unordered: bool = False
    """The date is written like 01/02/2024, so `month` and `day` are just its first two numbers."""
    seconds: int | None = None
    """The clock shows so many seconds since midnight."""
    offset: int | None = None
    """The time is so many seconds east of UTC, if the cell says."""
    minutes_long: int | None = None
    """If the cell is a range, it lasts so many minutes by the clock."""
    days_long: int | None = None
    """If the cell is a range of whole days, it has so many."""
    short_year: bool = False
    """The year is written last, with two digits."""


@dataclass(frozen=True)
class TimeOfDay:
    seconds: int
    offset: int | None = None
    minutes_long: int | None = None


def parse_stamp(cell: object) -> Stamp | None:
    if isinstance(cell, datetime):
        moment = cell + timedelta(microseconds=500_000)  # a spreadsheet's hour can fall just short
        return Stamp(moment.year, moment.month, moment.day, seconds=_since_midnight(moment.time()))
    if isinstance(cell, date):
        return Stamp(cell.year, cell.month, cell.day)
    text = " ".join(str(cell).split()) if isinstance(cell, str | int) else ""
    return _stamp_of_text(text) if 6 <= len(text) <= 100 else None


@lru_cache(maxsize=8192)
def _stamp_of_text(text: str) -> Stamp | None:
    first, *rest = _RANGE.split(_WEEKDAY.sub("", ZONE_PAIR.sub("", text)), maxsplit=1)
    start = _point(first)
    if start is None or not rest or start.seconds is None:
        return start
    end = _point(rest[0]) or _clock(rest[0])
    if end is None or end.seconds is None:
        return None
    # A zone after the range holds for its start too, unless it is one side of a clock change.
    offset = 0 if start.offset is None and text.endswith("(UTC)") else start.offset
    return until(start if offset == start.offset else replace(start, offset=offset), end)


def until(start: Stamp, end: Stamp | TimeOfDay | None) -> Stamp:
    """Return `start`, with the length that its end gives it."""
    if minutes := minutes_between(start, end):
        return replace(start, minutes_long=minutes)
    if not isinstance(end, Stamp):
        return replace(start, minutes_long=None)
    spans = []
    for swap in (False, True) if start.unordered else (False,):
        with suppress(ValueError):
            first, last = (
                date(stamp.year, stamp.day, stamp.month)
                if swap
                else date(stamp.year, stamp.month, stamp.day)
                for stamp in (start, end)
            )
            spans.append((last - first).days)
    return replace(
        start, minutes_long=None, days_long=min((span for span in spans if span > 0), default=None)
    )


def are_tight_ranges(cells: Iterable[object]) -> bool:
    """Say whether a column like `2024-01-15 04:00-05:00` holds intervals, and not UTC offsets."""
    found = [match for cell in cells if (match := _ISO_TIGHT_RANGE.fullmatch(str(cell).strip()))]
    clocks = (parse_time_of_day(f"{match[1]} - {match[2]}") for match in found)
    lengths = [clock.minutes_long or 0 if clock else 0 for clock in clocks]
    return 2 * sum(0 < length <= 60 for length in lengths) > len(lengths) > 0


def minutes_between(start: Stamp | TimeOfDay, end: Stamp | TimeOfDay | None) -> int | None:
    """Return the minutes between two times of day, by the clock unless both have an offset."""
    if end is None or start.seconds is None or end.seconds is None:
        return None
    change = 0 if start.offset is None or end.offset is None else end.offset - start.offset
    seconds = (end.seconds - start.seconds - change) % DAY
    if seconds >= 299 and seconds % 300 in (240, 299):  # the last minute or second, as in 00:59
        seconds += -seconds % 300
    return seconds % DAY // 60 or None


def parse_time_of_day(cell: object) -> TimeOfDay | None:
    """Parse a time such as 13:15, or a range such as 13 - 14. A bare number is no time."""
    if isinstance(cell, time):
        return TimeOfDay(_since_midnight(cell) + (cell.microsecond >= 500_000))
    if isinstance(cell, timedelta):
        return TimeOfDay(round(cell.total_seconds()))
    if isinstance(cell, datetime) and cell.year <= 1900:  # how a spreadsheet stores 24:00
        return TimeOfDay(DAY + _since_midnight(cell.time()))
    written = " ".join(cell.split()) if isinstance(cell, str) else ""
    text = _OCLOCK.sub("", written)
    halves = _CLOCK_RANGE.fullmatch(text)
    first, *rest = halves.groups() if halves else _RANGE.split(text, maxsplit=1)
    is_time = rest or ":" in text or text != written or re.search(r"(?i)[ap]\.? ?m\b", text)
    if not is_time or not (start := _clock(first)):
        return None
    if rest and (end := _clock(rest[0])):
        return replace(start, minutes_long=minutes_between(start, end))
    return None if rest else start


def parse_ordinal(cell: object) -> int | None:
    """Parse the number of an hour or period: 7, H07, or H2Q3 for the seventh quarter-hour."""
    if not (found := _ORDINAL.fullmatch(str(cell).strip().lower())):
        return None
    return 4 * (int(found[1]) - 1) + int(found[2]) if found[2] else int(found[1])


def _point(text: str) -> Stamp | None:
    found = next((match for pattern in _DATES if (match := pattern.match(text))), None)
    if found is None:
        return None
    parts, year = found.groupdict(), int(found["y"])
    year += 0 if year > 99 else 1900 if year >= 70 else 2000
    if "a" in parts:
        is_american = int(parts["a"]) <= 12 and _AMERICAN_TIME.search(text)
        day = Stamp(year, int(parts["a"]), int(parts["b"]), unordered=not is_american)
    elif month := _MONTHS.get(parts["name"][:3].lower()) if "name" in parts else int(parts["m"]):
        day = Stamp(year, month, int(parts["d"]))
    else:
        return None
    if len(found["y"]) == 2 and "name" not in parts:
        day = replace(day, short_year=True)
    if not (rest := _OCLOCK.sub("", text[found.end() :].lstrip(" T:_,"))):
        return day
    # 13:00-14:00 could be a range or have an offset from UTC. Only ISO dates come with offsets.
    is_range = _CLOCK_RANGE.fullmatch(rest) and (found.re is not _DATES[0] or ":" not in rest)
    clock = parse_time_of_day(rest) if is_range else _clock(rest)
    return replace(day, **vars(clock)) if clock else None


@lru_cache(maxsize=4096)
def _clock(text: str) -> TimeOfDay | None:
    if not (found := _TIME.fullmatch(re.sub(r"(?<=UTC[+-]|GMT[+-])(?=\d\b)", "0", text))):
        return None
    hour, minute, second = (int(found[part] or 0) for part in "hms")
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].upper() == "P" else 0)
    seconds, zone = 3600 * hour + 60 * minute + second, (found["zone"] or "").upper()
    if seconds > DAY or max(minute, second) > 59 or (zone and zone not in _ZONES):
        return None
    if zone == "CST" and not found["half"]:  # China's time is called that too.
        return None
    if written := (found["offset"] or "").replace(":", ""):
        size = 3600 * int(written[1:3]) + 60 * int(written[3:] or 0)
        return TimeOfDay(seconds, -size if written[0] == "-" else size) if size < DAY else None
    return TimeOfDay(seconds, 3600 * _ZONES[zone] if zone else None)


def _since_midnight(moment: time) -> int:
    return 3600 * moment.hour + 60 * moment.minute + moment.second
