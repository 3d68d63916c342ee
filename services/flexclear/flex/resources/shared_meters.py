"""Resources that name one connection, so that one meter's reduction could be paid twice."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage.database import serialise
from flexclear.contracts.flex.api import Resource
from flexclear.core.errors import listing, quote
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.resources.tables import ResourceRow


def with_warnings(session: Session, dso_id: str, resources: Sequence[Resource]) -> list[Resource]:
    """Warn of each resource on this DSO's grids that shares its connection with another.

    The warnings name other aggregators, so they are for that DSO alone.
    """
    if not (connections := {resource.connection for resource in resources} - {None}):
        return list(resources)
    own = select(ResourceRow).join(GridRow).where(GridRow.dso_id == dso_id)
    standing = own.where(ResourceRow.connection.in_(connections), ResourceRow.status != "rejected")
    at_meter: dict[tuple[str, str | None], list[ResourceRow]] = defaultdict(list)
    for row in session.scalars(standing.order_by(ResourceRow.id)):
        at_meter[row.grid_id, row.connection].append(row)

    def warned(resource: Resource) -> Resource:
        sharing = at_meter[resource.grid_id, resource.connection]
        others = [row for row in sharing if row.id != resource.id]
        if not others or resource.status == "rejected":
            return resource
        warning = (
            f"{quote(resource.name)} shares connection {quote(str(resource.connection))} with "
            f"{listing(map(_named, others))}. Each resource needs a meter of its own, or else one "
            "reduction is paid twice."
        )
        return resource.model_copy(update={"warnings": [warning]})

    return [warned(resource) for resource in resources]


def refuse_second_aggregator(session: Session, row: ResourceRow) -> None:
    """Refuse to approve a resource at a connection that another aggregator is approved for."""
    if row.connection is None:
        return
    serialise(session, f"approvals {row.grid_id}")
    approved = select(ResourceRow).filter_by(
        grid_id=row.grid_id, connection=row.connection, status="approved"
    )
    rivals = session.scalars(approved.where(ResourceRow.aggregator_id != row.aggregator_id)).all()
    if rivals:
        raise ConflictError(
            f"connection {quote(row.connection)} has {listing(map(_named, rivals))} already, and "
            "its meter would be paid twice: reject that first, or give this resource a connection "
            "of its own"
        )


def _named(row: ResourceRow) -> str:
    return f"the {row.status} resource {quote(row.name)} of {row.aggregator_id} ({row.id})"
