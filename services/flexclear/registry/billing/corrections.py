"""Use cases: approving or declining changes to the lines of closed months."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing import holds, months
from flexclear.chassis.billing.shown_lines import latest_lines
from flexclear.chassis.billing.tables import UNBOOKED, UNDECIDED, CorrectionRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import existing, refuse_conflicts
from flexclear.chassis.settlement.entries import add_entries, entry_pair
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import in_batches, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.disputes import (
    Correction,
    CorrectionDecision,
    CorrectionStatus,
    DecisionReceipt,
)
from flexclear.contracts.events import CorrectionsChanged
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import SettlementLine
from flexclear.core.errors import Fault, InputError, refuse


def list_corrections(
    session: Session, caller: Caller, window: Window, status: CorrectionStatus | None = None
) -> Page[Correction]:
    """Changes to the caller's lines that came after their month had closed."""
    query = (
        _corrections_of_party(caller).filter_by(status=status)
        if status
        else _corrections_of_party(caller)
    )
    page = window.of_query(session, query, CorrectionRow.id, lambda row: row)
    return Page(items=_views(session, page.items), next=page.next)


def get_correction(session: Session, caller: Caller, correction_id: str) -> Correction:
    row = session.scalar(_corrections_of_party(caller).filter_by(id=correction_id))
    return _views(session, [existing(row, "correction", correction_id)])[0]


def decide_corrections(
    session: Session, caller: Caller, given: CorrectionDecision
) -> DecisionReceipt:
    """The party that would lose by them approves corrections, or declines them with a reason."""
    if given.decision == "decline" and given.reason is None:
        raise InputError(Fault(field="reason", message="is needed to decline"))
    query = _corrections_of_party(caller).where(CorrectionRow.id.in_(given.corrections))
    lock_payees(session, session.scalars(query.with_only_columns(CorrectionRow.payee_id)))
    for buyer_id in sorted(set(session.scalars(query.with_only_columns(CorrectionRow.buyer_id)))):
        months.keep_months(session, buyer_id)
    found = {row.id: row for row in session.scalars(query.order_by(CorrectionRow.id))}
    refuse(
        Fault(field=f"corrections.{index}", message=f"there is no correction '{correction_id}'")
        for index, correction_id in enumerate(given.corrections)
        if correction_id not in found
    )
    refuse_conflicts(_conflicts(caller, given, found))
    rows = list(found.values())
    for row in rows:
        row.status = "approved" if given.decision == "approve" else "declined"
        row.decided_at, row.reason, row.is_announced = now(), given.reason, True
    if given.decision == "approve":
        lines, disputes = _latest(session, rows), holds.disputes_on(session, rows)
        for row in rows:
            row.line = lines[row.line_id].model_dump(mode="json")
            if row.line_id in disputes:
                disputes[row.line_id].let_amounts_lapse()
                holds.follow(session, disputes[row.line_id], row.amount)
        book(session, rows)
    tell_parties(session, rows, f"corrections.{rows[0].status}")
    lost = sum((abs(row.amount) for row in rows), Decimal(0))
    return DecisionReceipt(corrections=len(rows), amount=lost)


def book(session: Session, rows: Sequence[CorrectionRow]) -> None:
    """Put corrections into the ledger under today's date, since their party_id month is closed."""
    buyers = {row.buyer_id for row in rows}
    today, entries = {buyer: months.booking_day(session, buyer) for buyer in buyers}, []
    for row in rows:
        row.booked_on = today[row.buyer_id]
        entries += entry_pair(
            row.payer_id,
            row.payee_id,
            row.amount,
            kind=row.kind,
            cause="dispute" if row.dispute_id else "approval",
            cause_id=row.dispute_id or row.id,
            line_id=row.line_id,
            day=row.booked_on,
        )
    add_entries(session, entries)


def tell_parties(
    session: Session, rows: Sequence[CorrectionRow], event: str, and_admins: bool = False
) -> None:
    groups = defaultdict(list)
    for row in rows:
        groups[row.day.strftime("%Y-%m"), row.payer_id, row.payee_id, row.approver_id].append(row)
    for (month, payer_id, payee_id, approver_id), alike in sorted(groups.items()):
        news = CorrectionsChanged(
            payer_id=payer_id,
            payee_id=payee_id,
            approver_id=approver_id,
            corrections=len(alike),
            amount=sum((row.amount for row in alike), Decimal(0)),
        )
        for party in sorted({payer_id, payee_id}):
            announce(session, party, event, month, news)
        if and_admins:
            announce(session, [Role.ADMIN], event, month, news)


def _conflicts(
    caller: Caller, given: CorrectionDecision, found: dict[str, CorrectionRow]
) -> Iterator[Fault]:
    """A correction that was declined can still be approved."""
    takes_decision = UNBOOKED if given.decision == "approve" else UNDECIDED
    for index, correction_id in enumerate(given.corrections):
        row, field = found[correction_id], f"corrections.{index}"
        if row.dispute_id:
            message = f"is the outcome of '{row.dispute_id}', and needs no decision"
            yield Fault(field=field, message=message)
        elif row.approver_id != caller.participant_id:
            message = f"is for '{row.approver_id}' to decide, who would lose by it"
            yield Fault(field=field, message=message)
        elif row.status not in takes_decision:
            yield Fault(field=field, message=f"has been {row.status}; list the corrections again")


def _corrections_of_party(caller: Caller) -> Select[CorrectionRow]:
    party_id = caller.participant_id
    is_party = (CorrectionRow.payer_id == party_id) | (CorrectionRow.payee_id == party_id)
    return select(CorrectionRow).where(is_party)


def _latest(session: Session, rows: Sequence[CorrectionRow]) -> dict[str, SettlementLine]:
    lines: list[Any] = []
    for batch in in_batches({row.line_id for row in rows}):
        lines += session.scalars(select(LineRow).where(LineRow.id.in_(batch)))
    return {line.id: line for line in latest_lines(session, lines)}


def _views(session: Session, rows: Sequence[CorrectionRow]) -> list[Correction]:
    latest = _latest(session, [row for row in rows if row.line is None])
    return [view_with(Correction, row, line=row.line or latest[row.line_id]) for row in rows]
