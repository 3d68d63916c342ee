"""A long table, a few megabytes at a time."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from flexclear.core.errors import Fault, InputError
from flexclear.core.files.source import Source
from flexclear.core.files.text import wide_encoding
from flexclear.core.grid.forecasts.stated_units import with_stated_units
from flexclear.core.grid.forecasts.titles import ForecastHeader
from flexclear.core.grid.schedule import MAX_WIDE_COLUMNS
from flexclear.core.tables.body import Body, find_body
from flexclear.core.tables.cells import TableFormat
from flexclear.core.tables.sources import is_json, is_workbook, read_sheets

PIECE_BYTES = 2**22
MAX_LINE_BYTES = 2**21


def bodies(source: Source, header: ForecastHeader, form: TableFormat) -> Iterator[Body]:
    """Yield the table's rows piece by piece, each under the titles and with the file's numbers."""
    with source.open() as file:
        start = file.read(100)
    if source.size <= PIECE_BYTES or is_workbook(start) or is_json(start):
        yield _body(source.whole(), header, form)
        return
    # Latin-1 passes every byte through, so that each piece is decoded as any small file is.
    wide = wide_encoding(start)
    form = form.model_copy(update={"encoding": "utf-8"}) if wide else form
    head, lines_before = list[str](), 0
    with source.open() as file:
        text = io.TextIOWrapper(file, wide or "latin-1", errors="replace", newline="")
        while lines := _next_lines(text):
            content = "".join([*head, *lines]).encode("utf-8" if wide else "latin-1")
            body = _renumbered(content, header, form, lines_before - len(head))
            if not lines_before and body.sheet.rows:
                head = lines[: body.sheet.rows[0][0] - 1]
            lines_before += len(lines)
            yield body


def _next_lines(text: IO[str]) -> list[str]:
    """Read about a piece's worth of lines, and stop outside quotes if that is soon possible."""
    lines, size, quotes = list[str](), 0, 0
    while size < PIECE_BYTES * (1 + quotes % 2) and (line := text.readline(MAX_LINE_BYTES + 1)):
        if len(line) > MAX_LINE_BYTES:
            raise InputError(f"a line may have at most {MAX_LINE_BYTES >> 20} MB")
        lines.append(line)
        size, quotes = size + len(line), quotes + line.count('"')
    return lines


def _body(content: bytes, header: ForecastHeader, form: TableFormat) -> Body:
    body = find_body(read_sheets(content, form, header.score, MAX_WIDE_COLUMNS), header)
    if len(body.titles) > MAX_WIDE_COLUMNS:
        raise InputError(f"a table may have at most {MAX_WIDE_COLUMNS:,} columns")
    return with_stated_units(body, header)


def _renumbered(content: bytes, header: ForecastHeader, form: TableFormat, shift: int) -> Body:
    """Read a piece whose rows stand so many lines further down in their file."""

    def moved(faults: list[Fault]) -> list[Fault]:
        return [row.model_copy(update={"row": row.row and row.row + shift}) for row in faults]

    try:
        body = _body(content, header, form)
    except InputError as error:
        raise InputError(moved(error.faults)) from None
    rows = [(number + shift, cells) for number, cells in body.sheet.rows]
    return replace(body, sheet=replace(body.sheet, rows=rows), faults=moved(body.faults))
