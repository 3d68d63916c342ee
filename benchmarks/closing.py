"""Closing a small and a large month with ten suppliers on SQLite, and making their invoices' files.

python -m benchmarks.closing
"""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import select

from flexclear.chassis.billing.tables import InvoiceRow
from flexclear.registry.billing.files.rendering import render_invoice
from tests.support.closings import Month


def measure(sellers, lines_each):
    with tempfile.TemporaryDirectory() as folder, Month(Path(folder), sellers, lines_each) as month:
        database, write_seconds = month.platform.database, []
        writing = database.writing

        @contextmanager
        def timed_writing():
            began = time.perf_counter()
            with writing() as session:
                yield session
            write_seconds.append(time.perf_counter() - began)

        database.writing, start = timed_writing, time.perf_counter()
        month.close()
        closed = time.perf_counter()
        with database.reading() as session:
            invoice_ids = session.scalars(select(InvoiceRow.id)).all()
        for invoice_id in invoice_ids:
            publish = render_invoice(month.platform, invoice_id, lambda *_: None)
            with month.platform.transaction() as session:
                publish(session)
        print(
            f"{sellers * lines_each:,} lines: closed in {closed - start:.1f} s, "
            f"{sellers} invoices' files in {time.perf_counter() - closed:.1f} s, "
            f"longest write {1000 * max(write_seconds):.0f} ms"
        )


if __name__ == "__main__":
    for lines_each in (3_000, 30_000):
        measure(10, lines_each)
