"""When the sweeps next look at a buyer or a dispute. A rehearsal's clock stops for both."""

from datetime import datetime

from sqlalchemy.orm import Session

from flexclear.chassis.billing.tables import DetailsRow, DisputeRow
from flexclear.chassis.timekeeping.appointments import forget_gate, note_gate


def look_at_buyer(session: Session, buyer: DetailsRow, instant: datetime | None) -> None:
    buyer.looks_at = instant
    _appoint(session, f"billing of {buyer.participant_id}", instant)


def look_at_dispute(session: Session, dispute: DisputeRow, instant: datetime | None) -> None:
    dispute.step_at = instant
    _appoint(session, dispute.id, instant)


def _appoint(session: Session, subject_id: str, instant: datetime | None) -> None:
    forget_gate(session, subject_id)
    if instant:
        note_gate(session, subject_id, instant)
