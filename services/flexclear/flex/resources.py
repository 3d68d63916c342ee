"""Use cases: an aggregator registers a resource, and the grid's DSO decides on it."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Select, false, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, ForbiddenError, NotFoundError
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import NewResource, Resource, ResourceStatus
from flexclear.contracts.flex.clearing import Block
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, quote
from flexclear.flex.grids import owns, visible_grid
from flexclear.flex.tables import GridRow, ProfileBidRow, ResourceRow

ROUNDING_MW = 1e-9


def register(session: Session, aggregator: Caller, new: NewResource) -> Resource:
    grid, owner = visible_grid(session, aggregator, new.grid_id), aggregator.participant_id
    if new.bus not in grid.buses:
        raise InputError(Fault(field="bus", message=f"the grid has no bus {new.bus}"))
    serialise(session, f"resources {owner}")
    twin = select(ResourceRow.id).filter_by(aggregator_id=owner, grid_id=grid.id, name=new.name)
    if existing := session.scalar(twin):
        raise ConflictError(f"{quote(new.name)} is registered on this grid already, as {existing}")
    terms = new.model_dump() | {"directions": sorted(set(new.directions), reverse=True)}
    row = ResourceRow(id=new_id("resource"), aggregator_id=owner, **terms)
    session.add(row)
    return _announced(session, row, grid.dso_id, "resource.registered")


def decide(session: Session, dso: Caller, resource_id: str, status: ResourceStatus) -> Resource:
    """A decision can be changed. Bids that were acknowledged under an approval stay."""
    row = _find(session, dso, resource_id)
    if not owns(dso, row.grid):
        raise ForbiddenError("only the grid's DSO decides on a resource")
    if row.status == status:
        return _view(row)
    row.status, row.was_approved = status, row.was_approved or status == "approved"
    return _announced(session, row, row.aggregator_id, f"resource.{status}")


def list_resources(
    session: Session, caller: Caller, window: Window, status: ResourceStatus | None
) -> Page[Resource]:
    query = _visible(caller).where(ResourceRow.status == status) if status else _visible(caller)
    return window.of_query(session, query, ResourceRow.id, _view)


def get_resource(session: Session, caller: Caller, resource_id: str) -> Resource:
    return _view(_find(session, caller, resource_id))


def visible_resources(session: Session, caller: Caller) -> Sequence[ResourceRow]:
    return session.scalars(_visible(caller)).all()


def location(grid_id: str, bus: int) -> str:
    """As settlement names it."""
    return f"{grid_id}/{bus}"


def meters(
    session: Session, grid_id: str, blocks: Sequence[Block], profiles: Sequence[ProfileBidRow]
) -> dict[str, dict[str, list[str]]]:
    """By aggregator and bus, the resources that deliver these bids.

    They are the approved ones, or if those no longer cover the bids, all that ever were.
    """
    offered: dict[tuple[str, int, int, str], float] = defaultdict(float)
    for block in blocks:
        offered[block.aggregator, block.bus, block.period, block.direction] += block.quantity_mw
    for own in profiles:
        for bus, period, direction, mw in (*own.claims, *((b, 0, "up", 0) for b in own.pool or ())):
            offered[own.aggregator, bus, period, direction] += mw
    once = defaultdict(list)
    query = select(ResourceRow).filter_by(grid_id=grid_id, was_approved=True)
    for row in session.scalars(query.order_by(ResourceRow.id)):
        once[row.aggregator_id, row.bus].append(row)
    found: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for (aggregator, bus, _, direction), mw in offered.items():
        still = [row for row in once[aggregator, bus] if row.status == "approved"]
        is_covered = (
            sum(r.capacity_mw for r in still if direction in r.directions) > mw - ROUNDING_MW
        )
        ids = [row.id for row in (still if is_covered else once[aggregator, bus])]
        found[aggregator][str(bus)] = max(ids, found[aggregator].get(str(bus), []), key=len)
    return found


def _visible(caller: Caller) -> Select[ResourceRow]:
    owners = {Role.AGGREGATOR: ResourceRow.aggregator_id, Role.DSO: GridRow.dso_id}
    mine = [owners[role] == caller.participant_id for role in caller.roles & owners.keys()]
    return select(ResourceRow).join(GridRow).where(or_(false(), *mine))


def _find(session: Session, caller: Caller, resource_id: str) -> ResourceRow:
    if (row := session.scalar(_visible(caller).where(ResourceRow.id == resource_id))) is None:
        raise NotFoundError("resource", resource_id)
    return row


def _announced(session: Session, row: ResourceRow, audience: str, kind: str) -> Resource:
    session.flush()
    resource = _view(row)
    announce(session, audience, kind, row.id, resource.model_dump())
    return resource


def _view(row: ResourceRow) -> Resource:
    return Resource.model_validate(row, from_attributes=True)
