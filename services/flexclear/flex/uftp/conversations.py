"""What one aggregator and one DSO have said to each other, and saying more."""

import uuid
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.contracts.registry import Role
from flexclear.flex.grids.sites import Locator
from flexclear.flex.uftp import directory, wire
from flexclear.flex.uftp.follower import OUTBOX
from flexclear.flex.uftp.tables import MessageRow, PartyRow, PointRow
from flexclear.flex.uftp.terms import RejectionError

PATIENCE = timedelta(hours=24)
"""A message is tried for this long, unless a gate or a delivery makes it urgent."""


def lock_messages(session: Session, aggregator_id: str) -> None:
    """Lock an aggregator's messages before deciding on more. Take this before other locks."""
    serialise(session, f"uftp {aggregator_id}")


def content_of(row: MessageRow) -> Any:
    return wire.read(row.content[wire.SIGNATURE_BYTES * (row.status == "received") :])


@dataclass(frozen=True)
class Talks:
    session: Session
    aggregator: PartyRow
    dso: PartyRow

    @classmethod
    def between(cls, session: Session, aggregator_id: str, dso_id: str) -> Self | None:
        aggregator, dso = (session.get(PartyRow, party_id) for party_id in (aggregator_id, dso_id))
        if aggregator and dso and (aggregator.role, dso.role) == ("AGR", "DSO"):
            return cls(session, aggregator, dso)
        return None

    @property
    def caller(self) -> Caller:
        """Return the aggregator as the use cases know it."""
        return Caller(self.aggregator.participant_id, "uftp", frozenset([Role.AGGREGATOR]))

    def rows(self, kind: str, **only: object) -> list[MessageRow]:
        query = select(MessageRow).filter_by(**self._parties, kind=kind, **only)
        return list(self.session.scalars(query.order_by(MessageRow.id)))

    def referred(self, kind: str, message_id: str, **only: object) -> MessageRow:
        if not (found := self.rows(kind, message_id=message_id.lower(), **only)):
            raise RejectionError(f"Unknown {kind}MessageID reference")
        return found[0]

    def point(self, address: str, day: date) -> tuple[PointRow, list[ResourceRow]]:
        """Return the congestion point at this address, and the aggregator's resources behind it."""
        session, aggregator_id = self.session, self.aggregator.participant_id
        if point := directory.point_at(session, self.dso.participant_id, address):
            approved = directory.approved_resources(session, point.grid_id, aggregator_id, day)
            locator = Locator.on_day(session, point.grid_id, day)
            if found := directory.at_point(point, approved, locator):
                return point, list(found)
        raise RejectionError("Invalid CongestionPoint", "you have no approved resource there")

    def record(self, message: Any, content: bytes, status: str, **more: object) -> MessageRow:
        row = MessageRow(
            id=new_id("message"),
            **self._parties,
            kind=wire.name_of(type(message)),
            message_id=message.message_id.lower(),
            conversation_id=message.conversation_id.lower(),
            content=content,
            status=status,
            **more,
        )
        self.session.add(row)
        return row

    def send(self, message: Any, deadline: datetime | None = None, **more: object) -> None:
        """Store a message, which a job sends once the transaction has been committed."""
        message.version = self.aggregator.version
        message.sender_domain, message.recipient_domain = self.dso.domain, self.aggregator.domain
        message.time_stamp, message.message_id = stamp(now()), str(uuid.uuid4())
        message.conversation_id = message.conversation_id or str(uuid.uuid4())
        until = deadline or now() + PATIENCE
        row = self.record(message, wire.write(message), "sending", deadline=until, **more)
        # A response is the aggregator's job, since it would tell the DSO who has made an offer.
        owner = self.aggregator if row.kind.endswith("Response") else self.dso
        OUTBOX.enqueue(self.session, OUTBOX.deliver_kind, row.id, owner.participant_id)

    @property
    def _parties(self) -> dict[str, str]:
        return {"aggregator_id": self.aggregator.participant_id, "dso_id": self.dso.participant_id}


def stamp(instant: datetime) -> str:
    return instant.isoformat(timespec="milliseconds")
