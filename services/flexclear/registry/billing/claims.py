"""Use case: opening a dispute, and the limits that keep a claim honest."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing import holds, months
from flexclear.chassis.billing.corrections import about, unbooked_corrections
from flexclear.chassis.billing.shown_lines import latest_lines
from flexclear.chassis.billing.tables import (
    BOOKED,
    BilledLineRow,
    CorrectionRow,
    DisputeRow,
    PeriodRow,
)
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.plans import is_delivered, terms_of
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.contracts.disputes import Dispute, NewDispute
from flexclear.core.errors import Fault, InputError
from flexclear.core.money import payment
from flexclear.registry.accounts import line_of_party
from flexclear.registry.billing import disputes, outcomes
from flexclear.registry.billing.looks import look_at_dispute

DISPUTE_WITHIN, _AFTER_WITHDRAWAL = timedelta(days=60), timedelta(days=14)


def open_dispute(session: Session, caller: Caller, new: NewDispute) -> Dispute:
    """Either party challenges a line's amount. What it would gain is held until the end."""
    claimant_id, line = caller.participant_id, line_of_party(session, caller, new.line_id)
    lock_payees(session, [line.payee_id])
    months.keep_months(session, buyer_id := months.buyer_of(line))
    session.refresh(line)
    period = months.find_period(session, buyer_id, line.day)
    correction = _refused_correction(session, claimant_id, line)
    _check_line(line)
    earlier = session.scalars(select(DisputeRow).filter_by(line_id=line.id)).all()
    _check_earlier_disputes(earlier, claimant_id, correction)
    booked = _booked(session, line, period)
    least, most = _possible_amounts(line, booked, _last_moment(period, earlier), correction)
    row = DisputeRow(
        id=new_id("dispute"),
        **about(line),
        claimant_id=claimant_id,
        status="open",
        correction_id=correction.id if correction else None,
        disputed_amount=booked,
        booked_amount=booked,
        claimed_amount=new.amount,
        least_amount=least,
        most_amount=most,
        held=Decimal(0),
        line=latest_lines(session, [line])[0].model_dump(mode="json"),
    )
    disputes.check_amount(row, new.amount)
    if not (stake := holds.at_stake(row)):
        side = "more" if claimant_id == line.payee_id else "less"
        message = f"should be {side} than the line's amount, which is {outcomes.written(booked)}"
        raise InputError(Fault(field="amount", message=message))
    holds.hold(session, added(session, row), stake)
    disputes.add_message(session, row, claimant_id, new.reason, new.amount)
    look_at_dispute(session, row, now() + outcomes.AGREE_WITHIN)
    outcomes.tell_parties(session, row, "dispute.opened")
    return disputes.DISPUTES.view(row)


def _refused_correction(session: Session, claimant_id: str, line: LineRow) -> CorrectionRow | None:
    """Return the line's correction, if the other party has declined it or has not answered."""
    correction = unbooked_corrections(session, [line.id]).get(line.id)
    if correction is None or correction.approver_id == claimant_id:
        return None
    return correction if correction.status == "declined" or correction.due_at <= now() else None


def _check_line(line: LineRow) -> None:
    if line.payer_id == line.payee_id:
        raise ConflictError("you are both parties to this line")
    if line.status == "open":
        raise ConflictError("the line is still open, and can be disputed once it is settled")
    if now() < line.horizon.end:
        raise ConflictError(f"the line can be disputed once its day, {line.day}, is over")


def _check_earlier_disputes(
    of_line: Sequence[DisputeRow], claimant_id: str, correction: CorrectionRow | None
) -> None:
    """A party may dispute a line once, and a refused correction to it once."""
    for earlier in of_line:
        if earlier.is_final:
            raise ConflictError(f"'{earlier.id}' has fixed this line's amount for good")
        if earlier.status != "withdrawn":
            raise ConflictError(f"the line is being disputed in '{earlier.id}'; reply there")
        is_alike = (earlier.correction_id is None) == (correction is None)
        if earlier.claimant_id == claimant_id and is_alike:
            raise ConflictError(f"you have disputed this line before, in '{earlier.id}'")


def _booked(session: Session, line: LineRow, period: PeriodRow | None) -> Decimal:
    if not (period and period.is_frozen):
        return line.payment - line.penalty
    billed = session.get(BilledLineRow, line.id)
    corrected = select(CorrectionRow.amount).where(CorrectionRow.status.in_(BOOKED))
    late = session.scalars(corrected.filter_by(line_id=line.id))
    return sum(late, billed.payment - billed.penalty if billed else Decimal(0))


def _last_moment(period: PeriodRow | None, earlier: Sequence[DisputeRow]) -> datetime | None:
    """Return when the time for disputing a line ends, if its month has closed.

    A line has one dispute at a time, so nobody must lose its turn while another's is running.
    """
    if period is None or period.closed_at is None:
        return None
    usual = period.closed_at + DISPUTE_WITHIN
    ends = (row.ended_at for row in earlier if row.ended_at and row.created_at <= usual)
    return max([usual, *(ended_at + _AFTER_WITHDRAWAL for ended_at in ends)])


def _possible_amounts(
    line: LineRow, booked: Decimal, ends_at: datetime | None, correction: CorrectionRow | None
) -> tuple[Decimal, Decimal]:
    """Return the least and the most that can be claimed: all from no delivery to a full one.

    After the time limit, only a refused correction's own amount is still at stake.
    """
    amounts = [booked, line.payment - line.penalty]
    if ends_at is None or now() <= ends_at:
        hours, rate = line.period_minutes / 60, terms_of(line).penalty_per_mwh
        penalty = payment(line.ordered_mw, hours, rate) if is_delivered(line) else Decimal(0)
        amounts += [max(line.awarded, Decimal(0)), min(line.awarded, Decimal(0)) - penalty]
    elif not correction or now() > _refused_at(correction) + DISPUTE_WITHIN:
        raise ConflictError(f"the time for disputing this line ended on {ends_at:%Y-%m-%d}")
    return min(amounts), max(amounts)


def _refused_at(correction: CorrectionRow) -> datetime:
    return correction.decided_at or max(correction.due_at, correction.created_at)
