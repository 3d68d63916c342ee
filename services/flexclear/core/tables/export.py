"""Writing CSV that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8 with a header. Text that could start a formula gets a leading apostrophe."""
    output = io.StringIO()
    # Text is always quoted: a spreadsheet set to semicolons would otherwise split it at one.
    output.write(",".join(columns) + "\r\n")
    csv.writer(output, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_escape, row) for row in rows)
    return output.getvalue().encode()


def models_csv(row_model: type[BaseModel], rows: Iterable[BaseModel]) -> bytes:
    names = list(row_model.model_fields)
    return to_csv(names, ([getattr(row, name) for name in names] for row in rows))


def _escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(text: str) -> str:
    """Undo what `to_csv` did, so that an exported table reads back unchanged."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
