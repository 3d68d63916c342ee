"""The series in a table: each column of numbers, for each zone or name that the rows list."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.series.across import by_period
from flexclear.core.series.amounts import is_amount, notation_of, number_in, shifted_rows
from flexclear.core.series.choice import Candidate
from flexclear.core.series.clock import RowStamp
from flexclear.core.series.column_titles import are_codes, id_rank, is_detail_title, is_unit_title
from flexclear.core.series.cut_files import cut_notes
from flexclear.core.series.intervals import to_series
from flexclear.core.series.layout import Layout, cell_at
from flexclear.core.series.marks import is_gap
from flexclear.core.series.publishers import clock_of, publisher_of
from flexclear.core.series.series import Series
from flexclear.core.series.series_format import SeriesFormat
from flexclear.core.series.sheets import find_tables
from flexclear.core.series.units import lone_watts, parse_unit, unit_above, unit_in, unit_of_cell
from flexclear.core.series.words import plain
from flexclear.core.tables.cells import Sheet, is_blank

_MOST_GROUPS = 500


def table_candidates(content: bytes, form: SeriesFormat) -> list[Candidate]:
    sheet, layouts = find_tables(content, form)
    cut = cut_notes(sheet.rows, content) if sheet.delimiter else []
    tables = [list(_Table(sheet, by_period(layout), form, cut).candidates()) for layout in layouts]
    names = Counter(name for table in tables for name in {found.name for found in table})
    return [
        replace(found, name=f"{found.name} | table {number}") if names[found.name] > 1 else found
        for number, table in enumerate(tables, 1)
        for found in table
    ]


class _Table:
    def __init__(self, sheet: Sheet, layout: Layout, form: SeriesFormat, notes: list[str]) -> None:
        self.layout, self.form, self.notes_of_file = layout, form, notes
        if not layout.rows:
            raise InputError("the table has no values under its titles")
        width = max(len(cells) for _, cells in layout.rows)
        self.cells = {
            at: [cell_at(cells, at) for _, cells in layout.rows]
            for at in range(width)
            if at not in layout.time_columns
        }
        refuse(shifted_rows(sheet, layout, layout.rows))
        self.numeric, self.textual = self._classify()
        self.guessed_encoding = sheet.guessed_encoding and not publisher_of(layout).is_western
        self.notation = notation_of(sheet, layout, form, [self.cells[at] for at in self.numeric])

    def candidates(self) -> Iterator[Candidate]:
        groups = self._groups()
        for at in self.numeric:
            for label, rows in groups.items():
                yield Candidate(
                    name=" | ".join([self._title(at), *filter(None, label)]),
                    unit=self._unit(at, rows),
                    read=partial(self._read, at, rows),
                    secondary=any(part.startswith("Sequence ") for part in label),
                    empty=all(is_gap(self.cells[at][row]) for row in rows),
                    guessed_encoding=self.guessed_encoding,
                )

    def _title(self, at: int) -> str:
        return cell_at(self.layout.titles, at) or f"column {at + 1}"

    def _classify(self) -> tuple[list[int], list[int]]:
        numeric, textual = [], []
        for at, cells in self.cells.items():
            given = [cell for cell in cells[:: len(cells) // 500 + 1] if not is_gap(cell)]
            given = given or [cell for cell in set(map(str, cells)) if not is_gap(cell)]
            is_counter = at == 0 and self.layout.titles and not self.layout.titles[0]
            is_named_id = id_rank(self._title(at)) is not None or are_codes(given)
            is_id = is_named_id and len(set(map(str, given))) <= max(1, len(given) // 2)
            if given and (is_id or 2 * sum(map(is_amount, given)) < len(given)):
                textual.append(at)
            elif (
                (given or cell_at(self.layout.titles, at))
                and not is_counter
                and not is_detail_title(self._title(at))
            ):
                numeric.append(at)
        return numeric, textual

    def _groups(self) -> dict[tuple[str, ...], list[int]]:
        """Group the rows by the text columns that tell apart rows with the same time."""
        keys: list[Any] = list(self.layout.times)
        labels: list[tuple[str, ...]] = [()] * len(keys)
        clock_changes = 12 * (len({when.year for when, _ in self.layout.times}))
        for at in self.textual:
            texts = [self._label(at, cell) for cell in self.cells[at]]
            split = list(zip(keys, texts, strict=True))
            repeats = len(set(split)) - len(set(keys))
            names_series = re.search("sequence|^type$|register", plain(self._title(at)))
            rare = repeats <= min(clock_changes, len(keys) // 10) and not names_series
            if repeats and not rare and len(set(texts)) <= _MOST_GROUPS:
                keys, labels = split, [(*old, new) for old, new in zip(labels, texts, strict=True)]
        groups = defaultdict(list)
        for row, label in enumerate(labels):
            groups[label].append(row)
        return groups

    def _label(self, at: int, cell: object) -> str:
        """ENTSO-E's first or only auction has no label, and its others are Sequence 2 and so on."""
        text = "" if is_blank(cell) else str(cell).strip()
        if plain(self._title(at)) != "sequence":
            return text
        number = re.search(r"\d+", text)
        return f"Sequence {number[0]}" if number and number[0] != "1" else ""

    def _unit(self, at: int, rows: Sequence[int]) -> str | None:
        """Find a column's unit in its title, in a legend, in another column or above the table."""
        title = self._title(at)
        legend = re.search(rf"^{re.escape(title)}: .*", self.layout.around, re.MULTILINE)
        unit = unit_in(title) or (unit_in(legend[0]) if legend else None)
        for other in self.textual:
            name = plain(self._title(other))
            found = Counter(
                str(self.cells[other][row]).strip()
                for row in rows
                if not is_gap(self.cells[other][row])
            )
            has_units = is_unit_title(name) or all(
                len(text) > 1 and unit_of_cell(text) for text in found
            )
            if has_units and not unit and found:
                found = Counter({text.lower(): text for text in found}.values())
                unit = "" if len(found) > 1 else next(iter(found))
            elif name == "currency" and unit and unit.lower().startswith("currency/") and found:
                unit = "" if len(found) > 1 else f"{next(iter(found))}/{unit.partition('/')[2]}"
            if unit == "":
                message = f"the rows mix {', '.join(sorted(found))}"
                raise InputError(Fault(column=self._title(other), message=message))
        unit = unit or self._unit_in_labels(rows) or self._unit_around(at)
        return unit or (lone_watts(title) if len(self.numeric) == 1 else None)

    def _unit_in_labels(self, rows: Sequence[int]) -> str | None:
        """Find a unit in a text that all these rows have, such as `Active Import (kW)`."""
        shared = [{str(self.cells[other][row]) for row in rows} for other in self.textual]
        found = (unit_in(texts.pop()) for texts in shared if len(texts) == 1)
        return next((unit for unit in found if unit and parse_unit(unit)), None)

    def _unit_around(self, at: int) -> str | None:
        """A unit above the table holds for every column, unless some have units of their own."""
        is_alone = len(self.numeric) == 1
        if not is_alone and any(unit_in(self._title(other)) for other in self.numeric):
            return None
        corner = [[self._title(other)] for other in self.layout.time_columns[:1]]
        lines = [[line] for line in self.layout.around.splitlines()] if is_alone else []
        return unit_above([*self.layout.title_rows, *corner], at) or (
            None if self.layout.title_rows else unit_above(lines)
        )

    def _read(self, at: int, rows: Sequence[int], notes: list[str]) -> Series:
        stamps = [RowStamp(self.layout.rows[row][0], *self.layout.times[row]) for row in rows]
        values, faults = [], []
        for row, stamp in zip(rows, stamps, strict=True):
            try:
                values.append(number_in(self.cells[at][row], self.notation))
            except ValueError as error:
                faults.append(Fault(row=stamp.row, column=self._title(at), message=str(error)))
        refuse(faults)
        notes += self.notes_of_file
        return to_series(stamps, np.array(values), clock_of(self.layout, self.form, notes), notes)
