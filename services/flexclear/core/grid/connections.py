"""A DSO's own names for places in its grid: connections, and the areas that they form."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from pydantic import BaseModel, field_validator

from flexclear.core.errors import Fault, InputError, faults_in_row, quote, refuse
from flexclear.core.grid.elements import INJECTION_SIGN, Element
from flexclear.core.grid.model import Grid
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables import DayColumns, Table, TableFormat, read_table, scan_table
from flexclear.core.tables.ids import (
    ConnectionId,
    ean_problem,
    known_id,
    unknown_connection,
)
from flexclear.core.time import Horizon

MAX_CONNECTION_ROWS = 250_000
MAX_AREA_ROWS = 500_000
AREA_COLUMNS = ("feeder", "substation", "area")

_UUID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)

_ElementBuses = Mapping[tuple[str | None, int | None], int]
_Problem = tuple[str, str]
"""A problem has a column and a message."""


class ConnectionRow(Model):
    """A meter point with one of its elements, or with only its bus if it has none of its own."""

    connection: ConnectionId
    """Any text. An id of exactly 18 digits is an EAN, whose check digit is tested."""
    element: Element | None = None
    index: Index | None = None
    bus: Index | None = None
    """Needed only without an element."""
    feeder: Label | None = None
    """An area that the connection is in. So are `substation` and `area`."""
    substation: Label | None = None
    area: Label | None = None


class ConnectionLine(ConnectionRow):
    """A row of a file of connections, which may name its element as the CGMES model does."""

    mrid: Label | None = None
    """The element's mRID, in place of `element` and `index`."""


class AreaRow(Model):
    """One member of an area: a connection, or an element with its index."""

    area: Label
    connection: ConnectionId | None = None
    element: Element | None = None
    index: Index | None = None


class Connections(Model):
    """A grid's connections and areas. They are sorted, so a file's order leaves no trace."""

    connections: list[ConnectionRow] = []  # noqa: RUF012 (pydantic copies defaults)
    """Every row has its bus."""
    areas: list[AreaRow] = []  # noqa: RUF012
    """The connections' own rows may name more areas."""

    @field_validator("connections", "areas")
    @classmethod
    def _sorted(cls, rows: list[Any]) -> list[Any]:
        return sorted(rows, key=_sort_key)

    @field_validator("connections")
    @classmethod
    def _have_buses(cls, rows: list[ConnectionRow]) -> list[ConnectionRow]:
        for row in rows:
            if row.bus is None:
                raise ValueError(f"the connection {quote(row.connection)} needs its bus")
        return rows

    def bus_of(self, connection: str) -> int | None:
        return self._buses.get(connection)

    def members(self) -> dict[str, list[AreaRow]]:
        """Return the members of every area, also of those that the connections' rows name."""
        members = defaultdict(set)
        for member in self.areas:
            members[member.area].add(member)
        for row in self.connections:
            for area in filter(None, (row.feeder, row.substation, row.area)):
                members[area].add(AreaRow(area=area, connection=row.connection))
        return {area: sorted(members[area], key=_sort_key) for area in sorted(members)}

    def day_columns(self, horizon: Horizon) -> DayColumns:
        """Return what lets a table of this day name connections."""
        return DayColumns(horizon, self._buses, self._own_elements)

    @cached_property
    def _buses(self) -> dict[str, int]:
        return {row.connection: row.bus for row in self.connections if row.bus is not None}

    @cached_property
    def _own_elements(self) -> dict[str, tuple[str, int]]:
        links = [
            (row.connection, (row.element, row.index))
            for row in self.connections
            if row.element and row.index is not None
        ]
        element_counts = Counter(connection for connection, _ in links)
        connection_counts = Counter(element for _, element in links)
        return {
            connection: element
            for connection, element in links
            if element_counts[connection] == connection_counts[element] == 1
        }


def read_connections(
    content: bytes, grid: Grid, form: TableFormat | None = None
) -> list[ConnectionRow]:
    """Read and check a table of connections. The rows come back sorted, each with its bus."""
    buses = _element_buses(grid)
    lines = scan_table(content, ConnectionLine, form, name="connection")
    _refuse_if_long(lines, MAX_CONNECTION_ROWS, "connections")
    table = _without_mrids(lines, grid)
    faults = _connection_faults(table, buses, set(grid.table("bus").rows))
    respelt = _respelt_areas(table, AREA_COLUMNS)
    refuse([*table.faults, *faults, *_names_of_two_areas(table), *respelt])
    rows = [
        row.model_copy(update={"bus": buses[row.element, row.index]}) if row.element else row
        for row in table.rows
    ]
    return sorted(rows, key=_sort_key)


def read_areas(
    content: bytes,
    grid: Grid,
    connections: Connections | Sequence[ConnectionRow],
    form: TableFormat | None = None,
) -> list[AreaRow]:
    """Read and check a table of areas. The rows come back sorted."""
    listed = connections.connections if isinstance(connections, Connections) else connections
    known, buses = {row.connection for row in listed}, _element_buses(grid)

    def faults(table: Table[AreaRow]) -> Iterator[Fault]:
        _refuse_if_long(table, MAX_AREA_ROWS, "areas")
        named = filter(None, (getattr(row, column) for row in listed for column in AREA_COLUMNS))
        yield from _respelt_areas(table, ["area"], named)
        first_rows: dict[AreaRow, int] = {}
        for number, row in zip(table.row_numbers, table.rows, strict=True):
            yield from faults_in_row(number, _member_problems(row, known, buses))
            if (first := first_rows.setdefault(row, number)) != number:
                yield Fault(row=number, column="area", message=f"row {first} says this already")

    rows = [
        row.model_copy(update={"connection": known_id(row.connection, known)})
        if row.connection
        else row
        for row in read_table(content, AreaRow, form, faults, name="area").rows
    ]
    return sorted(rows, key=_sort_key)


def _sort_key(row: BaseModel) -> list[tuple[bool, Any]]:
    return [(value is not None, value) for value in vars(row).values()]


def _element_buses(grid: Grid) -> _ElementBuses:
    return {
        (name, index): int(bus)
        for name in INJECTION_SIGN
        for index, bus in zip(grid.table(name).rows, grid.table(name).column("bus"), strict=True)
    }


def _without_mrids(lines: Table[ConnectionLine], grid: Grid) -> Table[ConnectionRow]:
    """Put the element and index that an mRID stands for in its place."""
    columns = {name: list(lines.columns[name]) for name in ConnectionRow.model_fields}
    elements = {
        _bare_mrid(mrid): (name, index)
        for name in INJECTION_SIGN
        for index, mrid in zip(
            grid.table(name).rows, grid.table(name).column("origin_id"), strict=True
        )
        if isinstance(mrid, str)
    }
    faults, kept = list(lines.faults), []
    for at, (row, mrid) in enumerate(zip(lines.row_numbers, lines.columns["mrid"], strict=True)):
        if mrid is None:
            kept.append(at)
        elif (columns["element"][at], columns["index"][at]) != (None, None):
            message = "give either mrid, or element and index"
            faults.append(Fault(row=row, column="mrid", message=message))
        elif found := elements.get(_bare_mrid(mrid)):
            columns["element"][at], columns["index"][at] = found
            kept.append(at)
        else:
            message = f"the grid has no load or generator with the mRID {quote(mrid)}"
            faults.append(Fault(row=row, column="mrid", message=message))
    columns = {name: [values[at] for at in kept] for name, values in columns.items()}
    return Table(ConnectionRow, [lines.row_numbers[at] for at in kept], columns, faults)


def _bare_mrid(mrid: str) -> str:
    """Return an mRID without RDF's prefixes, and a UUID in one case. Exports differ in both."""
    bare = mrid.removeprefix("urn:uuid:").removeprefix("#").removeprefix("_")
    return bare.lower() if _UUID.fullmatch(bare) else bare


def _refuse_if_long(table: Table[Any], limit: int, subject: str) -> None:
    if len(table.row_numbers) > limit:
        raise InputError(f"a table of {subject} may have at most {limit:,} rows")


def _connection_faults(
    table: Table[ConnectionRow], buses: _ElementBuses, known_buses: set[int]
) -> Iterator[Fault]:
    first_rows: dict[tuple[object, ...], int] = {}
    first_buses: dict[str, tuple[int | None, int]] = {}
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        name = row.connection
        if problem := ean_problem(name):
            yield Fault(row=number, column="connection", message=problem)
        if problems := list(_place_problems(row, buses, known_buses)):
            yield from faults_in_row(number, problems)
            continue
        bus = buses.get((row.element, row.index), row.bus)
        first_bus, first = first_buses.setdefault(name, (bus, number))
        if bus != first_bus:
            message = (
                f"a connection lies at one bus, but {quote(name)} is at bus {bus} here and at "
                f"bus {first_bus} in row {first}"
            )
            yield Fault(row=number, column="index" if row.element else "bus", message=message)
        elif (first := first_rows.setdefault((name, row.element, row.index), number)) != number:
            place = f"{row.element} {row.index}" if row.element else f"bus {bus}"
            message = f"{quote(name)} already has {place}, in row {first}"
            yield Fault(row=number, column="connection", message=message)


def _place_problems(
    row: ConnectionRow, buses: _ElementBuses, known_buses: set[int]
) -> Iterator[_Problem]:
    if row.element or row.index is not None:
        yield from _element_problems(row, buses)
        bus = buses.get((row.element, row.index))
        if None not in (bus, row.bus) and bus != row.bus:
            yield "bus", f"{row.element} {row.index} is at bus {bus}, not {row.bus}"
    elif row.bus is None:
        yield "element", "give element and index, or bus"
    elif row.bus not in known_buses:
        yield "bus", f"the grid has no bus {row.bus}"


def _element_problems(row: ConnectionRow | AreaRow, buses: _ElementBuses) -> Iterator[_Problem]:
    if row.element is None:
        yield "element", "a value is required with an index"
    elif row.index is None:
        yield "index", "a value is required with an element"
    elif (row.element, row.index) not in buses:
        yield "index", f"the grid has no {row.element} {row.index}"


def _member_problems(row: AreaRow, known: set[str], buses: _ElementBuses) -> Iterator[_Problem]:
    has_element = row.element is not None or row.index is not None
    if has_element == (row.connection is not None):
        yield "connection", "give either connection or element and index"
    elif row.connection is None:
        yield from _element_problems(row, buses)
    elif known_id(row.connection, known) is None:
        yield "connection", unknown_connection(row.connection, bool(known))


def _respelt_areas(
    table: Table[Any], columns: Sequence[str], earlier: Iterable[str] = ()
) -> Iterator[Fault]:
    """Yield the names that differ from an earlier one only in case or in the width of spaces.

    They would split an area, whose forecast would then go to only a part of its loads.
    """

    def letters(name: str) -> str:
        return " ".join(name.casefold().split())

    seen = set(earlier)
    first_spellings = {letters(name): name for name in sorted(seen)}
    for column in columns:
        for number, name in zip(table.row_numbers, table.columns[column], strict=True):
            if name is not None and name not in seen:
                seen.add(name)
                if (first := first_spellings.setdefault(letters(name), name)) != name:
                    message = (
                        f"{quote(name)} differs from the area {quote(first)} only in case or "
                        "spaces: spell them alike, or rename one"
                    )
                    yield Fault(row=number, column=column, message=message)


def _names_of_two_areas(table: Table[ConnectionRow]) -> Iterator[Fault]:
    """A feeder and a substation of one name would become one area, which is neither of them."""
    members: dict[str, dict[str, set[str]]] = {name: defaultdict(set) for name in AREA_COLUMNS}
    for row in table.rows:
        for column in AREA_COLUMNS:
            if area := getattr(row, column):
                members[column][area].add(row.connection)
    for area, connections in members["feeder"].items():
        if members["substation"].get(area, connections) != connections:
            number = table.row_numbers[table.columns["feeder"].index(area)]
            message = f"{quote(area)} is also a substation with other connections: rename one"
            yield Fault(row=number, column="feeder", message=message)
