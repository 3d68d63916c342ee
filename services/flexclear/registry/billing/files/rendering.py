"""The job that makes an invoice's three files, from nothing but what never changes."""

from collections.abc import Iterable
from hashlib import sha256

from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.billing.tables import InvoiceRow
from flexclear.chassis.jobs.worker import Publish
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.chassis.tables import JobRow
from flexclear.core.progress import Progress
from flexclear.registry.billing.files.en16931 import invoice_xml
from flexclear.registry.billing.files.line_table import csv_parts
from flexclear.registry.billing.files.pdf import invoice_pdf
from flexclear.registry.billing.invoices import invoice_view, tell_parties


def render_invoice(platform: Platform, invoice_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        row = session.get_one(InvoiceRow, invoice_id)
        invoice, period_id = invoice_view(row), row.period_id
    assert invoice.issue is not None
    contents: dict[str, Iterable[bytes]] = {
        "xml": [invoice_xml(invoice, invoice.issue)],
        "pdf": [invoice_pdf(invoice, invoice.issue)],
        "csv": csv_parts(platform.database, invoice, period_id),
    }
    files: dict[str, list[str]] = {form: [] for form in contents}
    hashes = {form: sha256() for form in contents}
    for done, (form, parts) in enumerate(contents.items()):
        for part in parts:
            progress(f"writing the {form.upper()}", done / len(contents))
            hashes[form].update(part)
            with platform.transaction() as session:
                files[form].append(documents.store(session, part))

    def publish(session: Session) -> None:
        row = session.get_one(InvoiceRow, invoice_id)
        row.files, row.is_rendered = files, True
        for whole in hashes.values():
            audit.record_seal(session, session.get_one(JobRow, row.job_id), whole.hexdigest())
        tell_parties(session, row, f"{row.kind}.issued")

    return publish
