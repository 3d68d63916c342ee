"""The event feed."""

from typing import Never

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.storage.rows import view_with
from flexclear.chassis.tables import EventRow
from flexclear.contracts.registry import Event, EventPage, Role

Payload = BaseModel | dict[Never, Never]
"""A payload is a model from `flexclear.contracts`, or `{}` if the event's type says it all."""


def announce(
    session: Session, audience: str | list[Role], kind: str, subject_id: str, payload: Payload
) -> None:
    """Tell a participant, or all who have one of these roles. Call it last, as it holds a lock.

    The lock lasts until commit. It makes events commit in the order of their numbers, so that no
    reader's cursor can pass one that is still to appear.
    """
    session.flush()
    serialise(session, "events")
    session.add(
        EventRow(
            participant_id=audience if isinstance(audience, str) else None,
            role=None if isinstance(audience, str) else " ".join(audience),
            type=kind,
            subject_id=subject_id,
            payload=to_jsonable_python(payload),
        )
    )


def read_events(session: Session, caller: Caller, after: int, limit: int) -> EventPage:
    addressed = or_(
        EventRow.participant_id == caller.participant_id,
        *((" " + EventRow.role + " ").contains(f" {role} ") for role in caller.roles),
    )
    query = select(EventRow).where(addressed, EventRow.number > after).order_by(EventRow.number)
    events = [
        view_with(Event, row, cursor=str(row.number)) for row in session.scalars(query.limit(limit))
    ]
    return EventPage(items=events, next=events[-1].cursor if events else str(after))
