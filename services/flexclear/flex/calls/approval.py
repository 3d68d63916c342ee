"""Use cases: the DSO's decision on a result that may cost more than `approval_above`."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.api import Call
from flexclear.contracts.flex.clearing import FullResult, GridDetail, Result
from flexclear.contracts.flex.events import ApprovalAtStake
from flexclear.core.model import Label
from flexclear.flex.calls import days, publishing
from flexclear.flex.calls.calls import VISIBLE_CALLS, own_call
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.programmes import budgets


def approve_result(
    session: Session, dso: Caller, call_id: str, input_hash: Label | None = None
) -> Call:
    """Publishes the result that waits. With `input_hash`, only if it is the one with that hash.

    If the day has moved on, the same bids are cleared again. That result is published if it may
    cost no more than the one that was approved, and otherwise waits in its turn.
    """
    call = _held(session, dso, call_id)
    if call.approval == "approved" and not call.cancelled:
        return VISIBLE_CALLS.view(call)
    stake = _at_stake(call)
    if input_hash not in (None, stake.input_hash):
        raise ConflictError(f"the result that waits has the input hash {stake.input_hash}")
    call.approval, call.approved_cost = "approved", stake.most_cost
    if CALLS.gather(session, call).input_hash == call.input_hash:
        case = CALLS.sealed_input(session, call, FlexCase)
        publishing.bind(session, call, case, _proposal(session, call))
    else:
        CALLS.seal(session, call)
    announce(session, dso.participant_id, "result.approved", call.id, stake)
    return VISIBLE_CALLS.view(call)


def decline_result(session: Session, dso: Caller, call_id: str) -> Call:
    """Cancels the call whose result waits. Its bidders learn only that it was cancelled."""
    call = _held(session, dso, call_id)
    if call.approval != "declined":
        stake = _at_stake(call)
        CALLS.cancel(session, call).approval = "declined"
        announce(session, dso.participant_id, "result.declined", call.id, stake)
    return VISIBLE_CALLS.view(call)


def _held(session: Session, dso: Caller, call_id: str) -> CallRow:
    """Return the call, which no other decision, award or cancellation can now overtake."""
    call = own_call(session, dso, call_id)
    days.lock_day(session, call.schedule)
    budgets.lock_budget(session, call)
    return locked(session, call, "exclusive")


def _at_stake(call: CallRow) -> ApprovalAtStake:
    if not call.awaits_approval:
        raise ConflictError(f"no result of this call waits for approval: it is {call.status}")
    return ApprovalAtStake(most_cost=call.most_cost, input_hash=call.input_hash)


def _proposal(session: Session, call: CallRow) -> FullResult:
    assert call.proposal is not None
    assert call.proposal_detail is not None
    result = documents.load(session, call.proposal, Result)
    return FullResult(
        **dict(result), **dict(documents.load(session, call.proposal_detail, GridDetail))
    )
