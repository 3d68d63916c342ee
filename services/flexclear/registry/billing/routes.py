"""The HTTP routes of billing."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from sqlalchemy.orm import Session

from flexclear.chassis.web.access import Admin, Anyone, platform_of
from flexclear.chassis.web.commands import Command, file_body
from flexclear.chassis.web.queries import PENDING, Read, Reader, Wait
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.billing import FileFormat, FileName, Invoice
from flexclear.contracts.common import Id
from flexclear.contracts.disputes import Dispute, Evidence
from flexclear.contracts.registry import Role
from flexclear.registry.billing import (
    claims,
    corrections,
    details,
    disputes,
    evidence,
    invoices,
    periods,
)

Buyer = allowing(*details.BUYERS)
_TRADERS = [role for role in Role if role not in (Role.ADMIN, Role.VIEWER)]
Trader = allowing(*_TRADERS)
"""Such a key can commit its participant to something."""

_MEDIA_TYPES: dict[FileFormat, str] = {
    "pdf": "application/pdf",
    "xml": "application/xml",
    "csv": "text/csv",
}
_ANY_FILE = "application/octet-stream"

invoicing = guarded_router("billing")
invoicing.changes("PUT", "/billing-details", Trader, details.put_billing_details)
invoicing.reads("/billing-details", Anyone, details.get_billing_details)
invoicing.reads("/billing-periods", Buyer, periods.list_billing_periods)
invoicing.reads(
    "/billing-periods/{month}",
    Buyer,
    periods.get_billing_period,
    until=lambda period: period.status != "closing",
)
invoicing.changes(
    "POST", "/billing-periods/{month}/close", Buyer, periods.close_billing_period, 202
)
invoicing.changes(
    "PUT", "/participants/{participant_id}/billing-details", Admin, details.put_billing_details_for
)
invoicing.changes(
    "POST",
    "/participants/{participant_id}/billing-periods/{month}/close",
    Admin,
    periods.close_overdue_period,
)
invoicing.reads("/invoices", Anyone, invoices.list_invoices)
invoicing.reads("/invoices/{invoice_id}", Anyone, invoices.INVOICES.get, "get_invoice", Invoice)


def _content(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {}}}}


def _serve_invoices_as(form: FileFormat) -> None:
    async def route(
        caller: Anyone, request: Request, read: Read, invoice_id: Id, wait: Wait = 0
    ) -> Response:
        find = partial(invoices.find_file, caller=caller, invoice_id=invoice_id, form=form)
        return await _download(request, read, find, _MEDIA_TYPES[form], wait)

    invoicing.get(
        f"/invoices/{{invoice_id}}/{form}",
        name=f"get_invoice_{form}",
        response_class=Response,
        responses=_content(_MEDIA_TYPES[form]) | PENDING,
    )(route)


for _form in _MEDIA_TYPES:
    _serve_invoices_as(_form)

invoicing.reads("/corrections", Anyone, corrections.list_corrections)
invoicing.reads("/corrections/{correction_id}", Anyone, corrections.get_correction)
invoicing.changes("POST", "/correction-decisions", Trader, corrections.decide_corrections)

disputing = guarded_router("disputes")
disputing.changes("POST", "/disputes", Trader, claims.open_dispute, 201)
disputing.reads("/disputes", Anyone, disputes.list_disputes)
disputing.reads("/disputes/{dispute_id}", Anyone, disputes.DISPUTES.get, "get_dispute", Dispute)
disputing.changes("POST", "/disputes/{dispute_id}/reply", Trader, disputes.reply_to_dispute)
disputing.changes("POST", "/disputes/{dispute_id}/retract", Trader, disputes.retract_amount)
disputing.changes("POST", "/disputes/{dispute_id}/withdraw", Trader, disputes.withdraw_dispute)
disputing.changes("POST", "/disputes/{dispute_id}/refer", Trader, disputes.refer_dispute)
disputing.changes("POST", "/disputes/{dispute_id}/rule", Admin, disputes.rule_on_dispute)


@disputing.post(
    "/disputes/{dispute_id}/evidence",
    status_code=201,
    response_model=Evidence,
    dependencies=Trader.__metadata__,
    openapi_extra=file_body("Any file.", {"text/csv": "start,kwh\n2027-01-14T18:00+01:00,412\n"}),
)
def add_evidence(
    caller: Anyone,
    command: Command,
    dispute_id: Id,
    name: Annotated[FileName, Query(examples=["check-meter.csv"])],
) -> Response:
    """A party adds a file, which the other party and an admin who rules can read."""
    add = partial(evidence.add_evidence, caller=caller, dispute_id=dispute_id)
    return command.create(partial(add, name=name, content=command.body))


disputing.reads("/disputes/{dispute_id}/evidence/{evidence_id}", Anyone, evidence.get_evidence)


@disputing.get(
    "/disputes/{dispute_id}/evidence/{evidence_id}/file",
    response_class=Response,
    responses=_content(_ANY_FILE),
)
async def get_evidence_file(
    caller: Anyone, request: Request, read: Read, dispute_id: Id, evidence_id: Id
) -> Response:
    find = partial(
        evidence.find_file, caller=caller, dispute_id=dispute_id, evidence_id=evidence_id
    )
    return await _download(request, read, find, _ANY_FILE)


async def _download(
    request: Request,
    read: Reader,
    find: Callable[[Session], invoices.StoredFile],
    media_type: str,
    wait: float = 0,
) -> Response:
    """Stream a file. Its list of parts gives the ETag, so a caller that has it costs no reading."""
    if (found := await read.get(find, wait)).status_code != 200:
        return found
    file = invoices.StoredFile.model_validate_json(bytes(found.body))
    headers = {name: found.headers[name] for name in ("ETag", "Cache-Control")}
    headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(file.name, safe='')}"
    headers["X-Content-Type-Options"] = "nosniff"
    return StreamingResponse(file.content(platform_of(request).database), 200, headers, media_type)
