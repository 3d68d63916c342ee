"""Use cases: reading a dispute, and what its parties and an admin can do about it."""

from decimal import Decimal

from sqlalchemy import Select, false, select, true
from sqlalchemy.orm import Session, selectinload, undefer

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.billing import holds
from flexclear.chassis.billing.tables import RUNNING, DisputeMessageRow, DisputeRow
from flexclear.chassis.refusals import ConflictError, ForbiddenError
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.common import Page
from flexclear.contracts.disputes import Dispute, DisputeStatus, Reply, Ruling
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError
from flexclear.registry.billing import outcomes
from flexclear.registry.billing.outcomes import written

MAX_MESSAGES = 50
"""Each party may write so many in a dispute."""
_ENDINGS = {
    "upheld": "the line stands, and the claim has failed",
    "changed": "the line has got another amount",
    "withdrawn": "the claimant has given up",
}


def _visible(caller: Caller) -> Select[DisputeRow]:
    """An admin sees a dispute only once it has been referred."""
    party_id = caller.participant_id
    is_party = (DisputeRow.payer_id == party_id) | (DisputeRow.payee_id == party_id)
    may_rule = DisputeRow.referred_at.is_not(None) if Role.ADMIN in caller.roles else false()
    parts = selectinload(DisputeRow.messages), selectinload(DisputeRow.evidence)
    return select(DisputeRow).where(is_party | may_rule).options(undefer(DisputeRow.line), *parts)


DISPUTES = Visible("dispute", DisputeRow.id, _visible, view_as(Dispute))


def list_disputes(
    session: Session, caller: Caller, window: Window, status: DisputeStatus | None = None
) -> Page[Dispute]:
    """The caller's disputes. An admin also sees those that have been referred.

    In a dispute that is `upheld`, the line stands and the claim has failed.
    """
    return DISPUTES.page(session, caller, window, DisputeRow.status == status if status else true())


def reply_to_dispute(session: Session, caller: Caller, dispute_id: str, reply: Reply) -> Dispute:
    """Adds a message. Naming the other party's amount, while that stands, ends the dispute."""
    party_id, row = caller.participant_id, running_dispute_of(session, caller, dispute_id)
    if reply.amount is not None:
        check_amount(row, reply.amount)
        if party_id == row.claimant_id:
            row.claimed_amount, row.is_claim_standing = reply.amount, True
        else:
            row.offered_amount = reply.amount
    is_agreed = row.is_claim_standing and row.claimed_amount == row.offered_amount
    if not is_agreed and sum(sent.author_id == party_id for sent in row.messages) >= MAX_MESSAGES:
        raise ConflictError(
            f"a party may write {MAX_MESSAGES} messages in a dispute; agree, or refer it"
        )
    add_message(session, row, party_id, reply.text, reply.amount)
    if is_agreed:
        outcomes.settle(session, row, row.claimed_amount)
    else:
        holds.follow(session, row)
        outcomes.tell_parties(session, row, "dispute.answered")
    return DISPUTES.view(row)


def retract_amount(session: Session, caller: Caller, dispute_id: str) -> Dispute:
    """A party takes back the amount that it has last named. The dispute and its hold go on."""
    row = running_dispute_of(session, caller, dispute_id)
    if caller.participant_id == row.claimant_id and row.is_claim_standing:
        row.is_claim_standing = False
    elif caller.participant_id == row.respondent_id and row.offered_amount is not None:
        row.offered_amount = None
    else:
        raise ConflictError("no amount of yours stands in this dispute")
    outcomes.tell_parties(session, row, "dispute.amount_retracted")
    return DISPUTES.view(row)


def withdraw_dispute(session: Session, caller: Caller, dispute_id: str) -> Dispute:
    """The claimant gives up, and the line goes on as if it had not been disputed."""
    row = running_dispute_of(session, caller, dispute_id)
    if caller.participant_id != row.claimant_id:
        raise ForbiddenError(f"only '{row.claimant_id}', who opened the dispute, can withdraw it")
    outcomes.end(session, row, "withdrawn")
    return DISPUTES.view(row)


def refer_dispute(session: Session, caller: Caller, dispute_id: str) -> Dispute:
    """Either party asks for an admin's ruling. They can still agree before that comes."""
    row = running_dispute_of(session, caller, dispute_id)
    if row.status == "open":
        outcomes.refer(session, row)
    return DISPUTES.view(row)


def rule_on_dispute(session: Session, caller: Caller, dispute_id: str, ruling: Ruling) -> Dispute:
    """An admin fixes the line's amount, in a dispute that has been referred.

    Naming the disputed amount ends it as `upheld`: the line stands, and the claim has failed.
    """
    row = _running(session, caller, dispute_id)
    if caller.participant_id in (row.payer_id, row.payee_id):
        raise ForbiddenError("an admin cannot rule on a dispute to which it is a party")
    check_amount(row, ruling.amount)
    row.decided_by = caller.participant_id
    add_message(session, row, caller.participant_id, ruling.reason, ruling.amount)
    outcomes.settle(session, row, ruling.amount)
    return DISPUTES.view(row)


def running_dispute_of(session: Session, party: Caller, dispute_id: str) -> DisputeRow:
    row = _running(session, party, dispute_id)
    if party.participant_id not in (row.payer_id, row.payee_id):
        raise ForbiddenError("only a party to the dispute can do this")
    return row


def add_message(
    session: Session, row: DisputeRow, author_id: str, text: str, amount: Decimal | None
) -> None:
    message = DisputeMessageRow(id=new_id("message"), author_id=author_id, text=text, amount=amount)
    row.messages.append(message)
    session.flush()


def check_amount(row: DisputeRow, amount: Decimal) -> None:
    if not row.least_amount <= amount <= row.most_amount:
        span = f"{written(row.least_amount)} to {written(row.most_amount)}"
        message = f"should be from {span}, which is all that this line can come to"
        raise InputError(Fault(field="amount", message=message))


def _running(session: Session, caller: Caller, dispute_id: str) -> DisputeRow:
    outcomes.lock(session, row := DISPUTES.find(session, caller, dispute_id))
    if row.status not in RUNNING:
        raise ConflictError(f"the dispute has ended as {row.status}: {_ENDINGS[row.status]}")
    return row
