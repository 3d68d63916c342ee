"""The tables that a DSO keeps beside a grid's file, for each version.

A new kind of table is one more entry in `KINDS`. Its routes, its storage and its carrying over to
later versions follow from that.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, TypeAdapter
from sqlalchemy.orm import Session

from flexclear.chassis.storage import documents
from flexclear.chassis.storage.memory import Memory
from flexclear.contracts.flex.grids import ContingencyRules
from flexclear.core.errors import Fault
from flexclear.core.grid.connections import (
    AreaRow,
    ConnectionRow,
    Connections,
    read_areas,
    read_connections,
)
from flexclear.core.grid.contingencies import (
    ActionStep,
    ContingencyStep,
    read_contingencies,
    read_switching_actions,
)
from flexclear.core.grid.controllers import (
    controller_warnings,
    read_tap_controllers,
    with_declared_controllers,
)
from flexclear.core.grid.elements import INJECTION_SIGN
from flexclear.core.grid.model import Grid, TapController
from flexclear.core.grid.own_limits import contingency_limit_warnings
from flexclear.core.grid.ratings import Rating, rated_for, read_ratings
from flexclear.core.grid.renumbering import Renumbering
from flexclear.core.tables import Table, TableFormat, read_table
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids import history
from flexclear.flex.grids.carrying import (
    carry_actions,
    carry_contingencies,
    carry_tap_controllers,
    with_new_indices,
)
from flexclear.flex.grids.tables import VersionRow

RowT = TypeVar("RowT", bound=BaseModel)

_CONNECTION_BUSES = Memory[str, dict[str, int]](most=8)


@dataclass(frozen=True)
class VersionModel:
    """This is a version's grid with its tables, which needs no session once it is loaded."""

    number: int
    grid: Grid
    tables: Mapping[str, list[Any]]

    @cached_property
    def connections(self) -> Connections:
        return Connections(connections=self.tables[CONNECTIONS.name], areas=self.tables[AREAS.name])


@dataclass(frozen=True)
class TableKind(Generic[RowT]):
    name: str
    """The API serves the table at `/grids/{grid_id}/<name>`."""
    row: type[RowT]
    example: dict[str, object]
    read: Callable[[bytes, VersionModel, TableFormat], list[RowT]]
    """This reads and checks an upload, or refuses it with all its faults."""
    carry: Callable[[Sequence[RowT], Renumbering, VersionModel], list[RowT]]
    """This translates rows into a version, and leaves out those that have no place in it. The
    model has the tables of the kinds that come before this one."""
    apply: Callable[[GridDay, list[RowT]], GridDay] | None = None
    """This puts the rows into a day, if they bear on its power flows."""
    warnings: Callable[[list[RowT], Grid], list[str]] | None = None
    """This names what an upload may hold, but was probably not meant."""

    def store(self, session: Session, rows: list[RowT]) -> str:
        return documents.store(session, self._adapter.dump_json(rows, exclude_defaults=True))

    def load(self, session: Session, document: str) -> list[RowT]:
        return self._adapter.validate_json(documents.load_bytes(session, document))

    def rows(self, session: Session, version: VersionRow) -> list[RowT]:
        stored = version.tables.get(self.name)
        return self.load(session, stored["document"]) if stored else []

    @cached_property
    def _adapter(self) -> TypeAdapter[list[RowT]]:
        return TypeAdapter(list[self.row])  # type: ignore[name-defined]


def _carry_connections(
    rows: Sequence[ConnectionRow], moved: Renumbering, model: VersionModel
) -> list[ConnectionRow]:
    """Let connections follow their elements. One whose elements have parted has no place."""
    element_buses = {
        name: dict(zip(table.rows, table.column("bus"), strict=True))
        for name in INJECTION_SIGN
        for table in [model.grid.table(name)]
    }
    placed, buses = [], defaultdict(set)
    for row in with_new_indices(rows, moved):
        if row.element and row.index is not None:
            bus: int | None = int(element_buses[row.element][row.index])
        else:
            bus = None if row.bus is None else moved.index("bus", row.bus)
        if bus is not None:
            placed.append(row if bus == row.bus else row.model_copy(update={"bus": bus}))
            buses[row.connection].add(bus)
    return [row for row in placed if len(buses[row.connection]) == 1]


def _carry_areas(rows: Sequence[AreaRow], moved: Renumbering, model: VersionModel) -> list[AreaRow]:
    known = {None, *(row.connection for row in model.tables[CONNECTIONS.name])}
    return [row for row in with_new_indices(rows, moved) if row.connection in known]


def _rule_faults(table: Table[ContingencyRules]) -> Iterator[Fault]:
    if len(table.rows) > 1:
        yield Fault(row=table.row_numbers[1], message="the rules for contingencies are one row")
    for number, rules in zip(table.row_numbers, table.rows[:1], strict=False):
        if rules.max_vm_pu is not None and (rules.min_vm_pu or 0) >= rules.max_vm_pu:
            yield Fault(row=number, column="min_vm_pu", message="should be below max_vm_pu")


def _with(day: GridDay, **fields: object) -> GridDay:
    return day.model_copy(update=fields)


CONNECTIONS = TableKind(
    "connections",
    ConnectionRow,
    example={"connection": "871685900000000004", "element": "load", "index": 0, "feeder": "North"},
    read=lambda content, model, form: read_connections(content, model.grid, form),
    carry=_carry_connections,
)
AREAS = TableKind(
    "areas",
    AreaRow,
    example={"area": "Town", "element": "load", "index": 0},
    read=lambda content, model, form: read_areas(content, model.grid, model.connections, form),
    carry=_carry_areas,
)
CONTINGENCIES = TableKind(
    "contingencies",
    ContingencyStep,
    example={
        "contingency": "Cable fault",
        "element": "line",
        "index": 0,
        "state": "out_of_service",
    },
    read=lambda content, model, form: read_contingencies(content, model.grid, form),
    carry=lambda rows, moved, model: carry_contingencies(rows, moved, model.grid),
    apply=lambda day, rows: _with(day, contingencies=rows),
)
CONTINGENCY_RULES = TableKind(
    "contingency-rules",
    ContingencyRules,
    example={"single_outages": True, "max_loading_percent": 120},
    read=lambda content, _, form: read_table(content, ContingencyRules, form, _rule_faults).rows,
    carry=lambda rows, moved, model: list(rows),
    apply=lambda day, rows: _with(
        day, single_outages=rows[0].single_outages, contingency_limits=rows[0].limits
    ),
    warnings=lambda rows, _: contingency_limit_warnings(rows[0].max_loading_percent),
)
SWITCHING_ACTIONS = TableKind(
    "switching-actions",
    ActionStep,
    example={"action": "Use the spare cable", "element": "line", "index": 0, "state": "in_service"},
    read=lambda content, model, form: read_switching_actions(content, model.grid, form),
    carry=lambda rows, moved, model: carry_actions(rows, moved, model.grid),
    apply=lambda day, rows: _with(day, switching_actions=rows),
)
TAP_CONTROLLERS = TableKind(
    "tap-controllers",
    TapController,
    example={"element": "trafo", "index": 0, "vm_lower_pu": 1.01, "vm_upper_pu": 1.03},
    read=lambda content, model, form: read_tap_controllers(content, model.grid, form),
    carry=lambda rows, moved, model: carry_tap_controllers(rows, moved, model.grid),
    apply=lambda day, rows: _with(day, grid=with_declared_controllers(day.grid, rows)),
    warnings=lambda rows, grid: controller_warnings(with_declared_controllers(grid, rows)),
)
RATINGS = TableKind(
    "ratings",
    Rating,
    example={"element": "line", "index": 0, "from_month": 11, "to_month": 3, "factor": 1.15},
    read=lambda content, model, form: read_ratings(content, model.grid, form),
    carry=lambda rows, moved, model: with_new_indices(rows, moved),
    apply=lambda day, rows: _with(day, grid=rated_for(day.grid, rows, day.horizon.day)),
)
KINDS: tuple[TableKind[Any], ...] = (
    CONNECTIONS,
    AREAS,
    CONTINGENCIES,
    CONTINGENCY_RULES,
    SWITCHING_ACTIONS,
    TAP_CONTROLLERS,
    RATINGS,
)
"""A kind comes after those that its rows may name."""


def version_model(session: Session, version: VersionRow) -> VersionModel:
    tables = {kind.name: kind.rows(session, version) for kind in KINDS}
    return VersionModel(version.number, history.model_of(session, version), tables)


def with_tables(session: Session, version: VersionRow, day: GridDay) -> GridDay:
    for kind in KINDS:
        if kind.apply and (rows := kind.rows(session, version)):
            day = kind.apply(day, rows)
    return _with(day, grid=day.grid.with_fixed_taps()) if version.fixed_taps else day


def with_operated_taps(grid: Grid, controllers: list[TapController], has_fixed_taps: bool) -> Grid:
    """Set a grid's taps as `with_tables` does, for work that is not about one day."""
    if controllers:
        grid = with_declared_controllers(grid, controllers)
    return grid.with_fixed_taps() if has_fixed_taps else grid


def connection_buses(session: Session, version: VersionRow) -> dict[str, int]:
    """Return the bus of each connection. Every bid asks, so the last few stay in memory."""

    def read() -> dict[str, int]:
        rows = CONNECTIONS.rows(session, version)
        return {row.connection: row.bus for row in rows if row.bus is not None}

    stored = version.tables.get(CONNECTIONS.name)
    return _CONNECTION_BUSES.recall(stored["document"], read) if stored else {}
