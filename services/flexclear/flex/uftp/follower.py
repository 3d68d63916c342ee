"""Which events may call for a Shapeshifter message."""

from sqlalchemy.orm import Session

from flexclear.chassis.outbox.following import Outbox
from flexclear.chassis.tables import EventRow
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.uftp.tables import PartyRow

REQUESTING = ("call.opened", "call.needs_changed")
"""After these events, aggregators are sent a call's requests."""
_ROLE_TOLD = {"result.published": "DSO", "lines.settled": "AGR", "lines.corrected": "AGR"}
_ROLE_TOLD |= {"order.cancelled": "AGR"}


def _concerned(session: Session, event: EventRow) -> str | None:
    told, role = event.participant_id, _ROLE_TOLD.get(event.type)
    if event.type in REQUESTING:
        told, role = session.get_one(CallRow, event.subject_id).grid.dso_id, "DSO"
    party = session.get(PartyRow, told) if role else None
    return told if party and party.role == role else None


OUTBOX = Outbox("uftp cursor", "uftp.follow", "uftp.deliver", "/v1/flex/uftp/messages", _concerned)
