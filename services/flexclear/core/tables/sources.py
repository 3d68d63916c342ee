"""Telling CSV, xlsx and JSON apart."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode
from flexclear.core.tables.cells import (
    MAX_COLUMNS,
    TOO_LARGE,
    Row,
    Sheet,
    TableFormat,
    is_blank,
    within_limits,
)
from flexclear.core.tables.delimited import read_delimited
from flexclear.core.tables.workbook import read_workbook

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_JSON_START = re.compile(r'\s*(\{|\[\s*([\[\]{"\d]|$))')


def read_sheets(
    content: bytes,
    form: TableFormat,
    score: Callable[[Sequence[str]], int],
    max_columns: int = MAX_COLUMNS,
    unwrap: Callable[[Any], Any] = lambda document: document,
) -> list[Sheet]:
    """Read any kind of table. `score` rates a row as a header, which decides the separator.

    `unwrap` finds the table in a JSON document.
    """
    if content.startswith(_OLE):
        raise InputError("this is an old or password-protected workbook: save it as xlsx or CSV")
    if content.startswith(_ZIP):
        return _chosen(read_workbook(content, max_columns), form.sheet)
    decoded = decode(content, form.encoding)
    if _JSON_START.match(decoded.text):
        rows = _json_rows(unwrap(parse_json(decoded.text)), max_columns)
        return [Sheet(rows, decimal=".", guessed_encoding=decoded.guessed, is_json=True)]
    return [read_delimited(decoded, score)]


def _chosen(sheets: list[Sheet], name: str | None) -> list[Sheet]:
    chosen = [sheet for sheet in sheets if name in (None, sheet.name)]
    if name and not chosen:  # a tab does not show the spaces around its name
        chosen = [sheet for sheet in sheets if sheet.name.strip().casefold() == name.casefold()]
    if not chosen:
        listed = ", ".join(quote(sheet.name) for sheet in sheets)
        raise InputError(Fault(field="sheet", message=f"the workbook's sheets are {listed}"))
    return chosen


def _json_rows(document: Any, max_columns: int) -> list[Row]:
    """Read a list of objects, one object, or a list as the API gives it. Row 0 has the titles."""
    if isinstance(document, dict):
        if document.get("next") is not None and "items" in document:
            raise InputError("this is one page of a longer list: join the pages' items first")
        document = document.get("items", document.get("points", [document]))
    if not isinstance(document, list) or not all(isinstance(row, dict) for row in document):
        raise InputError("a JSON table is a list of objects, one for each row")
    titles = list({title: None for row in document for title in row})
    if len(titles) > max_columns or not within_limits(len(document), len(document) * len(titles)):
        raise InputError(f"{TOO_LARGE}, in at most {max_columns:,} columns")
    if any(map(is_blank, titles)):
        raise InputError("a field of the JSON table has no name")
    rows = ([row.get(title) for title in titles] for row in document)
    return list(enumerate([titles, *rows]))


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def is_json(start: bytes) -> bool:
    """Say whether a file that starts with these bytes may be JSON."""
    return start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] in b"[{"
