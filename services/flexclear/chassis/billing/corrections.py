"""Turning transfers for a closed month into corrections that wait for approval."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from decimal import Decimal

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import buyer_of
from flexclear.chassis.billing.tables import UNBOOKED, CorrectionRow
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.ledger import EntryKind

ANSWER_WITHIN = timedelta(days=14)


def propose(session: Session, transfers: Sequence[tuple[LineRow, EntryKind, Decimal]]) -> None:
    """Give each line one correction, for all that lies between the ledger and its latest figures.

    That includes what was declined before. Otherwise taking back a declined rise would be a cut.
    """
    amounts, latest = defaultdict[str, Decimal](Decimal), {}
    for line, kind, amount in transfers:
        if amount:
            amounts[line.id] += amount
            latest[line.id] = line, kind
    changed = [line_id for line_id, amount in amounts.items() if amount]
    unbooked, proposed = unbooked_corrections(session, changed), []
    for line_id in changed:
        (line, kind), amount, due_at = latest[line_id], amounts[line_id], now() + ANSWER_WITHIN
        if earlier := unbooked.get(line_id):
            amount += earlier.amount
            if amount * earlier.amount > 0:
                due_at = earlier.due_at  # Changing it a little must not win the approver time.
            kind = "award" if earlier.kind == "award" else kind
            earlier.status = "superseded"
        if amount:
            state = {"amount": amount, "kind": kind, "status": "pending", "due_at": due_at}
            proposed.append({"id": new_id("correction")} | about(line) | state)
    if proposed:
        session.execute(insert(CorrectionRow), proposed)


def unbooked_corrections(session: Session, line_ids: Iterable[str]) -> dict[str, CorrectionRow]:
    unbooked = select(CorrectionRow).where(CorrectionRow.status.in_(UNBOOKED))
    return {
        correction.line_id: correction
        for batch in in_batches(line_ids)
        for correction in session.scalars(unbooked.where(CorrectionRow.line_id.in_(batch)))
    }


def about(line: LineRow) -> dict[str, object]:
    """Return the columns by which a correction or a dispute names its line."""
    parties = {"buyer_id": buyer_of(line), "payer_id": line.payer_id, "payee_id": line.payee_id}
    return {"line_id": line.id, "day": line.day} | parties
