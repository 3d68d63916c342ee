"""Use cases: an aggregator registers resources on a grid, one by one or by table."""

from collections import defaultdict

from sqlalchemy import select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.resources.connections import Claims
from flexclear.chassis.resources.locks import begin_change, lock_register
from flexclear.chassis.resources.register import Located, OnGrid, register
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import NewResource, Resource, ResourceStatus
from flexclear.contracts.flex.backing import ResourceArea
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import NewEntry, RegisterReceipt
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.tables import Table
from flexclear.core.tables.ids import known_id
from flexclear.flex.grids import history
from flexclear.flex.grids.areas import area_connections
from flexclear.flex.grids.grids import visible_grid
from flexclear.flex.grids.sites import Locator
from flexclear.flex.grids.table_kinds import connection_buses
from flexclear.flex.resources import shared_meters
from flexclear.flex.resources.views import RESOURCES, dsos_view


def register_resource(session: Session, aggregator: Caller, new: NewResource) -> Resource:
    grid, owner = visible_grid(session, aggregator, new.grid_id), aggregator.participant_id
    bus, version = _bus_and_version(session, new)
    lock_register(session)
    begin_change(session, [owner])
    twin = select(ResourceRow.id).filter_by(aggregator_id=owner, grid_id=grid.id, name=new.name)
    if twin_id := session.scalar(twin.limit(1)):
        raise ConflictError(f"{quote(new.name)} is registered on this grid already, as {twin_id}")
    if new.connection:
        claims, claim = Claims(session, [new.connection]), (owner, new.connection, grid.id)
        if refusal := claims.refusal(*claim) or claims.twin_refusal(*claim):
            raise ConflictError(refusal)
    row = ResourceRow(
        id=new_id("resource"),
        aggregator_id=owner,
        name=new.name,
        connection=new.connection,
        **{f"{way}_mw": new.capacity_mw if way in new.directions else 0.0 for way in DIRECTIONS},
        grid_id=grid.id,
        dso_id=grid.dso_id,
        bus=bus,
        version=version,
        status="pending",
    )
    [for_dso] = shared_meters.with_warnings(session, grid.dso_id, [dsos_view(added(session, row))])
    announce(session, grid.dso_id, "resource.registered", row.id, for_dso)
    warnings = shared_meters.aggregators_warnings(session, row)
    return RESOURCES.get(session, aggregator, row.id).model_copy(update={"warnings": warnings})


def register_resources(
    session: Session, aggregator: Caller, grid_id: str, table: Table[NewEntry]
) -> RegisterReceipt:
    """Puts resources into the register, and applies for them to the grid's DSO."""
    grid = visible_grid(session, aggregator, grid_id)
    versions = [
        (version.number, connection_buses(session, version))
        for version in history.candidates(session, grid.id, None)
    ]

    def locate(written: str) -> Located | None:
        for number, buses in versions:
            if connection := known_id(written, buses):
                return Located(connection, buses[connection], number)
        return None

    on_grid = OnGrid(grid.id, grid.dso_id, locate, any(buses for _, buses in versions))
    return register(session, aggregator, table, on_grid)


def list_resource_areas(
    session: Session, caller: Caller, grid_id: str, window: Window
) -> Page[ResourceArea]:
    """The areas in which approved resources lie today: an aggregator's own, or all for the DSO."""
    version = history.in_force(session, visible_grid(session, caller, grid_id).id, now().date())
    approved = RESOURCES.query(caller).filter_by(grid_id=grid_id, status="approved")
    at_connection = defaultdict(list)
    for row in session.scalars(approved.where(ResourceRow.current()).order_by(ResourceRow.id)):
        at_connection[row.connection].append(row)

    def member(area: str, row: ResourceRow) -> ResourceArea:
        named = {"resource_id": row.id, "resource": row.name, "aggregator": row.aggregator_id}
        return ResourceArea(area=area, **named, portfolio=row.portfolio)

    cells = [
        (area, row)
        for area, connections in area_connections(session, version).items()
        for connection in sorted(connections.intersection(at_connection))
        for row in at_connection[connection]
    ]
    return window.of_cells(cells, member)


def get_resource(session: Session, caller: Caller, resource_id: str) -> Resource:
    return _shown_to(session, caller, [RESOURCES.get(session, caller, resource_id)])[0]


def list_resources(
    session: Session, caller: Caller, window: Window, status: ResourceStatus | None = None
) -> Page[Resource]:
    """An aggregator's own, or those on a DSO's grids."""
    shown = {status, "suspended"} if status == "rejected" else {status}
    only = ResourceRow.status.in_(shown) if status else true()
    page = RESOURCES.page(session, caller, window, only)
    return page.model_copy(update={"items": _shown_to(session, caller, page.items)})


def _bus_and_version(session: Session, new: NewResource) -> tuple[int, int]:
    """Find a new resource in the version that it names, or else in today's or a coming one."""
    if new.connection is None and new.bus is None:
        raise InputError(Fault(field="bus", message="give a bus or a connection"))
    if new.connection is not None and new.bus is not None:
        raise InputError(Fault(field="bus", message="give the connection alone"))
    for version in history.candidates(session, new.grid_id, new.version):
        locator = Locator(session, new.grid_id, version.number)
        bus = new.bus if new.connection is None else locator.connection_bus(new.connection)
        if bus is not None and locator.has_bus(bus):
            return bus, version.number
    if new.connection is None:
        raise InputError(Fault(field="bus", message=f"the grid has no bus {new.bus}"))
    message = f"the grid has no connection {quote(new.connection)}"
    raise InputError(Fault(field="connection", message=message))


def _shown_to(session: Session, caller: Caller, resources: list[Resource]) -> list[Resource]:
    if Role.DSO not in caller.roles:
        return resources
    return shared_meters.with_warnings(session, caller.participant_id, resources)
