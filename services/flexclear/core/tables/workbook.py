"""Rows from xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

from flexclear.core.errors import InputError
from flexclear.core.tables.cells import (
    MAX_COLUMNS,
    TOO_LARGE,
    Row,
    Sheet,
    Unreadable,
    is_blank,
    within_limits,
)
from flexclear.core.tables.numbers import looks_numeric

MAX_UNPACKED_BYTES = 256 * 2**20
_MAX_TAGS = 1_000_000
_PARSED = re.compile(r"^(?!.*(calcChain|pivotCache|media/|embeddings/))")
_ITEM_END = re.compile(rb"</(?:\w+:)?(?:row|si)>")
_NO_VALUE = Unreadable("the formula has no stored value: recalculate the workbook and save it")
_UNCALCULATED = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")
# Libraries that cannot calculate store 0 for each formula, and ask the spreadsheet to do it.
_ASKS_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_STORED_ZERO = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^<>]*/>)\s*<(?:\w+:)?v>0<")
_STRICT = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
_CONTROL_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # openpyxl leaves these in the text
_ZERO_PADDED = re.compile("0{2,20}")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,2})(\d{1,7}):\1(\d{1,7})"')


def read_workbook(content: bytes, max_columns: int = MAX_COLUMNS) -> list[Sheet]:
    """Read every visible sheet, with formulas replaced by their stored values."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return _sheets(content, max_columns)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and the XML parser raise
        raise InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}): save it as xlsx or CSV"
        ) from error


def _sheets(content: bytes, max_columns: int) -> list[Sheet]:
    import openpyxl  # slow to import, and most tables are CSV

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"a workbook may unpack to at most {MAX_UNPACKED_BYTES >> 20} MiB")
        for name in filter(_PARSED.search, archive.namelist()):
            _check_stretches(archive.read(name))
        books = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
        _check_kind(archive.namelist(), books)
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        placeholders = any(map(_ASKS_TO_CALCULATE.search, books))
        uncalculated = any(
            _UNCALCULATED.search(part) or (placeholders and _STORED_ZERO.search(part))
            for part in map(archive.read, parts)
        )
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = uncalculated and openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    sheets = []
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            gaps = _formula_cells(formulas[sheet.title], max_columns) if formulas else set()
            stored = _rows(sheet, gaps, placeholders, max_columns)
            rows = _filled_down(stored, _merges(content, sheet))
            sheets.append(Sheet(list(rows), name=sheet.title))
    if not sheets:
        raise InputError("the workbook has no visible sheet of cells")
    return sheets


def _check_kind(names: list[str], books: list[bytes]) -> None:
    """Name the other things that are zip archives too."""
    if "mimetype" in names:
        raise InputError("this is an OpenDocument file: save it as xlsx or CSV")
    if "[Content_Types].xml" not in names:
        raise InputError("this is a zip archive and not a workbook: unpack it first")
    if "xl/workbook.bin" in names:
        raise InputError("this is a binary workbook (xlsb): save it as xlsx or CSV")
    if any(_STRICT in book for book in books):
        raise InputError("this is a Strict Open XML workbook: save it as an ordinary xlsx or CSV")


def _check_stretches(part: bytes) -> None:
    """openpyxl holds in memory all that stands between the ends of two rows or strings."""
    if part.startswith((b"\xff\xfe", b"\xfe\xff")):
        part = part.decode("utf-16").encode()
    ends = chain([0], (found.end() for found in _ITEM_END.finditer(part)), [len(part)])
    for start, end in pairwise(ends):
        if end - start > _MAX_TAGS and part.count(b"<", start, end) > _MAX_TAGS:
            raise InputError(f"a row or another part of the workbook has over {_MAX_TAGS:,} tags")


def _cells(sheet: Any, max_columns: int) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += len(row)
        if not within_limits(number, count):
            raise InputError(TOO_LARGE)
        yield number, row[: max_columns + 1]


def _formula_cells(sheet: Any, max_columns: int) -> set[tuple[int, int]]:
    return {
        (number, position)
        for number, row in _cells(sheet, max_columns)
        for position, cell in enumerate(row)
        if cell.data_type == "f"
    }


def _rows(
    sheet: Any, formulas: set[tuple[int, int]], placeholders: bool, max_columns: int
) -> Iterator[Row]:
    for number, row in _cells(sheet, max_columns):
        cells = [
            _value(cell, (number, at) in formulas, placeholders) for at, cell in enumerate(row)
        ]
        if not all(map(is_blank, cells)):
            yield number, cells


def _merges(content: bytes, sheet: Any) -> dict[int, dict[int, int]]:
    """Return the last row of each cell that is merged downwards, by its first row and column."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, dict[int, int]] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:  # a read-only sheet does not list them
        part = archive.read(sheet._worksheet_path)
    for found in _MERGED_DOWN.finditer(part):
        if (at := column_index_from_string(found[1].decode()) - 1) < MAX_COLUMNS:
            merges.setdefault(int(found[2]), {})[at] = int(found[3])
    return merges


def _filled_down(rows: Iterable[Row], merges: dict[int, dict[int, int]]) -> Iterator[Row]:
    """A merged cell holds for each of its rows of values, though only the first stores it."""
    spans: dict[int, tuple[int, object]] = {}
    count = 0
    for number, cells in rows:
        spans = {at: span for at, span in spans.items() if span[0] >= number}
        if spans and any(map(looks_numeric, cells)):  # and so not a second row of titles
            cells = [*cells, *[None] * (max(spans) + 1 - len(cells))]
            for at, (_, value) in spans.items():
                cells[at] = value
        for at, last in merges.get(number, {}).items():
            if at < len(cells):
                spans[at] = last, cells[at]
        if not within_limits(number, count := count + len(cells)):
            raise InputError(TOO_LARGE)
        yield number, cells


def _value(cell: Any, is_formula: bool, placeholders: bool) -> object:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {value}")
    # A formula that yields empty text has the type "str".
    if is_formula and cell.data_type == "n" and (value is None or (placeholders and value == 0)):
        return _NO_VALUE
    if isinstance(value, str):
        return _CONTROL_ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    # A spreadsheet shows 15 digits, and so a whole number where it has calculated nearly one.
    if isinstance(value, float) and abs(value) < 1e15 and float(f"{value:.15g}").is_integer():
        value = round(value)
    is_styled_count = type(value) is int and value >= 0 and cell.has_style
    if is_styled_count and _ZERO_PADDED.fullmatch(cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value
