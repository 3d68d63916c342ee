"""Sending a stored message to its aggregator's registered endpoint, again and again if need be."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.outbox.delivery import Attempt, post_message, rest_seconds
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.events import MessageFailed
from flexclear.core.errors import InputError
from flexclear.flex.uftp import directory, orders, wire
from flexclear.flex.uftp.conversations import Talks, lock_messages
from flexclear.flex.uftp.tables import MessageRow


def deliver(platform: Platform, row_id: str) -> None:
    """Try to deliver a message, and raise `NotYetError` until it is delivered or given up."""
    with platform.database.reading() as session:
        row = session.get_one(MessageRow, row_id)
        talks, content = Talks.between(session, row.aggregator_id, row.dso_id), row.content
        if row.status != "sending":
            return
        is_next = not _waits_for_another(session, row)
        is_too_late = talks and row.kind == "FlexOrder" and orders.offer_has_expired(talks, row)
    assert row.deadline is not None
    attempt = Attempt("an earlier message of its conversation has not been delivered", False)
    if talks is None:
        attempt = Attempt("the aggregator or the DSO is no longer registered", is_final=True)
    elif is_too_late:
        attempt = Attempt("the offer expired before the order could be delivered", is_final=True)
    elif is_next:
        attempt = _post(platform, talks, content)
    is_final = attempt.is_final or now() >= row.deadline
    if is_next or is_final:
        with platform.transaction() as session:
            if _record(session, row, attempt.problem, is_final):
                return
    raise NotYetError(attempt.problem or "", rest_seconds(row.created_at, row.deadline))


def _waits_for_another(session: Session, row: MessageRow) -> bool:
    """Tell whether an order must wait, since it may not overtake the response to its offer."""
    same = {"aggregator_id": row.aggregator_id, "conversation_id": row.conversation_id}
    query = select(MessageRow.id).filter_by(**same, status="sending").where(MessageRow.id < row.id)
    return row.kind == "FlexOrder" and session.scalar(query.limit(1)) is not None


def _post(platform: Platform, talks: Talks, content: bytes) -> Attempt:
    try:
        key = directory.signing_key(platform.settings, talks.dso.domain, talks.dso.public_key)
    except InputError as error:
        return Attempt(error.faults[0].message, is_final=False)
    body = wire.sealed(content, key)
    return post_message(talks.aggregator.endpoint or "", body, "text/xml; charset=utf-8")


def _record(session: Session, seen: MessageRow, problem: str | None, is_final: bool) -> bool:
    """Store how an attempt ended, and return True if there is nothing more to do."""
    lock_messages(session, seen.aggregator_id)
    row = session.get_one(MessageRow, seen.id)
    if row.status != "sending":  # it was answered or withdrawn meanwhile
        return True
    row.detail = problem
    if not problem:
        row.status, row.delivered_at = "delivered", now()
        if row.kind == "FlexOrder":
            orders.delivered(session, row)
    elif is_final:
        row.status = "failed"
        if row.kind == "FlexOrder":
            orders.call_off(session, row, "undelivered")
        about = MessageFailed(kind=row.kind, aggregator=row.aggregator_id, detail=problem)
        told = {row.aggregator_id} | (set() if row.kind.endswith("Response") else {row.dso_id})
        for participant_id in sorted(told):
            announce(session, participant_id, "message.failed", row.id, about)
    return is_final
