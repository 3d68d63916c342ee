"""Rows from xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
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

MAX_UNPACKED_BYTES = 256 * 2**20
_MAX_TAGS = 1_000_000
_PARSED = re.compile(r"^(?!.*(calcChain|pivotCache|media/|embeddings/))")
_ITEM_END = re.compile(rb"</(?:\w+:)?(?:row|si)>")
_NO_VALUE = Unreadable("the formula has no stored value: open the workbook and save it again")
_UNCALCULATED = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


def read_workbook(content: bytes) -> list[Sheet]:
    """Every visible sheet, with formulas replaced by their stored values."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return _sheets(content)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and the XML parser raise
        raise InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}): save it as xlsx or CSV"
        ) from error


def _sheets(content: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most tables are CSV

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"a workbook may unpack to at most {MAX_UNPACKED_BYTES >> 20} MiB")
        for name in filter(_PARSED.search, archive.namelist()):
            _check_stretches(archive.read(name))
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in parts)
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = uncalculated and openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    sheets = []
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            gaps = _formula_cells(formulas[sheet.title]) if formulas else set()
            sheets.append(Sheet(list(_rows(sheet, gaps)), name=sheet.title))
    return sheets


def _check_stretches(part: bytes) -> None:
    """openpyxl holds in memory all that stands between the ends of two rows or strings."""
    if part.startswith((b"\xff\xfe", b"\xfe\xff")):
        part = part.decode("utf-16").encode()
    ends = chain([0], (found.end() for found in _ITEM_END.finditer(part)), [len(part)])
    for start, end in pairwise(ends):
        if end - start > _MAX_TAGS and part.count(b"<", start, end) > _MAX_TAGS:
            raise InputError(f"a row or another part of the workbook has over {_MAX_TAGS:,} tags")


def _cells(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        count += len(row)
        if not within_limits(number, count):
            raise InputError(TOO_LARGE)
        yield number, row[: MAX_COLUMNS + 1]


def _formula_cells(sheet: Any) -> set[tuple[int, int]]:
    return {
        (number, position)
        for number, row in _cells(sheet)
        for position, cell in enumerate(row)
        if cell.data_type == "f"
    }


def _rows(sheet: Any, formulas: set[tuple[int, int]]) -> Iterator[Row]:
    for number, row in _cells(sheet):
        cells = [_value(cell, (number, at) in formulas) for at, cell in enumerate(row)]
        if not all(map(is_blank, cells)):
            yield number, cells


def _value(cell: Any, is_formula: bool) -> object:
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {cell.value}")
    # A formula that yields empty text has the type "str".
    return _NO_VALUE if is_formula and cell.value is None and cell.data_type == "n" else cell.value
