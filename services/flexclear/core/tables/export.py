"""Writing CSV that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

# A spreadsheet set to semicolons or tabs sees no quotes in the middle of a line, so that for it a
# cell also starts after each of those, and after a line break, inside our text.
_CELL_START = r"(?<![^;\t\r\n])"
_FORMULA = r"""(?=['" ]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_COMMENT_OR_CONTROL = r"(?='*[#\t\r])"
_UNSAFE = re.compile(f"{_CELL_START}{_FORMULA}|^{_COMMENT_OR_CONTROL}")
_ESCAPED = re.compile(f"{_CELL_START}'{_FORMULA}|^'{_COMMENT_OR_CONTROL}")


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Write UTF-8 with a header. Text that could start a formula gets a leading apostrophe."""
    output = io.StringIO()
    csv.writer(output).writerow(map(_escape, columns))
    csv.writer(output, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_escape, row) for row in rows)
    return output.getvalue().encode()


def models_csv(row_model: type[BaseModel], rows: Iterable[BaseModel]) -> bytes:
    names = list(row_model.model_fields)
    return to_csv(names, ([getattr(row, name) for name in names] for row in rows))


def _escape(cell: object) -> object:
    return _UNSAFE.sub("'", cell) if isinstance(cell, str) and not cell.isalnum() else cell


def unescape(text: str) -> str:
    """Undo what `to_csv` did, so that an exported table reads back unchanged."""
    return _ESCAPED.sub("", text) if "'" in text else text
