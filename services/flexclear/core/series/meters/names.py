"""The ids that a file gives for a meter, in a cell, in a column's title or above the table."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from flexclear.core.series.column_titles import id_rank, is_unit_title
from flexclear.core.series.layout import cell_at
from flexclear.core.series.meters.registers import without_flow
from flexclear.core.stamps import parse_stamp
from flexclear.core.tables.cells import Unreadable, is_blank
from flexclear.core.tables.columns import column_of
from flexclear.core.tables.ids import Named
from flexclear.core.tables.numbers import Notation

IsKnown = Callable[[str], bool]

# Metering points have long codes, often after the letters of their country.
_CODE = re.compile(r"(?<![\w.,])(?:[A-Z]{2}\d{3}[0-9A-Z]{9,}|\d{9,})(?![\w.,])")
_UNIT = re.compile(r"(?i)(?:[ _:,/]+|(?=[(\[]))(?:p[ _])?[(\[]?(?:in )?(?:[km] ?)?wh?[)\]]?$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09", "()")
_SEPARATOR = re.compile(r" - |: |[()\[\]|]")
_SHORTEST_UNLABELLED = 4


def id_in(cell: object, guessed_encoding: bool = False) -> str:
    """Return a cell's id, or nothing if it is empty. A damaged one raises a `ValueError`."""
    if is_blank(cell) or cell == "-":
        return ""
    text = re.sub(r'^="?([^"]*)"?$', r"\1", cell.strip()) if isinstance(cell, str) else cell
    if text == "":
        return ""
    [name] = column_of(Named, "connection").read([text], Notation(), guessed_encoding)
    if isinstance(name, Unreadable):
        raise ValueError(name.reason)
    return re.sub(r"^(\d+)\.0$", r"\1", name)  # as a table of numbers saves a whole one


def id_or_nothing(cell: object) -> str:
    try:
        return id_in(cell)
    except ValueError:
        return ""


def bare_title(title: str) -> str:
    """Return a title without the unit at its end."""
    return id_or_nothing(_UNIT.sub("", title.translate(_WIDE_BRACKETS)))


def names_in_title(title: str, is_known: IsKnown) -> tuple[str, ...]:
    """Return the meter that a column's title names: a known one, or a metering point's code."""
    bare = bare_title(title)
    whole = (title, bare, without_flow(bare))
    known = [name for name in whole if name and is_known(name)][:1]
    return best_first([*known, *_names_in_text(title, is_known)], is_known)


def names_above(rows: Sequence[Sequence[Any]], is_known: IsKnown) -> tuple[str, ...]:
    """Return the ids in title rows: beside or under a label such as EAN, known, or long codes."""
    labelled: list[tuple[int, str]] = []
    others: list[str] = []
    for cells, below in zip(rows, [*rows[1:], ()], strict=False):
        are_several = sum(not is_blank(cell) for cell in cells) > 2 or any(
            map(is_unit_title, cells)
        )
        has_titles = are_several and not any(re.search(r"\d{4}", str(cell)) for cell in cells)
        for at, cell in enumerate(cells):
            label, _, rest = str(cell).partition(":")
            if (rank := id_rank(label)) is not None:
                value = rest.strip() or (
                    cell_at(below, at) if has_titles else cell_at(cells, at + 1)
                )
                if (name := id_or_nothing(value)) and id_rank(name) is None:
                    labelled.append((rank, name))
            elif not is_blank(cell) and not parse_stamp(cell):
                others += _names_in_text(id_or_nothing(cell), is_known)
    return best_first(
        [*(name for _, name in sorted(labelled, key=lambda pair: pair[0])), *others], is_known
    )


def best_first(names: Iterable[str], is_known: IsKnown) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(filter(None, names)))
    return tuple(
        sorted(distinct, key=lambda name: not is_known(name)) if distinct[1:] else distinct
    )


def _names_in_text(text: str, is_known: IsKnown) -> Iterator[str]:
    yield from _CODE.findall(text)
    for part in dict.fromkeys([text, *map(str.strip, _SEPARATOR.split(text)), *text.split()]):
        if len(part) >= _SHORTEST_UNLABELLED and is_known(part):
            yield part
