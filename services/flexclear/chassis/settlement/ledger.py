"""The double-entry ledger."""

from collections.abc import Iterable
from decimal import Decimal

from sqlalchemy import insert
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.entries import EntryRow
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.database import new_id
from flexclear.contracts.ledger import EntryKind

Transfer = tuple[LineRow, EntryKind, Decimal]
"""A transfer moves an amount from a line's payer to its payee."""


def post(session: Session, transfers: Iterable[Transfer]) -> None:
    entries = [
        {"id": new_id("entry"), "account": account, "counterparty": other, "amount": signed}
        | {"kind": kind, "line_id": line.id, "day": line.day}
        for line, kind, amount in transfers
        if amount
        for account, other, signed in (
            (line.payer_id, line.payee_id, -amount),
            (line.payee_id, line.payer_id, amount),
        )
    ]
    if entries:
        session.flush()
        session.execute(insert(EntryRow), entries)
