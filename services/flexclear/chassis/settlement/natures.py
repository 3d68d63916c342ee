"""What baselines need to know of a resource: its name, its technology and its power."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.rows import in_batches


class Nature(NamedTuple):
    technology: str = "other"
    power_mw: float | None = None
    """This is the larger of the powers up and down. A bare meter has none."""


def natures_of(session: Session, ids: Collection[str]) -> Mapping[str, Nature]:
    """Return each resource's nature, as far as it has been approved by now."""
    return dict.fromkeys(ids, Nature()) | {
        row.id: Nature(row.accepted_technology, max(map(row.accepted_mw, DIRECTIONS)) or None)
        for batch in in_batches(ids)
        for row in session.scalars(select(ResourceRow).where(ResourceRow.id.in_(batch)))
    }


def names_of(session: Session, ids: Collection[str]) -> Mapping[str, str]:
    found = select(ResourceRow.id, ResourceRow.name)
    return {meter: meter for meter in ids} | {
        meter: name
        for batch in in_batches(ids)
        for meter, name in session.execute(found.where(ResourceRow.id.in_(batch)))
    }
