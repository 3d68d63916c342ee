"""Telling a table of periods from a meter's own file, and reading either."""

from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches

from flexclear.chassis.metering.exports import posted_export
from flexclear.chassis.metering.period_tables import posted_table
from flexclear.chassis.metering.postings import Directory, Posted
from flexclear.chassis.settlement.meters import Resource
from flexclear.contracts.metering import MeterQuery
from flexclear.contracts.settlement import MeterRow
from flexclear.core.errors import Fault, InputError, validated
from flexclear.core.files.archives import unpacked
from flexclear.core.files.source import Source
from flexclear.core.progress import Progress, silent
from flexclear.core.series.meter_files import read_meter_file
from flexclear.core.tables import DayColumns, Table, TableFormat, scan_table
from flexclear.core.tables.body import find_body
from flexclear.core.tables.header import title_key
from flexclear.core.tables.reader import header_of
from flexclear.core.tables.sources import is_workbook, read_sheets
from flexclear.core.time import Horizon

_HEAD_BYTES, _MOST_WHOLE_BYTES = 2**15, 2**26
_MOST_FILES = 1000
_OF_TABLES = {*TableFormat.model_fields, *Horizon.model_fields, "confirm", "wait"}
"""A table of periods takes only these parameters."""


def read_posted(
    source: Source,
    query: MeterQuery,
    sender: str,
    known: Sequence[Resource],
    most_table_bytes: int,
    progress: Progress = silent,
) -> Posted:
    directory, titles = Directory(sender, known), _table_titles(source, query)
    if titles >= {"resource", "period"}:
        if source.size > most_table_bytes:
            raise InputError(
                f"a table of periods may have at most {most_table_bytes:,} bytes: split it, or "
                "send a file with time stamps"
            )
        return posted_table(directory, *_scanned(source, query))
    is_plain = query.model_dump(exclude_defaults=True).keys() <= _OF_TABLES
    could_be_table = query.day and is_plain and source.size <= most_table_bytes
    if could_be_table and "resource" in titles:
        with suppress(InputError):  # A day's table may have `start` for `period`.
            if not (scanned := _scanned(source, query))[1].faults:
                return posted_table(directory, *scanned)
    try:
        file = read_meter_file(source, query, directory.knows, progress)
    except InputError:
        if could_be_table and get_close_matches("period", titles, cutoff=0.75):
            _scanned(source, query)  # This is a table whose title is misspelt, and it says so.
        raise
    return posted_export(directory, file, query, query.timezone or "UTC")


def check_unpacked_size(source: Source, most_bytes: int) -> None:
    """Refuse an archive that holds more than a request may read."""
    with unpacked(source, most_bytes, _MOST_FILES):
        return


def fits(source: Source, most_bytes: int) -> bool:
    """Tell whether a file has at most so many bytes, once it is unpacked."""
    try:
        check_unpacked_size(source, most_bytes)
    except InputError:
        return False
    return source.size <= most_bytes


def _table_titles(source: Source, form: TableFormat) -> set[str]:
    """Return the titles under which a table of resources and periods would be read, if any."""
    with source.open() as file:
        content = file.read(_HEAD_BYTES)
        # Neither a workbook nor JSON nor text in two bytes a character can be cut after a line.
        if (
            is_workbook(content)
            or b"\0" in content
            or content.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in b"[{"
        ):
            content += file.read(_MOST_WHOLE_BYTES)
        elif source.size > _HEAD_BYTES:
            content = content[: max(content.rfind(b"\n"), content.rfind(b"\r"))]
    header = header_of(MeterRow, True)
    try:
        return {
            title_key(title)
            for title in find_body(read_sheets(content, form, header.score), header).titles
        }
    except InputError:
        return set()


def _scanned(source: Source, query: MeterQuery) -> tuple[Horizon, Table[MeterRow]]:
    if missing := [name for name in ("day", "timezone") if getattr(query, name) is None]:
        message = "a value is required, since the table numbers its periods"
        raise InputError([Fault(field=name, message=message) for name in missing])
    if others := sorted(query.model_dump(exclude_defaults=True).keys() - _OF_TABLES):
        message = "is for a meter's own file, and this is a table of resources and periods"
        raise InputError([Fault(field=name, message=message) for name in others])
    horizon = validated(
        Horizon, query.model_dump(include=set(Horizon.model_fields), exclude_none=True)
    )
    with source.open() as file:
        return horizon, scan_table(file.read(), MeterRow, query, DayColumns(horizon))
