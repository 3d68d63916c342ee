"""Use case: a table of resources goes into the register, with or without a grid."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import refuse_conflicts
from flexclear.chassis.resources.connections import Claims
from flexclear.chassis.resources.locks import begin_change, lock_register
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import insert_rows
from flexclear.contracts.resources import MAX_ENTRIES, NewEntry, RegisterReceipt, ResourcesChanged
from flexclear.core.errors import Fault, InputError, faults_in_row, listing, quote, refuse
from flexclear.core.tables import Table
from flexclear.core.tables.ids import ean_problem, unknown_connection

_MOST_HOUSEHOLD_MW = 1.0
_HOUSEHOLD = ("heat_pump", "ev_charger", "water_heater")
"""A larger resource of these technologies was probably written in kW."""

_Columns = dict[str, list[Any]]


class Located(NamedTuple):
    """The grid has a connection under this id, at this bus of this version."""

    connection: str
    bus: int
    version: int


class OnGrid(NamedTuple):
    grid_id: str
    dso_id: str
    locate: Callable[[str], Located | None]
    has_connections: bool


def check_size(table: Table[Any]) -> None:
    """Refuse a table that changes the register if it is empty or too long."""
    if not table.row_numbers and not table.faults:
        raise InputError("the table has no rows")
    if len(table.row_numbers) > MAX_ENTRIES:
        raise InputError(f"the table may have at most {MAX_ENTRIES:,} rows")


def term_problems(
    up_mw: float, down_mw: float, min_run_minutes: int, max_run_minutes: int | None
) -> Iterator[tuple[str, str]]:
    if not (up_mw or down_mw):
        yield "up_mw", "a resource needs power in at least one direction: give up_mw or down_mw"
    if max_run_minutes is not None and max_run_minutes < min_run_minutes:
        yield "max_run_minutes", f"is below the shortest run, of {min_run_minutes} minutes"


def register(
    session: Session, aggregator: Caller, table: Table[NewEntry], grid: OnGrid | None = None
) -> RegisterReceipt:
    """Store all rows or none. On a grid they wait for its DSO."""
    check_size(table)
    owner, numbers, columns = aggregator.participant_id, table.row_numbers, dict(table.columns)
    placing = list(_place(numbers, columns, grid))
    refuse([*table.faults, *placing, *_row_faults(numbers, columns)])
    lock_register(session)
    begin_change(session, [owner])
    claims, grid_id = Claims(session, columns["connection"]), grid.grid_id if grid else None
    joining = _joining(owner, columns, claims) if grid else {}
    refuse_conflicts(_conflicts(session, owner, numbers, columns, claims, grid_id, joining))

    columns["valid_from"] = columns.pop("switch_on")
    standing = {"grid_id": grid_id, "dso_id": grid and grid.dso_id, "status": grid and "pending"}
    alike = standing | {"aggregator_id": owner, "created_at": now(), "was_approved": False}
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    for at, resource in joining.items():
        place = {name: rows[at][name] for name in ("bus", "version")}
        for name, value in (standing | place).items():
            setattr(resource, name, value)
    new = [row for at, row in enumerate(rows) if at not in joining]
    for row in new:
        row.update(alike, id=new_id("resource"))
    insert_rows(session, ResourceRow, new)
    if grid:
        applied = ResourcesChanged(aggregator_id=owner, resources=len(rows))
        announce(session, grid.dso_id, "resources.applied", grid.grid_id, applied)
    return RegisterReceipt(accepted=len(rows), warnings=list(_warnings(columns, joining)))


def _place(numbers: Sequence[int], columns: _Columns, grid: OnGrid | None) -> Iterator[Fault]:
    """Give the columns each row's connection as the grid spells it, its bus and its version."""
    places: list[tuple[str, int | None, int]] = []
    for row, connection in zip(numbers, columns["connection"], strict=True):
        if not (place := grid and grid.locate(connection)):
            lacking = grid and unknown_connection(connection, grid.has_connections)
            if problem := lacking or ean_problem(connection):
                yield Fault(row=row, column="connection", message=problem)
        places.append(place or (connection, None, 1))
    for at, name in enumerate(Located._fields):
        columns[name] = [place[at] for place in places]


def _row_faults(numbers: Sequence[int], columns: _Columns) -> Iterator[Fault]:
    names: dict[str, int] = {}
    meters: dict[tuple[str, str | None], int] = {}
    connections: dict[str, int] = {}
    today = now().date()
    wanted = ("name", "connection", "submeter", "switch_on", "up_mw", "down_mw")
    cells = (columns[name] for name in (*wanted, "min_run_minutes", "max_run_minutes"))
    for row, name, connection, submeter, switch_on, *terms in zip(numbers, *cells, strict=True):
        if problems := list(term_problems(*terms)):
            yield from faults_in_row(row, problems)
        if (first := names.setdefault(name, row)) != row:
            yield Fault(row=row, column="name", message=f"{quote(name)} is also in row {first}")
        else:
            first_there = connections.setdefault(connection, row)
            first_alike = meters.setdefault((connection, submeter), row)
            if (first := first_there if (connection, None) in meters else first_alike) != row:
                yield Fault(row=row, column="connection", message=_shared_meter(f"row {first}"))
        if switch_on and switch_on < today:
            yield Fault(row=row, column="switch_on", message="should be today or later")


def _joining(owner: str, columns: _Columns, claims: Claims) -> dict[int, ResourceRow]:
    """Find by position the rows that bring a resource without a grid onto this one."""
    return {
        at: row
        for at, (name, connection) in enumerate(
            zip(columns["name"], columns["connection"], strict=True)
        )
        for row in claims.at(connection, None)
        if (row.aggregator_id, row.name, row.grid_id) == (owner, name, None) and row.is_current
    }


def _conflicts(
    session: Session,
    owner: str,
    numbers: Sequence[int],
    columns: _Columns,
    claims: Claims,
    grid_id: str | None,
    joining: Mapping[int, ResourceRow],
) -> Iterator[Fault]:
    own = select(ResourceRow.name, ResourceRow.id).filter_by(aggregator_id=owner)
    current = own.where(ResourceRow.current(), ResourceRow.up_mw.is_not(None))
    taken, joining_ids = dict(session.execute(current).all()), {row.id for row in joining.values()}
    cells = (columns[name] for name in ("name", "connection", "submeter", "switch_on"))
    for at, (row, name, connection, submeter, switch_on) in enumerate(
        zip(numbers, *cells, strict=True)
    ):
        if name in taken and at not in joining:
            message = f"{quote(name)} is registered already, as {taken[name]}; use PATCH to edit it"
            yield Fault(row=row, column="name", message=message)
        elif at_meter := claims.at(connection, grid_id):
            mine = (twin for twin in at_meter if twin.aggregator_id == owner and twin.is_current)
            twins = [
                twin for twin in mine if _overlap(twin.submeter, submeter) and at not in joining
            ]
            claimed = claims.twin_refusal(owner, connection, grid_id, joining_ids) or (
                None if switch_on else claims.refusal(owner, connection, grid_id)
            )
            if problem := _shared_meter(quote(twins[0].name)) if twins else claimed:
                yield Fault(row=row, column="connection", message=problem)


def _overlap(submeter: str | None, other: str | None) -> bool:
    """Tell whether two meters of a connection count the same load. The main one counts all."""
    return submeter == other or None in (submeter, other)


def _shared_meter(other: str) -> str:
    return f"{other} has this meter already: give each resource behind it its own submeter"


def _warnings(columns: _Columns, joining: Mapping[int, ResourceRow]) -> Iterator[str]:
    if joining:
        names = listing(quote(row.name) for row in joining.values())
        yield f"These were in the register already, and keep their terms on the grid: {names}."
    terms = zip(
        *(columns[name] for name in ("name", "technology", "up_mw", "down_mw")), strict=True
    )
    if large := [
        quote(name)
        for name, technology, *powers in terms
        if technology in _HOUSEHOLD and max(powers) > _MOST_HOUSEHOLD_MW
    ]:
        yield (
            f"These have more than {_MOST_HOUSEHOLD_MW:g} MW, which is much for their technology: "
            f"{listing(large)}. Powers in kW go into the columns up_kw and down_kw."
        )
