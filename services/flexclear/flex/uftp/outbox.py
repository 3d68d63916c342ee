"""Sending a stored message to its aggregator's registered endpoint, again and again if need be."""

from datetime import timedelta

import httpx
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage.database import now
from flexclear.client.transport import tls_context
from flexclear.core.errors import InputError
from flexclear.flex.uftp import directory, orders, wire
from flexclear.flex.uftp.conversations import Talks, lock_messages
from flexclear.flex.uftp.tables import MessageRow

_TIMEOUT = httpx.Timeout(10, connect=3)
_HEADERS = {"Content-Type": "text/xml; charset=utf-8"}
_PASSING = {404, 408, 419, 429}
"""The client errors that may go away."""
_SHORTEST_REST, _LONGEST_REST = timedelta(seconds=1), timedelta(minutes=5)


def deliver(platform: Platform, row_id: str) -> None:
    """Ends once the message is delivered or given up."""
    with platform.database.reading() as session:
        row = session.get_one(MessageRow, row_id)
        talks, content = Talks.between(session, row.aggregator_id, row.dso_id), row.content
        if row.status != "sending":
            return
        is_next = not _waits_for_another(session, row)
        is_too_late = talks and row.kind == "FlexOrder" and orders.offer_has_expired(talks, row)
    assert row.deadline is not None
    problem, is_final = "an earlier message of its conversation has not been delivered", False
    if talks is None:
        problem, is_final = "the aggregator or the DSO is no longer registered", True
    elif is_too_late:
        problem, is_final = "the offer expired before the order could be delivered", True
    elif is_next:
        problem, is_final = _post(platform, talks, content)
    if is_next or is_final or now() >= row.deadline:
        with platform.transaction() as session:
            if _record(session, row, problem, is_final or now() >= row.deadline):
                return
    # The rests grow by half each time.
    rest = min((now() - row.created_at) / 2, _LONGEST_REST, row.deadline - now())
    raise NotYetError(problem, max(rest, _SHORTEST_REST).total_seconds())


def _waits_for_another(session: Session, row: MessageRow) -> bool:
    """An order must not overtake the response to its offer."""
    own = {"aggregator_id": row.aggregator_id, "conversation_id": row.conversation_id}
    query = select(MessageRow.id).filter_by(**own, status="sending").where(MessageRow.id < row.id)
    return row.kind == "FlexOrder" and session.scalar(query.limit(1)) is not None


def _post(platform: Platform, talks: Talks, content: bytes) -> tuple[str, bool]:
    """What went wrong, if anything, and whether that is final. No redirect is followed."""
    try:
        key = directory.signing_key(platform.settings, talks.dso.domain, talks.dso.public_key)
        body, url = wire.sealed(content, key), talks.aggregator.endpoint or ""
        with httpx.stream(
            "POST", url, content=body, headers=_HEADERS, timeout=_TIMEOUT, verify=tls_context()
        ) as answer:
            status = answer.status_code
    except InputError as error:
        return error.faults[0].message, False
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return f"the endpoint cannot be reached ({type(error).__name__})", False
    if status == httpx.codes.OK:
        return "", True
    return f"the endpoint answered {status}", status // 100 == 4 and status not in _PASSING


def _record(session: Session, seen: MessageRow, problem: str, is_final: bool) -> bool:
    """True if there is nothing more to do."""
    lock_messages(session, seen.aggregator_id)
    row = session.get_one(MessageRow, seen.id)
    if row.status != "sending":  # it was answered or withdrawn meanwhile
        return True
    row.detail = problem or None
    if not problem:
        row.status, row.delivered_at = "delivered", now()
        if row.kind == "FlexOrder":
            orders.delivered(session, row)
    elif is_final:
        row.status = "failed"
        if row.kind == "FlexOrder":
            orders.undelivered(session, row)
        about = {"kind": row.kind, "aggregator": row.aggregator_id, "detail": problem}
        told = {row.aggregator_id} | (set() if row.kind.endswith("Response") else {row.dso_id})
        for participant_id in sorted(told):
            announce(session, participant_id, "message.failed", row.id, about)
    return is_final
