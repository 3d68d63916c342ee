"""Reading a table whose rows last from a `start` to an `end`, which may be local times."""

from collections.abc import Iterator
from datetime import date, datetime
from functools import cache
from typing import Annotated, Any, Generic, NamedTuple

from pydantic import BaseModel, Field, create_model

from flexclear.core.errors import Fault, InputError, faults_in_row, quote
from flexclear.core.local_times import StampReader
from flexclear.core.tables.cells import TableFormat
from flexclear.core.tables.reader import RowT, scan_table
from flexclear.core.tables.synonyms import KILO_UNITS, repeated_time

_Stamp = Annotated[str, Field(max_length=100)] | date
"""A workbook's cell may hold a time that is not text, which the reader takes for a date field."""


class Intervals(NamedTuple, Generic[RowT]):
    """These are the sound rows by their numbers, and the faults of the others."""

    rows: dict[int, RowT]
    faults: list[Fault]


def read_intervals(
    content: bytes,
    row_model: type[RowT],
    form: TableFormat,
    timezone: str | None,
    most: int,
    plural: str,
) -> Intervals[RowT]:
    """Read at most so many rows. Without a `timezone`, every time needs an offset."""
    table = scan_table(content, _as_written(row_model), form, KILO_UNITS)
    if not table.row_numbers and not table.faults:
        raise InputError(f"the table has no {plural}")
    if len(table.row_numbers) > most:
        raise InputError(f"a table of {plural} may have at most {most:,} rows")
    stamps = StampReader([*table.columns["start"], *table.columns["end"]], timezone or "UTC")
    found = Intervals[RowT]({}, list(table.faults))
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        times: dict[str, datetime] = {}
        if problems := list(_read_times(row, stamps, bool(timezone), times)):
            found.faults.extend(faults_in_row(number, problems))
        else:
            found.rows[number] = row_model(**dict(row) | times)
    return found


@cache
def _as_written(row_model: type[BaseModel]) -> Any:
    return create_model(row_model.__name__, __base__=row_model, start=_Stamp, end=_Stamp)


def _read_times(
    row: Any, stamps: StampReader, has_zone: bool, times: dict[str, datetime]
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
