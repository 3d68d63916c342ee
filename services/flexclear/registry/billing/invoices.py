"""Use cases: reading invoices and credit notes, which only their two parties see."""

from collections.abc import Iterator
from datetime import date

from sqlalchemy import Select, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.billing.tables import InvoiceRow, PeriodRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, PendingError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import Database
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.chassis.tables import JobRow
from flexclear.contracts.billing import FileFormat, Invoice, Issue, Month
from flexclear.contracts.common import Page
from flexclear.contracts.events import InvoiceNews
from flexclear.core.model import Model


class StoredFile(Model):
    name: str
    parts: list[str]
    """These documents make up the file."""

    def content(self, database: Database) -> Iterator[bytes]:
        """Yield part after part, and hold no connection while the caller is slow to read."""
        for key in self.parts:
            with database.reading() as session:
                part = documents.load_bytes(session, key)
            yield part


def first_day_of(month: str) -> date:
    return date.fromisoformat(f"{month}-01")


def other_party_of(row: InvoiceRow) -> str:
    """Return the party that is not the buyer. An invoice can wait only for that one's details."""
    return row.supplier_id if row.customer_id == row.buyer_id else row.customer_id


def invoice_view(row: InvoiceRow) -> Invoice:
    issue = Issue.model_validate(row.issue) if row.issue else None
    return view_with(
        Invoice,
        row,
        status="issued" if issue else "waiting_for_details",
        month=f"{row.period.month:%Y-%m}",
        issue=issue,
        number=issue.number if issue else None,
        total=issue.total if issue else None,
    )


def _visible(caller: Caller) -> Select[InvoiceRow]:
    party_id = caller.participant_id
    is_party = (InvoiceRow.supplier_id == party_id) | (InvoiceRow.customer_id == party_id)
    return select(InvoiceRow).join(PeriodRow).where(is_party)


INVOICES = Visible("invoice", InvoiceRow.id, _visible, invoice_view)


def list_invoices(
    session: Session, caller: Caller, window: Window, month: Month | None = None
) -> Page[Invoice]:
    """The caller's invoices and credit notes, as supplier and as customer."""
    in_month = PeriodRow.month == first_day_of(month) if month else true()
    return INVOICES.page(session, caller, window, in_month)


def find_file(session: Session, caller: Caller, invoice_id: str, form: FileFormat) -> StoredFile:
    row = INVOICES.find(session, caller, invoice_id)
    if row.issue is None:
        missing = other_party_of(row)
        raise ConflictError(f"the invoice is issued once '{missing}' has given its billing details")
    if row.is_rendered:
        return StoredFile(name=f"{row.issue['number']}.{form}", parts=row.files[form])
    if (job := session.get_one(JobRow, row.job_id)).status == "failed":
        raise ConflictError(f"the invoice's files could not be made: {job.failure}")
    raise PendingError(job.status)


def tell_parties(session: Session, row: InvoiceRow, event: str) -> None:
    news = InvoiceNews.model_validate(invoice_view(row), from_attributes=True)
    for party in (row.supplier_id, row.customer_id):
        announce(session, party, event, row.id, news)
