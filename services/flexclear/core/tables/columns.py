"""The cells of one column as the values of one field."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time, timedelta
from functools import cache
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, FailFast, TypeAdapter, ValidationError

from flexclear.core.errors import Fault, explain, quote
from flexclear.core.files.text import code_page_advice, is_certain
from flexclear.core.model import plain_types
from flexclear.core.tables.cells import Unreadable, is_blank
from flexclear.core.tables.export import unescape
from flexclear.core.tables.numbers import Notation, thousandth

# Spreadsheets save these in their own language.
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar")
# What a spreadsheet makes of a long number, such as a meter's EAN code.
_SHORTENED = re.compile(r"\d[.,]\d+[eE]\+(?:1[1-9]|[2-9]\d)")
# What a spreadsheet saves in CSV for a formula that failed, such as a look-up.
_FORMULA_ERROR = re.compile(
    r"#(?:N/[ABD]|NV|(?:REF|VALUE|DIV/0|NUM|NULL|BEZUG|WERT|VERW|WAARDE|VALEUR)!|(?:NAME|NAAM|NOM)\?)"
)
_NAMES_THAT_GROUP = (
    "connection", "feeder", "substation", "area", "contingency", "action", "portfolio",
)  # fmt: skip
"""In these columns, such an error would join rows that do not belong together."""


class Column:
    """A column reads the cells of one field of a row model.

    With `in_kilo`, the cells are in kW, kvar or kWh, and the field is in MW, Mvar or MWh.
    """

    def __init__(self, row_model: type[BaseModel], name: str, in_kilo: bool = False) -> None:
        self.in_kilo, self.groups_rows = in_kilo, name in _NAMES_THAT_GROUP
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
        self.choices = set(_choices(field.annotation))
        self.is_day = date in kinds
        self.is_clock_time = name.endswith("_time")
        self.is_flag = bool in kinds

    def read(self, cells: list[Any], notation: Notation, guessed: bool) -> list[Any]:
        """Return each cell's value, or an `Unreadable`. Text that repeats is converted once."""
        kinds = set(map(type, cells))
        texts = set(cells) if kinds == {str} else {cell for cell in cells if isinstance(cell, str)}
        known: dict[Any, Any] = (
            self._plain_numbers(texts, notation) if self.is_number and texts else {}
        )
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
        given = map(thousandth, numbers.values()) if self.in_kilo else numbers.values()
        try:
            values = self.list_adapter.validate_python(list(given))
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
            return self.adapter.validate_python(thousandth(cell) if self.in_kilo else cell)
        except ValidationError as error:
            scale = "divided by 1,000, the value " if self.in_kilo else ""
            return Unreadable(scale + explain(error.errors()[0]))
        except ValueError as error:
            return Unreadable(str(error))

    def _text(self, cell: Any, guessed: bool) -> str:
        if self.is_day and isinstance(cell, date):
            return cell.isoformat()
        if self.is_clock_time and isinstance(cell, time | timedelta):  # The latter is 24:00.
            return str(cell).replace("1 day, 0:", "24:")
        if isinstance(cell, bool) or not isinstance(cell, str | int | float):
            raise ValueError(f"{quote(str(cell))} is not text; format the cell as text")
        if _SHORTENED.fullmatch(str(cell)):
            raise ValueError(
                f"{quote(cell)} is a long number that has lost digits: format the column as "
                "text, and enter it again"
            )
        if not isinstance(cell, str):
            return str(cell).removesuffix(".0")
        if self.groups_rows and _FORMULA_ERROR.fullmatch(cell.strip()):
            raise ValueError(f"the cell holds the error {cell.strip()}")
        text = unescape(unicodedata.normalize("NFC", cell.strip()))
        if guessed and not is_certain(text):
            raise ValueError(code_page_advice(text))
        if not self.choices:
            return text
        joined = re.sub(r"[\s-]+", "_", text.casefold())  # as in "Out of service"
        return joined if joined in self.choices else text.casefold()


def _choices(annotation: Any) -> Iterator[Any]:
    """Yield the values of the literals under an annotation's unions and constraints."""
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else _choices(argument)


def _flag(cell: object) -> bool:
    word = re.sub(r"[.,]0+$", "", str(cell).strip().casefold())
    if word not in _TRUE + _FALSE:
        raise ValueError(f"should be true or false, not {quote(str(cell))}")
    return word in _TRUE


def cell_faults(name: str, row_numbers: Sequence[int], values: Sequence[Any]) -> Iterator[Fault]:
    """Yield a fault for each value of a column that could not be read."""
    if Unreadable in set(map(type, values)):
        for number, value in zip(row_numbers, values, strict=True):
            if isinstance(value, Unreadable):
                yield Fault(row=number, column=name, message=value.reason)


column_of = cache(Column)
