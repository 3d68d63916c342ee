"""Reading a table of outages, whose times may be local."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Annotated, NamedTuple

from pydantic import Field

from flexclear.contracts.flex.grids import NewOutage, OutageUpload
from flexclear.core.errors import Fault, InputError, faults_in_row, quote
from flexclear.core.local_times import StampReader
from flexclear.core.tables import scan_table
from flexclear.core.tables.synonyms import repeated_time

MAX_OUTAGE_ROWS = 5000

_Stamp = Annotated[str, Field(max_length=100)] | date
"""A workbook's cell may hold a time that is not text, which the reader takes for a date field."""


class _Written(NewOutage):
    start: _Stamp  # type: ignore[assignment]
    end: _Stamp  # type: ignore[assignment]


class OutageTable(NamedTuple):
    """These are the sound rows by their numbers, and the faults of the others."""

    rows: dict[int, NewOutage]
    faults: list[Fault]


def read_outages(content: bytes, upload: OutageUpload) -> OutageTable:
    table = scan_table(content, _Written, upload)
    if not table.row_numbers and not table.faults:
        raise InputError("the table has no outages")
    if len(table.row_numbers) > MAX_OUTAGE_ROWS:
        raise InputError(f"a table of outages may have at most {MAX_OUTAGE_ROWS:,} rows")
    stamps = StampReader([*table.columns["start"], *table.columns["end"]], upload.timezone or "UTC")
    found = OutageTable({}, list(table.faults))
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        times: dict[str, datetime] = {}
        if problems := list(_read_times(row, stamps, bool(upload.timezone), times)):
            found.faults.extend(faults_in_row(number, problems))
        else:
            found.rows[number] = NewOutage(**dict(row) | times)
    return found


def _read_times(
    row: _Written, stamps: StampReader, has_zone: bool, times: dict[str, datetime]
) -> Iterator[tuple[str, str]]:
    """Fill in `times`, and yield the column and message of each problem."""
    for column, cell in (("start", str(row.start)), ("end", str(row.end))):
        try:
            times[column], *repeated = stamps.instants(cell)
        except ValueError as error:
            yield column, str(error)
            continue
        if repeated:
            yield column, repeated_time(times[column].astimezone(stamps.zone))
        elif not has_zone and (stamp := stamps.stamps[cell]) and stamp.offset is None:
            yield column, f"{quote(cell)} has no zone: add one, or give the parameter timezone"
    if len(times) == 2 and times["end"] <= times["start"]:
        yield "end", "should be after start"
