"""The closing job on a database of its own, with interruptions at chosen moments."""

from contextlib import nullcontext
from datetime import timedelta
from decimal import Decimal

import pytest
from sqlalchemy import select

from flexclear.chassis.billing.shown_lines import shown_lines
from flexclear.chassis.billing.tables import CorrectionRow, InvoiceRow
from flexclear.chassis.jobs.jobs import NotYetError, enqueue
from flexclear.chassis.settlement import lines
from flexclear.chassis.settlement.entries import EntryRow
from flexclear.chassis.settlement.tables import LineRow, TallyRow, UploadRow
from flexclear.chassis.storage.clock import now
from flexclear.registry.billing import closing
from tests.support.closings import Month
from tests.support.servers import backends


class KilledError(Exception):
    pass


@pytest.fixture
def month(tmp_path, pytestconfig, monkeypatch):
    """Three sellers have four lines of 1.001 each, which are copied two at a time."""
    monkeypatch.setattr(closing, "LINES_AT_ONCE", 2)
    with backends(pytestconfig) as settings, Month(tmp_path, 3, 4, **settings) as filled:
        yield filled


def cancel(month, seller_id):
    with month.platform.transaction() as session:
        for line in session.scalars(select(LineRow).filter_by(payee_id=seller_id)).all():
            lines.cancel_lines(session, [line])


def outcome(month):
    """Return each seller's invoice, once the lines and the ledger are seen to agree with it."""
    with month.platform.database.reading() as session:
        invoices = session.scalars(select(InvoiceRow).order_by(InvoiceRow.supplier_id)).all()
        assert sorted(invoice.sequence for invoice in invoices) == [1, 2, 3]
        for invoice in invoices:
            own = session.scalars(select(LineRow).filter_by(payee_id=invoice.supplier_id)).all()
            assert sum(line.payment for line in shown_lines(session, own)) == invoice.exact_amount
            booked = select(EntryRow.amount).filter_by(account=invoice.supplier_id)
            assert sum(session.scalars(booked)) == invoice.net
        late = sum(session.scalars(select(CorrectionRow.amount)))
        return [invoice.net for invoice in invoices], late


def at_report(number, act):
    reports = iter(range(1000))
    return lambda *_: act() if next(reports) == number else None


@pytest.mark.parametrize("moment", range(9))
def test_a_closing_that_is_killed_at_any_moment_is_finished_by_the_next(month, moment):
    def kill():
        raise KilledError

    with pytest.raises(KilledError):
        month.close(at_report(moment, kill))
    month.close()
    assert outcome(month) == ([4, 4, 4], 0)


@pytest.mark.parametrize("moment", range(9))
def test_a_change_during_the_closing_is_either_billed_or_a_correction(month, moment):
    """The first six reports come while the lines are copied, and the others after the freeze."""
    month.close(at_report(moment, lambda: cancel(month, "seller-0")))
    assert outcome(month) == (([0, 4, 4], 0) if moment < 6 else ([4, 4, 4], Decimal("-4.004")))


@pytest.mark.parametrize("moment", [0, 3, 7])
def test_a_worker_that_was_given_up_for_dead_writes_nothing_more(month, moment):
    def take_over():
        month.close()
        cancel(month, "seller-2")

    with pytest.raises(NotYetError, match="another worker"):
        month.close(at_report(moment, take_over))
    assert outcome(month) == ([4, 4, 4], Decimal("-4.004"))


def test_closing_waits_for_fees_that_are_still_to_follow_their_orders(month):
    with month.platform.transaction() as session:
        session.scalars(select(LineRow)).first().promise = "ready"
        session.add(TallyRow(subject_id="overdue", tally={"promises": [["seller-0", "ready"]]}))
    with pytest.raises(NotYetError, match="waiting for fees"):
        month.close()


@pytest.mark.parametrize(("minutes", "waits"), [(-1, True), (1, False)])
def test_closing_waits_only_for_uploads_that_came_before_it(month, minutes, waits):
    with month.platform.transaction() as session:
        job = enqueue(session, "upload", "upload", "seller-0", "/")
        posted = {"participant_id": "seller-0", "created_at": now() + timedelta(minutes=minutes)}
        session.add(UploadRow(id="upload_1", request={}, size=1, receipt={}, job=job, **posted))
    with pytest.raises(NotYetError, match="waiting for readings") if waits else nullcontext():
        month.close()
