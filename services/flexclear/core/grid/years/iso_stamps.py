"""A fast path for plain ISO time stamps. It gives the same instants as `read_times`."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

_PLAIN = re.compile(
    r"(?:19[89]\d|2[01]\d\d)-\d\d-\d\d"
    r"(?! \d\d:\d\d-)"  # 04:00-05:00 after a space may be a range, and not an offset.
    r"[ T](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.0{1,6})?)?"
    r"(?:Z|[+-](?:0\d|1[0-4]):?[0-5]\d)?",
    re.ASCII,
)


def is_plain(cell: object) -> bool:
    """Say whether a cell is written like 2027-01-14 18:00, with or without seconds and offset."""
    return isinstance(cell, str) and _PLAIN.fullmatch(cell) is not None


def plain_instants(cell: str, zone: ZoneInfo) -> tuple[int, ...]:
    """Return a plain stamp in seconds since 1970.

    It has two instants if the clocks show it twice, and none if they or the calendar skip it.
    """
    try:
        shown = datetime.fromisoformat(cell)
    except ValueError:
        return ()
    if shown.tzinfo:
        return (int(shown.timestamp()),)
    first = int(shown.replace(tzinfo=zone).timestamp())
    second = int(shown.replace(tzinfo=zone, fold=1).timestamp())
    if first > second:
        return ()
    return (first,) if first == second else (first, second)
