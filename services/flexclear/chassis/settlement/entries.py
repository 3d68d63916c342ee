"""The ledger's table."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from sqlalchemy import ForeignKey, Index, false, insert
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import Identified

Entry = dict[str, object]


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
    cause: Mapped[str | None]
    cause_id: Mapped[str | None]
    is_held: Mapped[bool] = mapped_column(default=False, server_default=false())


def entry_pair(payer_id: str, payee_id: str, amount: Decimal, **columns: object) -> list[Entry]:
    """Return the two entries by which the payer owes the payee so much more."""
    sides = (payer_id, payee_id, -amount), (payee_id, payer_id, amount)
    return [
        {"id": new_id("entry"), "account": account, "counterparty": other, "amount": signed}
        | columns
        for account, other, signed in sides
        if amount
    ]


def add_entries(session: Session, entries: Sequence[Entry]) -> None:
    if entries:
        session.flush()
        session.execute(insert(EntryRow), entries)
