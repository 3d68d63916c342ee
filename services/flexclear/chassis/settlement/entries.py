"""The ledger's table."""

from datetime import date
from decimal import Decimal

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.rows import Identified


class EntryRow(Identified):
    """An entry is never changed, and is always inserted together with its opposite."""

    __tablename__ = "ledger_entries"
    __table_args__ = (Index(None, "account", "id"),)

    account: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    counterparty: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    amount: Mapped[Decimal]
    kind: Mapped[str]
    line_id: Mapped[str] = mapped_column(ForeignKey("settlement_lines.id"))
    day: Mapped[date]
