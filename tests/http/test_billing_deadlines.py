"""What billing does by itself as a rehearsal's clock moves."""

from datetime import timedelta

import pytest
from sqlalchemy import delete, update

from flexclear.chassis.billing.months import month_after
from flexclear.chassis.billing.tables import DetailsRow
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.timekeeping.tables import AppointmentRow
from flexclear.client import ApiError
from tests.support.billing import Books, told
from tests.support.rehearsals import local, rehearsal


@pytest.fixture(scope="module")
def clock_server(tmp_path_factory, pytestconfig):
    with rehearsal(tmp_path_factory.mktemp("billing"), pytestconfig, "2028-01-05") as running:
        yield running
    assert "Traceback" not in running.log()


@pytest.fixture
def books(clock_server):
    """The lines are for today, in a month that closes unattended."""
    today = clock_server.admin.registry.clock().now.date()
    yield Books(clock_server, today, closes_unattended=True, grace_days=3)
    with clock_server.database() as database, database.writing() as session:
        session.execute(delete(AppointmentRow))
        session.execute(update(DetailsRow).values(looks_at=None))


def test_a_month_closes_by_itself_when_its_last_deadline_has_passed(books):
    line_id, fifth = books.half_delivered(), month_after(books.day).replace(day=5)
    books.server.set_cell(LineRow.due_at, line_id, deadline := local(fifth, "10:00"))
    books.until(fifth, "09:59")
    with pytest.raises(ApiError, match="can close from"):
        books.operator.billing.close_period(books.month)
    books.until(fifth + timedelta(2))
    period, [invoice] = books.operator.billing.period(books.month), books.vendor.billing.invoices()
    assert (period.status, period.closed_at) == ("closed", deadline)
    assert (invoice.issue.issued_on, invoice.issue.due_on) == (fifth, fifth + timedelta(30))
    assert told(books.vendor, "invoice") == ["invoice.issued"]


def test_readings_without_a_deadline_are_awaited_for_the_days_of_grace(books):
    books.trade()
    books.until((first := month_after(books.day)) + timedelta(2), "23:00")
    assert books.operator.billing.period(books.month).open_lines == 1
    books.until(first + timedelta(4))
    period = books.operator.billing.period(books.month, timeout=1)
    assert (period.status, period.closed_at.date()) == ("closed", first + timedelta(2))
    assert [line.status for line in books.vendor.registry.settlement_lines()] == ["settled"]


def test_an_approved_correction_is_billed_even_if_no_other_line_follows(books):
    books.half_delivered()
    books.until(first := month_after(books.day))
    books.read(8)
    books.operator.billing.approve_corrections([books.vendor.billing.corrections()[0].id])
    books.until(month_after(first))
    found = [(invoice.month, invoice.net) for invoice in books.vendor.billing.invoices()]
    assert found == [(books.month, 30), (f"{first:%Y-%m}", 70)]


def test_silence_stalls_neither_a_correction_nor_a_dispute_for_ever(books):
    lines, payer, payee = (
        books.trade(periods=(19, 20)),
        books.operator.billing,
        books.vendor.billing,
    )
    books.read(9, periods=(19, 20))
    books.until(first := month_after(books.day))
    dispute = payer.open_dispute(lines[0].id, 0, "Prove it.")
    books.until(first + timedelta(29))
    assert payee.dispute(dispute.id).status == "open"
    books.until(first + timedelta(31))
    assert books.admin.billing.dispute(dispute.id).status == "referred"

    books.until(first + timedelta(61))
    with pytest.raises(ApiError, match="the time for disputing this line ended"):
        payee.open_dispute(lines[1].id, 100, "Too late.")
    books.read(8.5, periods=(20,))
    books.until(first + timedelta(76))
    assert [late.amount for late in payer.corrections("overdue")] == [35]
    assert "corrections.overdue" in told(books.admin, "corrections")
    with pytest.raises(ApiError, match="from 30 to 65"):
        payee.open_dispute(lines[1].id, 100, "More than the correction.")
    assert payee.open_dispute(lines[1].id, 65, "Nobody answers.").held == 35

    books.until(first + timedelta(89))
    assert books.owed() == (30, 30)
    books.until(first + timedelta(91))
    assert (books.owed(), payee.dispute(dispute.id).status) == ((60, 0), "referred")
    assert books.admin.billing.rule_on_dispute(dispute.id, 30, "Unproven.").status == "upheld"


def test_a_sham_dispute_does_not_cost_the_other_party_its_turn(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.until(first := month_after(books.day))
    sham = payee.open_dispute(line_id, 30.01, "A cent is missing.")
    books.until(first + timedelta(65))
    payee.withdraw_dispute(sham.id)
    assert payer.open_dispute(line_id, -40, "Nothing was delivered.").held == 70


def test_declining_a_correction_and_nudging_it_wins_no_time(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.until(first := month_after(books.day))
    books.read(8)
    books.until(first + timedelta(13))
    payer.decline_corrections([payer.corrections()[0].id], "No.")
    books.read(8.1, by=books.operator)
    books.until(first + timedelta(15))
    [nudged] = payee.corrections("overdue")
    assert payee.open_dispute(line_id, 93, "Answer me.").correction_id == nudged.id
