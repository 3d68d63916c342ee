"""The double-entry ledger."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from sqlalchemy.orm import Session

from flexclear.chassis.billing import corrections, holds, months
from flexclear.chassis.billing.tables import DisputeRow
from flexclear.chassis.settlement.entries import add_entries, entry_pair
from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.ledger import EntryKind

Transfer = tuple[LineRow, EntryKind, Decimal]
"""A transfer moves an amount from a line's payer to its payee."""


def post(session: Session, transfers: Iterable[Transfer]) -> None:
    """Book transfers. The caller holds the payees' locks.

    A transfer for a closed month becomes a correction that waits for approval. One for a line whose
    amount a dispute has fixed is dropped. In a running dispute, the amounts named so far lapse.
    """
    if not (due := list(transfers)):
        return
    session.flush()
    lines = [line for line, _, _ in due]
    closed, disputes = months.note_changes(session, lines), holds.disputes_on(session, lines)
    if final := {line_id for line_id, dispute in disputes.items() if dispute.is_final}:
        due = [transfer for transfer in due if transfer[0].id not in final]
    if disputes:
        _let_amounts_lapse(disputes, due)
    if closed:
        corrections.propose(session, [transfer for transfer in due if transfer[0].id in closed])
        due = [transfer for transfer in due if transfer[0].id not in closed]
    _book(session, due)
    for line, _, amount in due if disputes else ():
        if line.id in disputes:
            holds.follow(session, disputes[line.id], amount)


def _let_amounts_lapse(disputes: Mapping[str, DisputeRow], transfers: Sequence[Transfer]) -> None:
    changes = defaultdict[str, Decimal](Decimal)
    for line, _, amount in transfers:
        changes[line.id] += amount
    for line_id, dispute in disputes.items():
        if changes[line_id]:
            dispute.let_amounts_lapse()


def _book(session: Session, transfers: Sequence[Transfer]) -> None:
    entries = [
        entry
        for line, kind, amount in transfers
        for entry in entry_pair(
            line.payer_id, line.payee_id, amount, kind=kind, line_id=line.id, day=line.day
        )
    ]
    add_entries(session, entries)
