"""NEM12, the Australian market's format for interval meter readings, read through nemreader."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.series.amounts import LARGEST
from flexclear.core.series.channels import Channel, Flow
from flexclear.core.series.units import parse_unit
from flexclear.core.tables.cells import Row
from flexclear.core.tables.numbers import looks_numeric

_START = re.compile(rb"""[\s,]*(?:"?100"?[,;\t] ?"?NEM1[23]|200,.*[\r\n]+300,\d{8},)""")
_MARKET_TIME = timezone(timedelta(hours=10))
"""Every file is in this time, in every state and all year."""
# The first letter of a channel's suffix says what it measures.
_FLOWS: dict[str, Flow] = {"E": "import", "B": "export", "N": "net"}
_ESTIMATED, _NO_VALUE = ("E", "S", "F"), "N"
_MINUTES_A_DAY = 1440
_FIELDS_AFTER_VALUES = 5


def is_nem(start: bytes) -> bool:
    head = start[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(_START.match(head))


def nem12_channels(lines: Iterable[str], asked_zone: str | None, notes: list[str]) -> list[Channel]:
    """Return a channel for each NMI and suffix."""
    notes.append(
        "NEM12 times are in market time, UTC+10 all year"
        + (f", so {asked_zone} is not used." if asked_zone else ".")
    )
    parts: dict[tuple[str, str, str | None], list[Channel]] = defaultdict(list)
    for block in _blocks(lines):
        if channel := _channel(block):
            parts[channel.names[0], channel.label, channel.unit].append(channel)
    if not parts:
        raise InputError("the NEM12 file has no interval values, which are in rows of type 300")
    return [Channel.joined(own) for own in parts.values()]


def _blocks(lines: Iterable[str]) -> Iterator[list[Row]]:
    """Yield each row of type 200, which names a channel, with the rows of its days."""
    block: list[Row] = []
    for number, line in enumerate(lines, 1):
        delimiter = next((mark for mark in line[3:6] if mark in ",;\t"), ",")
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
        except csv.Error as error:
            raise InputError(Fault(row=number, message=f"the row is not CSV ({error})")) from None
        if not any(cells) or cells[0] in ("500", "900"):
            continue
        if cells[0] == "100":
            if cells[1:2] != ["NEM12"]:
                message = "this is NEM13, which has totals between two visits: ask for NEM12"
                raise InputError(Fault(row=number, message=message))
        elif cells[0] == "200":
            yield from [block] if block else []
            block = [(number, cells)]
        elif cells[0] in ("300", "400") and block:
            block.append((number, cells))
        else:
            message = f"a row that starts with {quote(cells[0])} has no place here in NEM12"
            raise InputError(Fault(row=number, message=message))
    yield from [block] if block else []


def _channel(block: list[Row]) -> Channel | None:
    from nemreader.nem_reader import parse_nem12_rows  # It imports pandas, which is slow.

    first_row, details = block[0]
    if len(details) < 9 or details[8].lstrip("0") not in ("1", "5", "10", "15", "30", "60"):
        message = "a NEM12 row of type 200 needs the minutes of an interval in its ninth cell"
        raise InputError(Fault(row=first_row, message=message))
    minutes = int(details[8])
    rows = [_checked(number, list(cells), _MINUTES_A_DAY // minutes) for number, cells in block]
    try:
        readings = parse_nem12_rows(rows).readings[details[1]][details[4]]
        days = np.array([reading.t_start for reading in readings[:: _MINUTES_A_DAY // minutes]])
        midnights = [int(day.replace(tzinfo=_MARKET_TIME).timestamp()) for day in days]
    except (ValueError, AttributeError, OverflowError) as error:
        line = re.search(r"line (\d+)", str(error))
        message = f"the row is not valid NEM12 ({error.__cause__ or error})"
        raise InputError(
            Fault(row=block[int(line[1]) - 1 if line else 0][0], message=message)
        ) from None
    if not readings:
        return None
    starts = np.add.outer(midnights, 60 * np.arange(0, _MINUTES_A_DAY, minutes)).ravel()
    quality = np.array([reading.quality_method[:1] for reading in readings])
    values = np.array([reading.read_value for reading in readings], float)
    values[(quality == _NO_VALUE) | (np.abs(values) >= LARGEST)] = np.nan
    unit, _ = parse_unit(details[7]) or (details[7] or None, 1)
    names, suffix = tuple(filter(None, (details[1], details[6]))) or ("",), details[4]
    about = names, suffix, unit, _FLOWS.get(suffix[:1].upper()), first_row
    return Channel(
        *about, starts, starts + 60 * minutes, values, np.isin(quality, _ESTIMATED), True
    )


def _checked(number: int, cells: list[Any], count: int) -> list[Any]:
    """Refuse what nemreader would pass over: a day of another length, and text for a value."""
    if cells[0] != "300":
        return cells[:9]  # What follows is not used, and portals write it in their own ways.
    given = next((at for at, cell in enumerate(cells[2:]) if cell[:1].isalpha()), len(cells) - 2)
    wrong = next((cell for cell in cells[2 : 2 + given] if cell and not looks_numeric(cell)), None)
    if wrong or given != count:
        message = f"the day has {given} values before its quality flag, and should have {count}"
        raise InputError(
            Fault(row=number, message=f"{quote(wrong)} is not a number" if wrong else message)
        )
    if not re.fullmatch(r"(19|2[01])\d{6}", cells[1]):
        raise InputError(
            Fault(row=number, message=f"{quote(cells[1])} is not a date such as 20270114")
        )
    values = [cell.replace(",", ".") for cell in cells[2 : 2 + count]]
    return [*cells[:2], *values, *cells[2 + count : 3 + count], *[""] * _FIELDS_AFTER_VALUES]
