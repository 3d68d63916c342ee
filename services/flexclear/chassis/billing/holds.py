"""The money that a dispute holds in the respondent's account."""

from collections.abc import Sequence
from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import booking_day
from flexclear.chassis.billing.tables import CorrectionRow, DisputeRow
from flexclear.chassis.settlement.entries import add_entries, entry_pair
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import among


def disputes_on(
    session: Session, lines: Sequence[LineRow] | Sequence[CorrectionRow]
) -> dict[str, DisputeRow]:
    """Return the running and the final disputes of these payees and days, by line id."""
    days = [line.day for line in lines]
    query = select(DisputeRow).where(
        among(DisputeRow.payee_id, {line.payee_id for line in lines}),
        DisputeRow.day.between(min(days), max(days)),
        DisputeRow.status != "withdrawn",
    )
    return {dispute.line_id: dispute for dispute in session.scalars(query)}


def at_stake(dispute: DisputeRow) -> Decimal:
    """Return what the claimant would still gain if it won."""
    rise = dispute.claimed_amount - dispute.booked_amount
    return max(rise if dispute.claimant_id == dispute.payee_id else -rise, Decimal(0))


def follow(session: Session, dispute: DisputeRow, booked: Decimal = Decimal(0)) -> None:
    """Release what is no longer at stake, after a booking or a lower claim. No hold ever grows."""
    dispute.booked_amount += booked
    hold(session, dispute, min(dispute.held, at_stake(dispute)))


def hold(session: Session, dispute: DisputeRow, amount: Decimal) -> None:
    """Move money between the free and the held part of an account, until so much is held."""
    if not (more := amount - dispute.held):
        return
    free, held = entry_pair(
        dispute.respondent_id,
        dispute.respondent_id,
        more,
        counterparty=dispute.claimant_id,
        kind="correction",
        cause="hold" if more > 0 else "release",
        cause_id=dispute.id,
        line_id=dispute.line_id,
        day=booking_day(session, dispute.buyer_id),
    )
    dispute.held = amount
    add_entries(session, [free | {"is_held": False}, held | {"is_held": True}])
