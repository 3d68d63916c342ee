"""Numbers as they are written in different countries."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import chain, filterfalse

from flexclear.core.errors import quote
from flexclear.core.tables.cells import Sheet, TableFormat

_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_SPACED = re.compile(rf"[+-]?\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d+)?", re.ASCII)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", re.ASCII),
}
_PLAIN_WITH = {
    mark: re.compile(rf"[+-]?\d+(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?", re.ASCII) for mark in ".,"
}
_ONLY_WITH = {
    mark: re.compile(rf"-?(?:0[{mark}]\d+|\d+[{mark}]\d{{4,}})", re.ASCII) for mark in ".,"
}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Notation:
    """A file's notation decides only cells like 1.234, which can be read in two ways."""

    decimal: str | None = None
    groups_thousands: bool = False

    @classmethod
    def of(cls, sheet: Sheet, form: TableFormat, columns: Iterable[Iterable[object]]) -> "Notation":
        """Take the notation that the user states, or else the one that these columns show."""
        if form.decimal:
            return cls({"point": ".", "comma": ","}[form.decimal], groups_thousands=True)
        texts = {cell for cell in chain(*columns) if isinstance(cell, str)}
        return cls._detect(texts, sheet.decimal)

    @classmethod
    def _detect(cls, cells: Collection[str], default: str | None) -> "Notation":
        """Learn from the cells that can be read one way only."""
        marks: set[str] = set()
        grouped = False
        for mark, pattern in _ONLY_WITH.items():  # most cells of a large file, at little cost
            if len(others := list(filterfalse(pattern.fullmatch, cells))) < len(cells):
                marks.add(mark)
            cells = others
        for cell in map(_bare, cells):
            if _EITHER.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
            elif found := [mark for mark in ".," if _GROUPED[mark].fullmatch(cell)]:
                marks.update(found)
                grouped = True
        if len(marks) == 1:
            return cls(marks.pop(), grouped)
        return cls(None if marks else default)

    def parse(self, cell: str) -> float:
        text = _bare(cell)
        if _EITHER.fullmatch(text):
            return self._parse_either(text)
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        for mark, pattern in _GROUPED.items():
            if pattern.fullmatch(text):
                return float(text.replace(_OTHER[mark], "").replace(",", "."))
        raise ValueError(f"{quote(cell)} is not a number")

    def parse_plain(self, cells: Iterable[str]) -> dict[str, float]:
        """Parse at once all cells that have only digits and the file's own decimal mark."""
        if self.decimal is None:
            return {}
        plain = list(filter(_PLAIN_WITH[self.decimal].fullmatch, cells))
        pointed = plain if self.decimal == "." else [text.replace(",", ".") for text in plain]
        return {text: value + 0.0 for text, value in zip(plain, map(float, pointed), strict=True)}

    def _parse_either(self, text: str) -> float:
        fraction, whole = text.replace(",", "."), re.sub("[.,]", "", text)
        if self.decimal == text[-4]:
            return float(fraction)
        if self.decimal and self.groups_thousands:
            return float(whole)
        raise ValueError(
            f"{quote(text)} could be {fraction} or {whole}: set decimal to point or comma"
        )


def thousandth(value: float) -> float:
    """Move the decimal point three places, which gives the float of the same figure in MW.

    Dividing would not: 4.1 / 1000 is not 0.0041. What is no finite number is left to be refused.
    """
    if isinstance(value, bool) or (isinstance(value, float) and not math.isfinite(value)):
        return value
    digits, _, exponent = repr(value).partition("e")
    return float(f"{digits}e{int(exponent or 0) - 3}")


def looks_numeric(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    return any(pattern.fullmatch(_bare(cell)) for pattern in (_PLAIN, *_GROUPED.values()))


def _bare(cell: str) -> str:
    text = cell.strip().replace("\u2212", "-")
    return re.sub(_SPACES, "", text) if _SPACED.fullmatch(text) else text
