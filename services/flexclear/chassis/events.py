"""The event feed."""

from collections.abc import Mapping

from pydantic_core import to_jsonable_python
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.database import serialise
from flexclear.chassis.keys import Caller
from flexclear.chassis.tables import EventRow
from flexclear.contracts.registry import Event, EventPage, Role


def announce(
    session: Session,
    audience: str | Role,
    kind: str,
    subject_id: str,
    payload: Mapping[str, object],
) -> None:
    """Tell a participant, or all who have a role. Call it last: it holds a lock until commit.

    The lock makes events commit in the order of their numbers, so no reader's cursor can pass one
    that is still to appear.
    """
    session.flush()
    serialise(session, "events")
    everyone = isinstance(audience, Role)
    session.add(
        EventRow(
            participant_id=None if everyone else audience,
            role=str(audience) if everyone else None,
            type=kind,
            subject_id=subject_id,
            payload=to_jsonable_python(payload),
        )
    )


def read_events(session: Session, caller: Caller, after: int, limit: int) -> EventPage:
    addressed = or_(
        EventRow.participant_id == caller.participant_id,
        EventRow.role.in_([str(role) for role in caller.roles]),
    )
    query = select(EventRow).where(addressed, EventRow.number > after).order_by(EventRow.number)
    events = [
        Event(
            cursor=str(row.number),
            type=row.type,
            subject_id=row.subject_id,
            created_at=row.created_at,
            payload=row.payload,
        )
        for row in session.scalars(query.limit(limit))
    ]
    return EventPage(items=events, next=events[-1].cursor if events else str(after))
