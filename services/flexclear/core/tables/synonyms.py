"""Columns that stand for others in a table of a day: time stamps, kW and connections."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any

from pydantic import BaseModel

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.local_times import StampReader
from flexclear.core.tables.body import Body
from flexclear.core.tables.cells import Unreadable, is_blank
from flexclear.core.tables.columns import column_of
from flexclear.core.tables.ids import Named, known_id, unknown_connection
from flexclear.core.tables.numbers import Notation
from flexclear.core.time import Horizon

# A price per MWh or a ratio per MW is no amount, and does not scale like one.
_MEGA_UNIT = re.compile(r"(?:^|(?<=_))(?<!per_)m(?=(?:w|var|wh)$)")


@dataclass(frozen=True)
class DayColumns:
    """This is what it takes to read the synonym columns of a day's table."""

    horizon: Horizon
    buses: Mapping[str, int] | None = None
    """Each connection has its bus here."""
    elements: Mapping[str, tuple[str, int]] | None = None
    """Each connection that has one element, and has it to itself, has its table and index here."""


KILO_UNITS = DayColumns(Horizon(day=date(2000, 1, 1), timezone="UTC"))
"""With this, a table that has no periods takes kW and kWh. Its day is never looked at."""


@dataclass(frozen=True)
class StandIn:
    """A stand-in is a synonym column that a table has."""

    name: str
    other_rows: frozenset[int]
    """These rows give the field under its own name."""

    def named_in(self, fault: Fault) -> Fault:
        is_other = fault.row in self.other_rows
        return fault if is_other else fault.model_copy(update={"column": self.name})


@cache
def synonyms_of(row_model: type[BaseModel]) -> dict[str, tuple[str, ...]]:
    """Return each synonym that a row model takes, with the fields that it stands for."""
    fields = row_model.model_fields
    synonyms: dict[str, tuple[str, ...]] = {_MEGA_UNIT.sub("k", name): (name,) for name in fields}
    if "period" in fields:
        synonyms["start"] = ("period", "day") if "day" in fields else ("period",)
    if "bus" in fields:
        synonyms["connection"] = ("bus",)
    elif "element" in fields and "index" in fields:
        synonyms["connection"] = ("element", "index")
    return {name: meant for name, meant in synonyms.items() if name not in fields}


class SynonymReader:
    """A reader puts the values of a table's synonym columns into the fields that they stand for."""

    def __init__(
        self,
        row_model: type[BaseModel],
        day: DayColumns,
        body: Body,
        cells: Mapping[str, list[Any]],
        notation: Notation,
    ) -> None:
        self.row_model, self.day, self.body = row_model, day, body
        self.cells, self.notation = cells, notation
        self.faults: list[Fault] = []

    def fill(self, columns: dict[str, list[Any]]) -> dict[str, StandIn]:
        """Fill in the columns, and return the stand-in of each field that has one."""
        stand_ins: dict[str, StandIn] = {}
        for name, fields in synonyms_of(self.row_model).items():
            if name in self.cells:
                filled = [not is_blank(cell) for cell in self.cells[name]]
                other_rows = self._other_rows(name, fields, filled)
                for field, values in zip(fields, self._values(name, fields), strict=True):
                    choices = zip(filled, values, columns[field], strict=True)
                    columns[field] = [value if given else own for given, value, own in choices]
                    stand_ins[field] = StandIn(name, other_rows)
        return stand_ins

    def _other_rows(self, name: str, fields: Sequence[str], filled: list[bool]) -> frozenset[int]:
        """Return the rows that give the fields themselves, and note those that give both forms."""
        numbers = self.body.row_numbers()
        others = frozenset(
            number
            for field in fields
            if field in self.cells
            for number, cell in zip(numbers, self.cells[field], strict=True)
            if not is_blank(cell)
        )
        both = [row for row, given in zip(numbers, filled, strict=True) if given and row in others]
        message = f"give either {name} or {' and '.join(fields)}, not both"
        if len(both) == len(numbers) > 1:
            raise InputError(Fault(row=self.body.header_row, column=name, message=message))
        self.faults += [Fault(row=row, column=name, message=message) for row in both]
        return others.difference(both)

    def _values(self, name: str, fields: Sequence[str]) -> list[list[Any]]:
        """Return a column of values for each of the fields."""
        cells, guessed = self.cells[name], self.body.sheet.guessed_encoding
        if name == "start":
            meanings = list(self._periods(cells, any_day="day" in fields))
        elif name == "connection":
            names = column_of(Named, name).read(cells, self.notation, guessed)
            meanings = [self._place(connection, "bus" in fields) for connection in names]
        else:
            return [column_of(self.row_model, fields[0], True).read(cells, self.notation, guessed)]
        return [
            column_of(self.row_model, field).read(
                [meant if isinstance(meant, Unreadable) else meant[at] for meant in meanings],
                self.notation,
                False,
            )
            for at, field in enumerate(fields)
        ]

    def _place(self, connection: str | Unreadable, as_bus: bool) -> tuple[Any, ...] | Unreadable:
        buses, elements = self.day.buses or {}, self.day.elements or {}
        if isinstance(connection, Unreadable):
            return connection
        connection = known_id(connection, buses or elements) or connection
        if connection in (buses if as_bus else elements):
            return (buses[connection],) if as_bus else elements[connection]
        if connection in buses:
            return Unreadable(
                f"the connection {quote(connection)} does not have exactly one element to itself: "
                "give element and index"
            )
        return Unreadable(unknown_connection(connection, bool(buses or elements)))

    def _periods(self, cells: list[Any], any_day: bool) -> Iterator[tuple[Any, ...] | Unreadable]:
        """Yield each stamp's period and day. A stamp that repeats is converted once."""
        horizon = self.day.horizon
        stamps = StampReader(cells, horizon.timezone, horizon.day)
        known: dict[str, tuple[Any, ...] | Unreadable] = {}
        for cell in cells:
            if (key := repr(cell)) not in known:
                try:
                    known[key] = _period(cell, stamps, horizon, any_day)
                except ValueError as error:
                    known[key] = cell if isinstance(cell, Unreadable) else Unreadable(str(error))
            yield known[key]


def _period(cell: object, stamps: StampReader, horizon: Horizon, any_day: bool) -> tuple[Any, ...]:
    start, *repeated = stamps.instants(cell)
    local = start.astimezone(stamps.zone)
    if any_day:
        horizon = horizon.model_copy(update={"day": local.date()})
    period = horizon.period_at(start)
    if not 1 <= period <= horizon.period_count or horizon.start_of(period) != start:
        raise ValueError(f"{quote(str(cell))} is not the start of a period of {horizon.label}")
    if stamps.length(cell) not in (None, timedelta(minutes=horizon.period_minutes)):
        raise ValueError(f"{quote(cell)} is not one period of {horizon.period_minutes} minutes")
    if repeated:
        raise ValueError(repeated_time(local))
    return period, horizon.day


def repeated_time(local: datetime) -> str:
    """Return the message for a time that the clocks show twice."""
    example = local.isoformat(" ", "minutes")
    return f"a clock change repeats {local:%H:%M}: give the time with its zone, as in {example}"
