"""Finding the tables of values over time in a file, also where two stand side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from flexclear.core.errors import InputError, quote
from flexclear.core.series import down, words
from flexclear.core.series.across import across, periods_across
from flexclear.core.series.day_headings import with_every_date
from flexclear.core.series.first_row import first_dated
from flexclear.core.series.json_lists import only_list
from flexclear.core.series.layout import SAMPLE_ROWS, Layout, cell_at, titles_above
from flexclear.core.series.words import plain
from flexclear.core.stamps import DAY, Stamp, parse_stamp
from flexclear.core.tables.cells import MAX_COLUMNS, Row, Sheet, TableFormat, is_blank
from flexclear.core.tables.numbers import looks_numeric
from flexclear.core.tables.sources import read_sheets

_ZONE_DIFFERENCES = 2
"""The same times in two zones differ by one of so many amounts, in summer and in winter."""


def find_tables(
    content: bytes, form: TableFormat, max_columns: int = MAX_COLUMNS
) -> tuple[Sheet, list[Layout]]:
    """Return the one sheet that has times, and the layout of each of its tables."""
    sheets = read_sheets(content, form, _row_score, max_columns, only_list)
    if any(len(cells) > max_columns for sheet in sheets for _, cells in sheet.rows):
        raise InputError(f"a table may have at most {max_columns:,} columns")
    sheets = [replace(sheet, rows=with_every_date(sheet.rows)) for sheet in sheets]
    found = [(sheet, layouts) for sheet in sheets if (layouts := _layouts(sheet.rows))]
    if not found and sheets[0].is_json:
        raise InputError("JSON is read only as a list of objects with a time: download CSV instead")
    if not found:
        raise InputError(
            "no times were found: expected a time column, or a date and an hour column"
        )
    if len(found) > 1:
        listed = ", ".join(quote(sheet.name) for sheet, _ in found)
        raise InputError(f"the sheets {listed} all hold a series: set sheet to one of them")
    return found[0]


def part_of(rows: Sequence[Row], part: tuple[int, int | None]) -> list[Row]:
    """Return the rows of one of several tables that stand side by side."""
    if part == (0, None):
        return list(rows)
    parts = ((number, cells[slice(*part)]) for number, cells in rows)
    return [(number, cells) for number, cells in parts if not all(map(is_blank, cells))]


def _row_score(cells: Sequence[Any]) -> int:
    """Say whether a row, split into these cells, could be part of a series."""
    cells = cells[:MAX_COLUMNS]
    if len(cells) < 2:
        return 0
    if down.date_parts(cells) or periods_across(cells) or cells[0] == "MARGINALPDBC":
        return 2
    if any(map(parse_stamp, cells[:8])):
        # A title row may have a date among its words, and a row of values has a number too.
        return 1 + any(looks_numeric(cell) and not parse_stamp(cell) for cell in cells)
    return bool(down.named_time(cells))


def _layouts(rows: list[Row]) -> list[Layout]:
    if len(firsts := _first_columns(rows)) < 2:
        return [found] if (found := _layout(rows)) else []
    parts = [*pairwise(firsts), (firsts[-1], None)]
    return [replace(found, part=part) for part in parts if (found := _layout(part_of(rows, part)))]


def _layout(rows: list[Row]) -> Layout | None:
    if rows and str(cell_at(rows[0][1], 0)).startswith(
        "MARGINALPDBC"
    ):  # OMIE's file without titles
        titles = ["year", "month", "day", "period", "Portugal (EUR/MWh)", "España (EUR/MWh)"]
        rows = [(0, ["OMIE"]), (1, titles), *(row for row in rows if len(row[1]) > 2)]
    for at, (_, cells) in enumerate(rows[:SAMPLE_ROWS]):
        if periods := periods_across(cells):
            return across(rows, at, periods)
        if parts := down.date_parts(cells):
            stamped = down.with_stamps(rows)
            if stamped and any(when.seconds for when, _ in stamped.times):
                return stamped
            return down.with_date_parts(rows, at + 1, parts)
    return down.with_stamps(rows) or down.with_numeric_times(rows)


def _first_columns(rows: list[Row]) -> list[int]:
    """Return the column at which each table begins.

    A further table has times after the values of the one before, and values after those times.
    Its times have the first table's title, or they are other times.
    """
    if not (found := first_dated(rows)):
        return [0]
    titles, sample = (
        titles_above(rows, found[0]),
        [row[1] for row in rows[found[0] :][:SAMPLE_ROWS]],
    )
    dated = [at for at, cell in enumerate(sample[0][:MAX_COLUMNS]) if _is_written_time(cell)]
    width = min(max(map(len, sample)), MAX_COLUMNS)

    def has_values(first: int, after: int) -> bool:
        return any(looks_numeric(cell) for cells in sample for cell in cells[first + 1 : after])

    def name(at: int) -> str:
        return re.sub(r"[\d ]", "", plain(cell_at(titles, at) or ""))

    firsts = [0]
    for before, at in pairwise(dated):
        after = next((later for later in range(at + 1, width) if later not in dated), width)
        following = next((later for later in dated if later > after), width)
        if not (has_values(before, at) and has_values(after - 1, following)):
            continue
        title = plain(cell_at(titles, at) or "")
        is_aside = words.END_TITLE.search(title) or words.BOOKKEEPING_TITLE.search(title)
        if (name(at) and name(at) == name(dated[0])) or (
            not is_aside and _are_other_times(sample, dated[0], at)
        ):
            firsts.append(at)
    return firsts


def _is_written_time(cell: object) -> bool:
    """An id of eight digits can look like a date, and starts no table."""
    return bool(parse_stamp(cell)) and not str(cell).isdigit()


def _are_other_times(sample: Sequence[Sequence[Any]], first: int, second: int) -> bool:
    """Say whether a column has times of its own, and not the first's date or those in a zone."""
    pairs = [[parse_stamp(cell_at(cells, at)) for at in (first, second)] for cells in sample]
    seconds = [other for _, other in pairs if other]
    if len(set(seconds)) < max(0.9 * len(seconds), 2):
        return False
    differences = {
        _rough_seconds(own) - _rough_seconds(other) for own, other in pairs if own and other
    }
    in_day = {difference % DAY for difference in differences}
    is_near = any(abs(difference) < DAY for difference in differences)
    return len(in_day) > _ZONE_DIFFERENCES or not is_near or len(seconds) < 0.8 * len(pairs)


def _rough_seconds(when: Stamp) -> int:
    """Count seconds as if every month had 31 days, which is enough to compare two times."""
    return ((when.year * 12 + when.month) * 31 + when.day) * DAY + (when.seconds or 0)
