"""A user's file in, typed columns out, or every fault with its row and column."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from types import NoneType
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, FailFast, TypeAdapter, ValidationError

from flexclear.core.errors import MAX_FAULTS, Fault, explain, quote, refuse
from flexclear.core.files.text import code_page_advice, is_certain
from flexclear.core.model import plain_types
from flexclear.core.tables.cells import Sheet, TableFormat, Unreadable, is_blank
from flexclear.core.tables.export import unescape
from flexclear.core.tables.header import Header
from flexclear.core.tables.numbers import Notation, looks_numeric
from flexclear.core.tables.sources import read_sheets

RowT = TypeVar("RowT", bound=BaseModel)

# Spreadsheets save these in their own language.
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
_TOTALS = ("total", "sum", "summe", "gesamt", "totaal", "totale", "somme")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar")
# What a spreadsheet makes of a long number, such as a meter's EAN code.
_SHORTENED = re.compile(r"\d[.,]\d+[eE]\+(?:1[1-9]|[2-9]\d)")


@dataclass(frozen=True)
class Table(Generic[RowT]):
    """A table holds the valid values by column, with defaults filled in."""

    row_model: type[RowT]
    row_numbers: list[int]
    columns: dict[str, list[Any]]
    faults: list[Fault]
    """These faults are of the rows that are left out because a cell is not valid."""

    @classmethod
    def of(cls, row_model: type[RowT], rows: Sequence[RowT]) -> "Table[RowT]":
        """Make a table of rows that come from no file."""
        columns = {name: [getattr(row, name) for row in rows] for name in row_model.model_fields}
        return cls(row_model, list(range(1, len(rows) + 1)), columns, [])

    @cached_property
    def rows(self) -> list[RowT]:
        """Return the rows as models. An empty cell leaves its field unset."""
        defaults = [self.row_model.model_fields[name].default for name in self.columns]
        return [
            self.row_model.model_validate(
                {
                    name: value
                    for name, value, default in zip(self.columns, values, defaults, strict=True)
                    if value is not default
                }
            )
            for values in zip(*self.columns.values(), strict=True)
        ]


def read_table(
    content: bytes,
    row_model: type[RowT],
    form: TableFormat | None = None,
    check: Callable[[Table[RowT]], Iterable[Fault]] | None = None,
) -> Table[RowT]:
    """Read CSV, xlsx or JSON, told apart by content, into the fields of `row_model`.

    `check` finds what is wrong across cells. It sees the rows whose cells are all valid, so that
    its faults are listed together with those of the other rows.
    """
    table = scan_table(content, row_model, form)
    refuse([*table.faults, *(check(table) if check else ())])
    return table


def scan_table(content: bytes, row_model: type[RowT], form: TableFormat | None) -> Table[RowT]:
    """Read as `read_table` does, but leave it to the caller to refuse the table's `faults`."""
    form = form or TableFormat()
    header = _header(row_model)
    sheet, positions, faults = _body(content, header, form)
    numbers = [number for number, _ in sheet.rows]
    cells = {
        name: [row[at] if at < len(row) else None for _, row in sheet.rows]
        for name, at in positions.items()
    }
    numeric = [cells[name] for name in cells if _column(row_model, name).is_number]
    notation = Notation.of(sheet, form, numeric)
    columns = {}
    for name in row_model.model_fields:
        given = cells.get(name) or [None] * len(numbers)
        columns[name] = _column(row_model, name).read(given, notation, sheet.guessed_encoding)
        if Unreadable in set(map(type, columns[name])):
            faults += [
                Fault(row=number, column=name, message=value.reason)
                for number, value in zip(numbers, columns[name], strict=True)
                if isinstance(value, Unreadable)
            ]
        if len(faults) > MAX_FAULTS:
            refuse(faults)
    if bad := {fault.row for fault in faults}:
        good = [at for at, number in enumerate(numbers) if number not in bad]
        numbers = [numbers[at] for at in good]
        columns = {name: [values[at] for at in good] for name, values in columns.items()}
    return Table(row_model, numbers, columns, faults)


def _body(
    content: bytes, header: Header, form: TableFormat
) -> tuple[Sheet, dict[str, int], list[Fault]]:
    """Return the rows below the header, each column's position, and the faults of stray cells."""
    sheets = read_sheets(content, form, header.score)
    if sheets[0].is_json:
        (_, titles), *rows = sheets[0].rows
        return replace(sheets[0], rows=rows), header.match(None, titles) if rows else {}, []
    sheet, at = header.locate(sheets)
    number, titles = sheet.rows[at]
    rows = [row for row in sheet.rows[at + 1 :] if row[1] != titles and not _is_comment(row[1])]
    body = replace(sheet, rows=rows)
    faults = [*_stray_cells(titles, body), *_totals(titles, body), *_commented_out(body)]
    return body, header.match(number, titles), faults


def _is_comment(cells: Sequence[Any]) -> bool:
    """Say whether a row is a comment, which separators in its prose may have split."""
    if not str(cells[0]).startswith("#"):
        return False
    is_prose = cells[0].startswith("# ") and not any(map(looks_numeric, cells))
    return is_prose or all(map(is_blank, cells[1:]))


def _commented_out(sheet: Sheet) -> Iterator[Fault]:
    """Refuse rows of values that start with a #, unless all rows are numbered that way."""
    marked = [(number, cells[0]) for number, cells in sheet.rows if str(cells[0]).startswith("#")]
    if len(marked) < len(sheet.rows) or not all(cell[1:2].isdigit() for _, cell in marked):
        for number, cell in marked:
            message = (
                f"{quote(cell)} could start a comment or be a name: remove the row, or put an "
                "apostrophe before the #"
            )
            yield Fault(row=number, column="1", message=message)


def _totals(titles: Sequence[Any], sheet: Sheet) -> Iterator[Fault]:
    """A last row of sums would pass as one more thing with an id."""
    number, cells = sheet.rows[-1] if sheet.rows[1:] else (0, [])
    for title, cell in zip(titles, cells, strict=False):
        if str(title).strip().casefold() == "id" and str(cell).strip().casefold() in _TOTALS:
            message = "looks like a row of totals: remove it, or give it another id"
            yield Fault(row=number, column="id", message=message)


def _stray_cells(titles: Sequence[Any], sheet: Sheet) -> Iterator[Fault]:
    """Refuse values under no title. An untitled first column counts rows, as in pandas and R."""
    rows = sheet.rows
    untitled = [at for at, title in enumerate(titles) if at and is_blank(title)]
    advice = "a cell that contains the separator needs quotes"
    width = max(len(titles), min((len(cells) for _, cells in rows), default=0))
    for number, cells in rows if untitled else [row for row in rows if len(row[1]) > len(titles)]:
        for at in (*untitled, *range(len(titles), len(cells))):
            if at < len(cells) and not is_blank(cells[at]):
                message = f"{quote(cells[at])} is under no column title; {advice}"
                yield Fault(row=number, column=str(at + 1), message=message)
                break
        else:
            # An unquoted decimal comma pushes only empty cells past the header.
            if sheet.decimal and len(cells) > width:
                message = f"the row has more cells than the header; {advice}"
                yield Fault(row=number, column=str(width + 1), message=message)


class _Column:
    """A column reads the cells of one field of a row model."""

    def __init__(self, row_model: type[BaseModel], name: str) -> None:
        field = row_model.model_fields[name]
        annotation: Any = Annotated[field.annotation, *field.metadata, name]
        finite = ConfigDict(allow_inf_nan=False)
        self.adapter = TypeAdapter(annotation, config=finite)
        self.list_adapter: TypeAdapter[list[Any]] = TypeAdapter(
            Annotated[list[annotation], FailFast()], config=finite
        )
        self.default = Unreadable("a value is required") if field.is_required() else field.default
        kinds = set(plain_types(field.annotation))
        self.is_number = bool(kinds & {int, float})
        self.is_choice = Literal in kinds
        self.is_day = date in kinds
        self.is_flag = bool in kinds

    def read(self, cells: list[Any], notation: Notation, guessed: bool) -> list[Any]:
        """Return each cell's value, or an `Unreadable`. Text that repeats is converted once."""
        kinds = set(map(type, cells))
        texts = set(cells) if kinds == {str} else {cell for cell in cells if isinstance(cell, str)}
        known: dict[Any, Any] = self._plain_numbers(texts, notation) if self.is_number else {}
        known |= {text: self._value(text, notation, guessed) for text in texts - known.keys()}
        known[None] = self.default
        if kinds <= {str, NoneType}:
            return list(map(known.__getitem__, cells))
        return [
            known[cell] if isinstance(cell, str) else self._value(cell, notation, guessed)
            for cell in cells
        ]

    def _plain_numbers(self, texts: Iterable[str], notation: Notation) -> dict[str, Any]:
        """Convert plain numbers at once, which is fast. If one has a fault, convert none."""
        numbers = notation.parse_plain(texts)
        try:
            values = self.list_adapter.validate_python(list(numbers.values()))
        except ValidationError:
            return {}
        return dict(zip(numbers, values, strict=True))

    def _value(self, cell: Any, notation: Notation, guessed: bool) -> Any:
        if isinstance(cell, Unreadable):
            return cell
        if is_blank(cell):
            return self.default
        try:
            if self.is_flag:
                cell = _flag(cell)
            elif not self.is_number:
                cell = self._text(cell, guessed)
            elif isinstance(cell, str):
                cell = notation.parse(cell)
                cell = int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
            elif not isinstance(cell, int | float):
                raise ValueError(f"{quote(str(cell))} is not a number")
            return self.adapter.validate_python(cell)
        except ValidationError as error:
            return Unreadable(explain(error.errors()[0]))
        except ValueError as error:
            return Unreadable(str(error))

    def _text(self, cell: Any, guessed: bool) -> str:
        if self.is_day and isinstance(cell, date):
            return cell.isoformat()
        if isinstance(cell, bool) or not isinstance(cell, str | int | float):
            raise ValueError(f"{quote(str(cell))} is not text; format the cell as text")
        if _SHORTENED.fullmatch(str(cell)):
            raise ValueError(
                f"{quote(cell)} is a long number that has lost digits: format the column as "
                "text, and enter it again"
            )
        if not isinstance(cell, str):
            return str(cell).removesuffix(".0")
        text = unescape(unicodedata.normalize("NFC", cell.strip()))
        if guessed and not is_certain(text):
            raise ValueError(code_page_advice(text))
        return text.casefold() if self.is_choice else text


def _flag(cell: object) -> bool:
    word = re.sub(r"[.,]0+$", "", str(cell).strip().casefold())
    if word not in _TRUE + _FALSE:
        raise ValueError(f"should be true or false, not {quote(str(cell))}")
    return word in _TRUE


_header = cache(Header)
_column = cache(_Column)
