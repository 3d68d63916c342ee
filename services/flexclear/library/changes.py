"""The outages and switch states that a what-if adds to a day."""

import re
from collections.abc import Iterable, Iterator

from flexclear.core.errors import Fault, InputError, quote, validated
from flexclear.core.grid.switching import State, Switchable, Switching
from flexclear.core.model import Index, Model
from flexclear.core.tables import Table, read_table
from flexclear.core.tables.synonyms import DayColumns
from flexclear.core.time import Period
from flexclear.flex.engine.case import GridDay

Outage = str | tuple[str, int]
"""An element is named as in `"line 3"` or `("line", 3)`."""


class Change(Model):
    """The state of one element: all day, in one period, or up to `to_period`."""

    element: Switchable
    index: Index
    state: State = "out_of_service"
    period: Period | None = None
    to_period: Period | None = None

    def rows(self, period_count: int) -> Iterator[Switching]:
        last = self.to_period or self.period or period_count
        for period in range(self.period or 1, last + 1):
            yield Switching(period=period, element=self.element, index=self.index, state=self.state)


def read_outages(outages: Iterable[Outage], day: GridDay) -> list[Switching]:
    """Take each of these elements out of service for the whole day."""
    rows: list[Switching] = []
    for outage in outages:
        name = " ".join(map(str, outage)) if isinstance(outage, tuple | list) else str(outage)
        if not (parts := re.fullmatch(r"\s*(\w+)[\s:]+(\d{1,10})\s*", name.lower())):
            message = f"should name a table and an index, such as 'line 3', not {quote(name)}"
            raise InputError(Fault(field="outages", message=message))
        change = validated(Change, {"element": parts[1], "index": int(parts[2])})
        for _, message in _problems(change, day):
            raise InputError(Fault(field="outages", message=message))
        rows += change.rows(day.horizon.period_count)
    return rows


def read_changes(content: bytes, day: GridDay) -> list[Switching]:
    """Read a table of changes. A later row overrides an earlier one."""

    def faults(table: Table[Change]) -> Iterator[Fault]:
        for row, change in zip(table.row_numbers, table.rows, strict=True):
            for column, message in _problems(change, day):
                yield Fault(row=row, column=column, message=message)

    changes = read_table(content, Change, None, faults, DayColumns(day.horizon)).rows
    return [row for change in changes for row in change.rows(day.horizon.period_count)]


def _problems(change: Change, day: GridDay) -> Iterator[tuple[str, str]]:
    """Yield the column and the message of each thing that is wrong with a change."""
    if change.index not in day.grid.table(change.element).rows:
        yield "index", f"the grid has no {change.element} {change.index}"
    for column, period in (("period", change.period), ("to_period", change.to_period)):
        if period and period > day.horizon.period_count:
            yield column, day.horizon.lacks(period)
    if change.period and change.to_period and change.to_period < change.period:
        yield "to_period", "should not be before period"
