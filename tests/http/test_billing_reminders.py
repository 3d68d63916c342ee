"""Overdue months and waiting invoices: who is reminded, how often, and what an admin can do."""

from datetime import date, timedelta

import pytest

from flexclear.chassis.billing.tables import ReminderRoundRow
from flexclear.client import ApiError
from tests.support.billing import Books, company, issuer, told
from tests.support.rehearsals import rehearsal
from tests.support.servers import eventually

TODAY, MONTH = date(2028, 1, 5), "2028-01"


@pytest.fixture
def clock_server(tmp_path, pytestconfig):
    with rehearsal(tmp_path, pytestconfig, str(TODAY)) as running:
        yield running
    assert "Traceback" not in running.log()


def reach(books, day):
    """Move the clock, and wait until that day's reminders have gone out."""

    def is_done():
        with books.server.database() as database, database.reading() as session:
            return session.get(ReminderRoundRow, day) is not None

    books.until(day)
    eventually(is_done)


def reminders(user, kind):
    events = user.registry.events().items
    return [
        (event.payload["waiting_for"], event.payload["reminder"])
        for event in events
        if event.type == kind
    ]


def test_a_strict_month_without_details_is_recalled_three_times_and_closed_by_an_admin(
    clock_server,
):
    """January ends at midnight in Berlin, so it is overdue 14 days later, on 15 February."""
    books, released = (Books(clock_server, TODAY, has_details=False) for _ in range(2))
    books.settlement["reading_deadline_days"] = 10
    books.half_delivered()
    released.half_delivered()
    admin, buyer_id, overdue = books.admin.billing, books.operator.id, "billing_period.overdue"
    reach(books, date(2028, 2, 14))
    with pytest.raises(ApiError, match="is overdue from 2028-02-14T23:00:00Z"):
        admin.close_overdue_period(buyer_id, MONTH)
    for days, count in ((0, 1), (13, 1), (14, 2), (28, 3), (60, 3)):
        reach(books, date(2028, 2, 15) + timedelta(days))
        for user in (books.operator, books.vendor, books.admin):
            assert reminders(user, overdue) == [(buyer_id, 1), (buyer_id, 2), (buyer_id, 3)][:count]
    assert told(released.operator, "billing") == told(released.vendor, "billing") == []

    with pytest.raises(ApiError, match="first enter billing details"):
        admin.close_overdue_period(buyer_id, MONTH)
    admin.put_details_for(buyer_id, issuer())
    books.vendor.billing.put_details(company())
    admin.close_overdue_period(buyer_id, MONTH)
    period = books.operator.billing.period(MONTH, timeout=120)
    assert (period.status, period.closed_by) == ("closed", "admin")
    assert [(invoice.status, invoice.net) for invoice in books.vendor.billing.invoices()] == [
        ("issued", 30)
    ]
    assert "billing_period.closed" in told(books.admin, "billing")
    assert "close 2028-01 by admin" in [
        entry.path for entry in books.operator.registry.audit_entries()
    ]
    with pytest.raises(ApiError, match="is closed already"):
        admin.close_overdue_period(buyer_id, MONTH)


def test_a_buyer_that_does_not_close_and_then_a_debtor_without_details_are_reminded(clock_server):
    books = Books(clock_server, TODAY, has_details=False)
    books.operator.billing.put_details(issuer())
    books.vendor.billing.put_details(company())
    books.half_delivered()
    reach(books, date(2028, 2, 15))
    books.close()
    reach(books, date(2028, 2, 28))
    assert reminders(books.buyer, "invoice.details_overdue") == []
    reach(books, date(2028, 3, 1))
    assert reminders(books.vendor, "billing_period.overdue") == [(books.operator.id, 1)]
    for user in (books.buyer, books.operator, books.admin):
        assert reminders(user, "invoice.details_overdue") == [(books.buyer.id, 1)]
    assert reminders(books.vendor, "invoice.details_overdue") == []
