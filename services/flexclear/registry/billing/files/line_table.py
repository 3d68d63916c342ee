"""Every line of an invoice as CSV. The column `invoiced` adds up to the invoice's net amount."""

from collections.abc import Iterator
from decimal import Decimal

from sqlalchemy import select

from flexclear.chassis.billing.shown_lines import billed_lines
from flexclear.chassis.billing.tables import BilledLineRow, CorrectionRow
from flexclear.chassis.storage.database import Database
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.billing import Invoice
from flexclear.contracts.settlement import SettlementLine
from flexclear.core.errors import EngineError
from flexclear.core.money import PRECISION
from flexclear.core.tables import to_csv

_LINE_FIELDS = list(SettlementLine.model_fields)
_COLUMNS = ["invoice", "entry", "invoiced", "correction_id", *_LINE_FIELDS]

_Entry = tuple[str, Decimal, str | None, SettlementLine | None]
"""These are the cells from `entry` on."""


def csv_parts(database: Database, invoice: Invoice, period_id: str) -> Iterator[bytes]:
    """Yield the file in parts, so that its size does not matter."""
    yield (header := to_csv(_COLUMNS, []))
    total = Decimal(0)
    for entries in _entries(database, invoice, period_id):
        total += sum(amount for _, amount, _, _ in entries)
        rows = ([invoice.number, *cells, *_line_cells(line)] for *cells, line in entries)
        yield to_csv(_COLUMNS, rows).removeprefix(header)
    if total != invoice.net:
        raise EngineError(f"the lines of {invoice.number} add up to {total}, not {invoice.net}")


def _entries(database: Database, invoice: Invoice, period_id: str) -> Iterator[list[_Entry]]:
    copy, is_credit = BilledLineRow, invoice.kind == "credit_note"
    billed = select(copy.line_id, copy.payment, copy.penalty).order_by(copy.day, copy.line_id)
    billed = billed.filter_by(
        period_id=period_id, payer_id=invoice.customer_id, payee_id=invoice.supplier_id
    )
    late = select(CorrectionRow.id).filter_by(invoice_id=invoice.id).order_by(CorrectionRow.id)
    with database.reading() as session:
        copies = [] if is_credit else session.execute(billed).all()
        correction_ids = session.scalars(late).all()
    for batch in in_batches(copies):
        with database.reading() as session:
            lines = billed_lines(session, [row.line_id for row in batch])
        yield [
            ("line", _exact(payment - penalty), None, lines[line_id])
            for line_id, payment, penalty in batch
        ]
    for ids in in_batches(correction_ids):
        with database.reading() as session:
            query = select(CorrectionRow).where(CorrectionRow.id.in_(ids))
            corrections = session.scalars(query.order_by(CorrectionRow.id)).all()
        yield [
            (
                "dispute" if row.dispute_id else "correction",
                _exact(-row.amount if is_credit else row.amount),
                row.id,
                SettlementLine.model_validate(row.line),
            )
            for row in corrections
        ]
    if rounding := invoice.net - invoice.exact_amount:
        yield [("rounding", _exact(rounding), None, None)]


def _exact(amount: Decimal) -> Decimal:
    return amount.quantize(PRECISION)


def _line_cells(line: SettlementLine | None) -> list[object]:
    fields = line.model_dump(mode="json") if line else {}
    return [fields.get(name) for name in _LINE_FIELDS]
