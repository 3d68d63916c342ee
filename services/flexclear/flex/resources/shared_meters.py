"""Warnings of resources that have one meter, whose reduction could be paid twice."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.rows import among
from flexclear.contracts.flex.api import Resource
from flexclear.core.errors import listing, quote

_NAMED_AS_EAN = re.compile(r"\d{18}", re.ASCII)


def with_warnings(session: Session, dso_id: str, resources: Sequence[Resource]) -> list[Resource]:
    """Warn of each resource on this DSO's grids that shares its meter with another.

    The warnings name other aggregators, so they are for that DSO alone.
    """
    rows = _at_meters_of(session, resources, ResourceRow.dso_id == dso_id)
    by_id, at_meter = {row.id: row for row in rows}, defaultdict(list)
    for row in rows:
        at_meter[row.grid_id, _meter_point(row)].append(row)

    def warned(resource: Resource) -> Resource:
        if not (own := by_id.get(resource.id)):
            return resource
        if not (
            others := [row for row in at_meter[own.grid_id, _meter_point(own)] if _share(own, row)]
        ):
            return resource
        warning = (
            f"{quote(own.name)} shares connection {quote(_meter_point(own))} with "
            f"{listing(map(_named, others))}. Each resource needs a meter of its own, or else one "
            "reduction is paid twice."
        )
        return resource.model_copy(update={"warnings": [warning]})

    return [warned(resource) for resource in resources]


def aggregators_warnings(session: Session, row: ResourceRow) -> list[str]:
    """Tell an aggregator that its resource is named after another's meter, but not whose."""
    others = ResourceRow.grid_id == row.grid_id, ResourceRow.aggregator_id != row.aggregator_id
    if row.connection or not _at_meters_of(session, [row], *others):
        return []
    return [
        f"Another aggregator has a resource with the EAN {row.name}. A registration by connection "
        "would have been refused, since one meter must not be paid twice."
    ]


def paid_twice(session: Session, row: ResourceRow) -> str | None:
    """Say which approved resource has the same EAN, as its name or as its connection."""
    approved = ResourceRow.grid_id == row.grid_id, ResourceRow.status == "approved"
    for other in _at_meters_of(session, [row], *approved):
        if not (row.connection and other.connection) and _share(row, other):
            return (
                f"{quote(row.name)} has the meter of {_named(other)}, and the grid's programme "
                "pays no meter twice: reject that first"
            )
    return None


def _meter_point(resource: Resource | ResourceRow) -> str | None:
    """A resource that was registered by its bus may have the EAN of its meter as its name."""
    return resource.connection or (
        resource.name if _NAMED_AS_EAN.fullmatch(resource.name) else None
    )


def _at_meters_of(
    session: Session, resources: Sequence[Resource | ResourceRow], *which: ColumnElement[bool]
) -> list[ResourceRow]:
    if not (points := set(map(_meter_point, resources)) - {None}):
        return []
    by_name = ResourceRow.connection.is_(None) & among(ResourceRow.name, points)
    near = select(ResourceRow).where(among(ResourceRow.connection, points) | by_name)
    rows = session.scalars(near.where(ResourceRow.current(), *which).order_by(ResourceRow.id))
    return [row for row in rows if _meter_point(row) in points]


def _share(one: ResourceRow, other: ResourceRow) -> bool:
    is_apart = one.aggregator_id == other.aggregator_id and one.submeter and other.submeter
    return one is not other and not is_apart and one.meets(other)


def _named(row: ResourceRow) -> str:
    return f"the {row.status} resource {quote(row.name)} of {row.aggregator_id} ({row.id})"
