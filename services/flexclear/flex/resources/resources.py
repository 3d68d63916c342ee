"""Use cases: an aggregator registers a resource, and the grid's DSO decides on it."""

from sqlalchemy import Select, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, ForbiddenError
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import NewResource, Resource, ResourceStatus
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, quote
from flexclear.flex.grids import history
from flexclear.flex.grids.grids import owns, visible_grid
from flexclear.flex.grids.sites import Locator
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.resources import shared_meters
from flexclear.flex.resources.tables import ResourceRow

_view = view_as(Resource)


def register_resource(session: Session, aggregator: Caller, new: NewResource) -> Resource:
    grid, owner = visible_grid(session, aggregator, new.grid_id), aggregator.participant_id
    bus, version = _bus_and_version(session, new)
    serialise(session, f"resources {owner}")
    twin = select(ResourceRow.id).filter_by(aggregator_id=owner, grid_id=grid.id, name=new.name)
    if twin_id := session.scalar(twin):
        raise ConflictError(f"{quote(new.name)} is registered on this grid already, as {twin_id}")
    terms = new.model_dump() | {"directions": sorted(set(new.directions), reverse=True)}
    row = ResourceRow(
        id=new_id("resource"), aggregator_id=owner, **terms | {"bus": bus, "version": version}
    )
    [for_dso] = shared_meters.with_warnings(session, grid.dso_id, [_view(added(session, row))])
    announce(session, grid.dso_id, "resource.registered", row.id, for_dso)
    return _view_for(aggregator, row)


def decide(session: Session, dso: Caller, resource_id: str, status: ResourceStatus) -> Resource:
    """Approve or reject a resource. Bids that were acknowledged under an approval stay."""
    row = RESOURCES.find(session, dso, resource_id)
    if not owns(dso, row.grid):
        raise ForbiddenError("only the grid's DSO decides on a resource")
    if row.status != status:
        if status == "approved":
            shared_meters.refuse_second_aggregator(session, row)
        row.status, row.was_approved = status, row.was_approved or status == "approved"
        session.flush()
        announce(session, row.aggregator_id, f"resource.{status}", row.id, _aggregators_view(row))
    return _shown_to(session, dso, [_view(row)])[0]


def get_resource(session: Session, caller: Caller, resource_id: str) -> Resource:
    return _shown_to(session, caller, [RESOURCES.get(session, caller, resource_id)])[0]


def list_resources(
    session: Session, caller: Caller, window: Window, status: ResourceStatus | None = None
) -> Page[Resource]:
    """An aggregator's own, or those on a DSO's grids."""
    only = ResourceRow.status == status if status else true()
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


def _visible(caller: Caller) -> Select[ResourceRow]:
    owners = {Role.AGGREGATOR: ResourceRow.aggregator_id, Role.DSO: GridRow.dso_id}
    return select(ResourceRow).join(GridRow).where(in_any_role(caller, owners))


def _aggregators_view(row: ResourceRow) -> Resource:
    """Anyone may apply for any connection, and must not learn by that where it lies."""
    is_secret = row.connection is not None and not row.was_approved
    return _view(row).model_copy(update={"bus": None}) if is_secret else _view(row)


def _view_for(caller: Caller, row: ResourceRow) -> Resource:
    return _view(row) if owns(caller, row.grid) else _aggregators_view(row)


def _shown_to(session: Session, caller: Caller, resources: list[Resource]) -> list[Resource]:
    if Role.DSO not in caller.roles:
        return resources
    return shared_meters.with_warnings(session, caller.participant_id, resources)


RESOURCES = Visible("resource", ResourceRow.id, _visible, _view, _view_for)
