"""The adapter's tables."""

from datetime import datetime

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.rows import Identified


class PartyRow(Base):
    __tablename__ = "uftp_parties"
    __table_args__ = (UniqueConstraint("domain", "role"),)

    participant_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    role: Mapped[str]
    domain: Mapped[str]
    public_key: Mapped[str]
    endpoint: Mapped[str | None]
    version: Mapped[str]
    currency: Mapped[str]


class PointRow(Identified):
    __tablename__ = "uftp_congestion_points"
    __table_args__ = (UniqueConstraint("dso_id", "address"),)

    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    address: Mapped[str]
    grid_id: Mapped[str] = mapped_column(ForeignKey("flex_grids.id"))
    buses: Mapped[list[int]] = mapped_column(JSON)
    version: Mapped[int] = mapped_column(server_default="1")
    """The buses have their numbers in this version of the grid."""


class MessageRow(Identified):
    """A row is a message that came in with a valid signature, or one that goes out."""

    __tablename__ = "uftp_messages"
    __table_args__ = (
        Index(None, "aggregator_id", "message_id"),
        Index(None, "aggregator_id", "topic"),
        Index(None, "aggregator_id", "conversation_id"),
    )

    aggregator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    dso_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    kind: Mapped[str]
    message_id: Mapped[str]
    conversation_id: Mapped[str]
    content: Mapped[bytes] = mapped_column(deferred=True)
    """This is the XML. A message that came in has its signature in front."""
    topic: Mapped[str | None]
    """Messages of one kind and topic are revisions of each other, or are sent only once."""
    call_id: Mapped[str | None] = mapped_column(ForeignKey("flex_calls.id"), index=True)
    status: Mapped[str]
    result: Mapped[str | None]
    detail: Mapped[str | None]
    deadline: Mapped[datetime | None]
    delivered_at: Mapped[datetime | None]
