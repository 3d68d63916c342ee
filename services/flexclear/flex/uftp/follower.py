"""The adapter follows the event feed, so that no use case has to know of it."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis import jobs
from flexclear.chassis.database import serialise
from flexclear.chassis.platform import Platform
from flexclear.chassis.tables import EventRow
from flexclear.core.tracing import traced
from flexclear.flex.tables import CallRow
from flexclear.flex.uftp.tables import CursorRow, PartyRow

FOLLOW, DELIVER = "uftp.follow", "uftp.deliver"
MESSAGES_URL = "/v1/flex/uftp/messages"

_CURSOR, _BATCH = "uftp cursor", 1000
_ROLE_TOLD = {"result.published": "DSO", "lines.settled": "AGR", "lines.corrected": "AGR"}
_ROLE_TOLD |= {"order.cancelled": "AGR"}


def start(session: Session) -> None:
    """From now on, unless it has started already. It holds a lock until commit."""
    serialise(session, _CURSOR)
    if session.get(CursorRow, _CURSOR) is None:
        latest = session.scalar(select(func.max(EventRow.number))) or 0
        session.add(CursorRow(name=_CURSOR, event_number=latest))


def follow_events(platform: Platform) -> None:
    """Queue a job for each event that may call for a message."""
    followed = select(CursorRow.event_number).scalar_subquery()
    news = select(EventRow).where(EventRow.number > followed).order_by(EventRow.number)
    with platform.database.reading() as session:
        if session.scalar(news.with_only_columns(EventRow.number).limit(1)) is None:
            return
    with traced(), platform.transaction() as session:
        serialise(session, _CURSOR)
        cursor = session.get_one(CursorRow, _CURSOR)
        for event in session.scalars(news.limit(_BATCH)).all():
            if party := _concerned(session, event):
                subject, owner = str(event.number), party.participant_id
                jobs.enqueue(session, FOLLOW, subject, owner, MESSAGES_URL, jobs.Queue.MESSAGES)
            cursor.event_number = event.number


def _concerned(session: Session, event: EventRow) -> PartyRow | None:
    told, role = event.participant_id, _ROLE_TOLD.get(event.type)
    if event.type == "call.opened":
        told, role = session.get_one(CallRow, event.subject_id).schedule.grid.dso_id, "DSO"
    party = session.get(PartyRow, told) if role else None
    return party if party and party.role == role else None
