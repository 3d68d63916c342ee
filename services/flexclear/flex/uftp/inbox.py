"""A signed message comes in: it is stored, acted on and answered in one transaction."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import shapeshifter_uftp as uftp
from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.web.access import RATE_LIMIT
from flexclear.core.errors import InputError
from flexclear.core.files.documents import digest
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.uftp import directory, measurements, offers, orders, wire
from flexclear.flex.uftp.conversations import Talks, content_of, lock_messages
from flexclear.flex.uftp.tables import MessageRow, PartyRow
from flexclear.flex.uftp.terms import RejectionError

_MOST_REASONS, _LONGEST_REASON = 5, 1000


def receive(platform: Platform, content: bytes) -> None:
    envelope = wire.read_envelope(content)
    with platform.database.reading() as session:
        sender = directory.party_at(session, envelope.sender_domain, "AGR")
    if sender is None or envelope.sender_role != "AGR":
        raise wire.TransportError(419, "Unknown SenderDomain: no aggregator is registered with it")
    message = wire.unseal(envelope.body, sender.public_key)
    RATE_LIMIT.spend(sender.domain, platform.settings.requests_per_second)
    with platform.transaction() as session:
        lock_messages(session, sender.participant_id)
        talks = Talks(session, sender, _recipient(session, sender, message.recipient_domain))
        same_id = {"aggregator_id": sender.participant_id, "message_id": message.message_id.lower()}
        query = select(MessageRow).filter_by(**same_id, status="received")
        first = session.scalar(query.order_by(MessageRow.id).limit(1))
        row = talks.record(message, envelope.body, "received")
        try:
            _check_metadata(talks, message, first)
            with session.begin_nested():
                _act_on(talks, message, row)
            row.result = "Accepted"
        except RejectionError as rejection:
            row.result, row.detail = "Rejected", str(rejection)[:_LONGEST_REASON]
        _answer(talks, message, row)
        signed = digest(envelope.body)
        audit.record(session, audit.of_request(talks.caller, "UFTP", row.kind, True, signed))


def _recipient(session: Session, sender: PartyRow, domain: str) -> PartyRow:
    """Find the DSO of a domain. If there is none, a DSO that the sender knows will reject it."""
    dsos = select(PartyRow).filter_by(role="DSO")
    known = dsos.join(GridRow, GridRow.dso_id == PartyRow.participant_id)
    known = known.join(ResourceRow, ResourceRow.grid_id == GridRow.id)
    known = known.where(ResourceRow.aggregator_id == sender.participant_id)
    if dso := directory.party_at(session, domain, "DSO") or session.scalar(known.limit(1)):
        return dso
    raise wire.TransportError(400, "Unknown RecipientDomain")


def _check_metadata(talks: Talks, message: Any, first: MessageRow | None) -> None:
    if message.sender_domain != talks.aggregator.domain:
        raise RejectionError("Mismatch SenderDomain")
    if message.recipient_domain != talks.dso.domain:
        raise RejectionError("Unknown RecipientDomain")
    if not message.version.startswith("3."):
        raise RejectionError("Invalid Message", "only version 3 is spoken here")
    if first and replace(content_of(first), time_stamp=message.time_stamp) != message:
        raise RejectionError("Duplicate Identifier")
    if first:  # a copy of a rejected message must not pass as submitted
        raise RejectionError(first.detail or "Already Submitted")


def _act_on(talks: Talks, message: Any, row: MessageRow) -> None:
    if (handle := _HANDLERS.get(type(message))) is None:
        raise RejectionError("Invalid Message", f"{row.kind} is not taken here")
    try:
        handle(talks, message, row)
    except (InputError, ValidationError) as found:
        error = found if isinstance(found, InputError) else InputError.from_validation(found)
        reasons = list(dict.fromkeys(fault.message.replace(";", ",") for fault in error.faults))
        raise RejectionError("Invalid Message", *reasons[:_MOST_REASONS]) from None
    except ConflictError as conflict:
        raise RejectionError("Invalid Message", str(conflict)) from None


def _answer(talks: Talks, message: Any, row: MessageRow) -> None:
    if (kind := wire.RESPONSES.get(type(message))) and type(message) in _HANDLERS:
        reference = dict.fromkeys(_references(kind), message.message_id)
        verdict = {"result": uftp.AcceptedRejected(row.result), "rejection_reason": row.detail}
        talks.send(kind(conversation_id=message.conversation_id, **reference, **verdict))


def _note_response(talks: Talks, response: Any, _: MessageRow) -> None:
    kind, [field] = wire.name_of(type(response)), _references(type(response))
    answered = talks.referred(kind.removesuffix("Response"), getattr(response, field))
    if answered.result:
        raise RejectionError("Invalid Message", "it has been answered already")
    statuses = getattr(response, "flex_order_settlement_statuses", ())
    disputes = [
        f"{status.order_reference} is disputed: {status.dispute_reason}"
        for status in statuses
        if status.disposition == "Disputed"
    ]
    reasons = [response.rejection_reason] if response.rejection_reason else []
    answered.result = str(response.result)
    answered.detail = "; ".join(reasons + disputes)[:_LONGEST_REASON] or None
    if answered.status == "sending":
        answered.status = "delivered"
    if answered.kind == "FlexOrder" and answered.result == "Rejected":
        orders.call_off(talks.session, answered, "rejected")
    elif answered.kind == "FlexOrder":
        orders.delivered(talks.session, answered)
        orders.acknowledge(talks.session, answered)


def _references(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if field.name.endswith("_message_id")]


_HANDLERS: dict[type, Callable[[Talks, Any, MessageRow], None]] = {
    uftp.FlexOffer: offers.take_offer,
    uftp.FlexOfferRevocation: orders.revoke,
    uftp.DPrognosis: measurements.take_prognosis,
    uftp.Metering: measurements.take_metering,
    uftp.TestMessage: lambda *_: None,
    uftp.FlexRequestResponse: _note_response,
    uftp.FlexOrderResponse: _note_response,
    uftp.FlexSettlementResponse: _note_response,
}
