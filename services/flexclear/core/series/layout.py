"""The rows, titles and times of a table, whichever way it is laid out."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from flexclear.core.errors import Fault, quote
from flexclear.core.series.series_format import StampSide
from flexclear.core.series.units import parse_unit, unit_in
from flexclear.core.stamps import Stamp, TimeOfDay, parse_stamp
from flexclear.core.tables.cells import Row, Unreadable, is_blank
from flexclear.core.tables.numbers import looks_numeric

SAMPLE_ROWS = 300
# As a spreadsheet saves an error, or a date that is too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#[A-Z/0]+[!?]|#N/?[ABDV]")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")

When = tuple[Stamp, int | None]
"""A row has a date or time, and the number of its period if that stands for the time."""


@dataclass(frozen=True)
class Layout:
    """A layout has a row for each time or day, and says how a row's time is read."""

    titles: list[str]
    rows: Sequence[Row]
    times: list[When]
    time_columns: tuple[int, ...]
    """The first of these has the date."""
    time_title: str
    around: str
    """This is the text above and below the table."""
    above: Sequence[Row] = ()
    """These rows stand above the values, and include the titles."""
    when: Callable[[Sequence[Any]], When | None] = lambda _: None
    """This reads a row's time. It gives None without a date, and an error for a wrong hour."""
    side: StampSide | None = None
    """The title of the times says that they mark this side of their intervals."""
    has_lengths: bool = False
    """A column gives the rows' lengths, so that their times may still be starts or ends."""
    other_times: bool = False
    """This says whether a further column holds times that are not these intervals' ends."""
    periods: Mapping[int, TimeOfDay | int] = field(default_factory=dict)
    """Where each row is a day, these columns hold its periods."""
    part: tuple[int, int | None] = (0, None)
    """Of tables side by side, this one has the sheet's columns from the first to the second."""

    @property
    def title_rows(self) -> list[Sequence[Any]]:
        """Return the rows above the values, other than the one of titles."""
        return [cells for _, cells in self.above if texts_of(cells) != self.titles]

    def undated_faults(self, others: Iterable[Row], last_dated: int) -> Iterator[Fault]:
        """Yield a fault for each row without a date that is no heading, comment or footer."""
        heads, column = {_without_dates(cells) for _, cells in self.above}, self.time_columns[0]
        title = cell_at(self.titles, column) or None
        for number, cells in others:
            cell = cell_at(cells, column) or ""
            is_error = _is_error(cell, cells)
            if _without_dates(cells) in heads or (str(cells[0]).startswith("#") and not is_error):
                continue
            if number < last_dated or str(cell).strip()[:1].isdigit() or is_error:
                yield Fault(row=number, column=title, message=_not_a_time(cell))


def cell_at(cells: Sequence[Any], at: int) -> Any:
    return cells[at] if at < len(cells) else None


def text_of(rows: Sequence[Row]) -> str:
    return "\n".join(
        " ".join(str(cell) for cell in cells if not is_blank(cell)) for _, cells in rows
    )


def texts_of(cells: Sequence[Any]) -> list[str]:
    return ["" if is_blank(cell) else " ".join(str(cell).split()) for cell in cells]


def on_day(day: Stamp, found: TimeOfDay | int) -> When:
    return (day, found) if isinstance(found, int) else (replace(day, **vars(found)), None)


def titles_above(rows: list[Row], first: int) -> list[str]:
    """Return the titles above the values, joined with a row of units if there is one."""

    def texts(at: int) -> list[str]:
        return texts_of(rows[at][1])

    above = [at for at in range(first) if any(texts(at)[1:])][-2:]
    if not above:
        return []
    last = texts(above[-1])
    units = [unit_in(text) or text.strip("[]()") for text in last]
    upper = texts(above[0])
    is_header = len(above) == 2 and len(upper) >= len(last) and not any(map(parse_stamp, upper))
    only_units = all(parse_unit(text.strip("[]()")) or text in ("", "-") for text in last[1:])
    if is_header and (only_units or (any(map(parse_unit, units)) and upper[0] and not last[0])):
        pairs = ((title, cell_at(units, at)) for at, title in enumerate(upper))
        return [
            f"{title} [{unit}]" if unit not in (None, "", "-") else title for title, unit in pairs
        ]
    return last


def _without_dates(cells: Sequence[Any]) -> str:
    """Headings that come again for each day or month differ only in their dates."""
    return _DATE.sub("", " ".join(filter(None, texts_of(cells))))


def _is_error(cell: object, cells: Sequence[Any]) -> bool:
    """Say whether a row with values has lost its time, and so is neither a comment nor a footer."""
    lost = isinstance(cell, Unreadable) or _SPREADSHEET_ERROR.fullmatch(str(cell))
    return bool(lost) and any(map(looks_numeric, cells))


def _not_a_time(cell: object) -> str:
    return cell.reason if isinstance(cell, Unreadable) else f"{quote(cell)} is not a date or time"
