"""Closing a month, its invoices, and corrections that come too late for it."""

import hashlib
import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from flexclear.client import ApiError
from tests.support.billing import (
    GREEK,
    PAST,
    Books,
    amounts,
    company,
    issuer,
    rows_of,
    text_of,
    told,
)
from tests.support.cases import DAY
from tests.support.manual import examples
from tests.support.markets import Zones, sell
from tests.support.servers import Market, bid, eventually, meter_rows

FEBRUARY = date(2026, 2, 10)


@pytest.fixture
def books(server):
    return Books(server)


def test_closing_bills_each_pair_to_the_cent_and_the_ledger_agrees(books):
    """Each day has 2 x 0.1 MWh at 33.33, which is 6.666. Three days are 19.998, not 3 x 6.67."""
    for day in (PAST.replace(day=number) for number in (1, 14, 31)):
        books.trade(0.1, 33.33, periods=(1, 24), day=day)
        books.read(9.9, periods=(1, 24), day=day)
    books.trade(day=FEBRUARY)
    assert [(period.month, period.lines) for period in books.operator.billing.periods()] == [
        ("2026-01", 12),
        ("2026-02", 2),
    ]
    assert books.close().lines == 12

    [sale], [purchase] = books.vendor.billing.invoices(), books.buyer.billing.invoices()
    assert [position.amount for position in sale.positions] == amounts(*["6.67"] * 3, "-0.01")
    figures = [sale.exact_amount, sale.net, sale.issue.vat_amount, sale.total]
    assert figures == amounts("19.998", "20.00", "3.80", "23.80")
    assert (sale.supplier_id, sale.customer_id) == (books.vendor.id, books.operator.id)
    assert (purchase.supplier_id, purchase.total) == (books.operator.id, Decimal("23.80"))
    assert {sale.number, purchase.number} == {f"{books.prefix}-000001", f"{books.prefix}-000002"}
    january = books.vendor.registry.ledger_entries(last_day=date(2026, 1, 31))
    assert sum(entry.amount for entry in january) == 20
    assert [(entry.cause, entry.amount) for entry in january if entry.cause] == [
        ("rounding", Decimal("0.002"))
    ]
    assert books.owed() == (120, 0)

    files = [books.vendor.billing.invoice_file(sale.id, form) for form in ("pdf", "xml", "csv")]
    assert "Börse AG pays 23.80 EUR to Kühlhaus GmbH" in text_of(files[0])
    assert b"TypeCode>389<" in files[1]
    assert b"TypeCode>380<" in books.buyer.billing.invoice_file(purchase.id, "xml")
    assert [Decimal(row["invoiced"]) for row in rows_of(files[2])] == amounts(
        *["3.333"] * 6, "0.002"
    )
    first = rows_of(files[2])[0]
    assert (first["resources"], first["local_time"]) == (
        "site",
        "2026-01-01 from 00:00 to 01:00 CET",
    )
    assert "3.333" in first["explanation"]
    sealed = {entry.content_hash for entry in books.operator.registry.audit_entries()}
    assert {hashlib.sha256(file).hexdigest() for file in files} <= sealed
    assert told(books.vendor, "invoice") == ["invoice.issued"]


def test_a_late_reading_leaves_the_month_as_it_was_and_waits_for_the_payer(server):
    """An aggregator reports a tenth of the relief, and after the closing all of it."""
    horizon = DAY.model_copy(update={"day": PAST})
    market = Market(server, horizon)
    dso, user, call = market.dso, market.aggregator(), market.open_call()
    user.flex.nominate_baselines(horizon, meter_rows({19: 1}))
    user.flex.bids.post(call.id, [bid("b", 0.5, 100)])
    market.cleared(call.id)
    user.flex.post_readings(horizon, meter_rows({19: 0.9}))
    dso.billing.put_details(issuer(closes_unattended=True))
    eventually(lambda: dso.billing.period("2026-01").status == "closed")

    user.flex.post_readings(horizon, meter_rows({19: 0}))
    [correction], [line] = user.billing.corrections(), dso.registry.settlement_lines()
    assert (dso.registry.statement(PAST)[-1].cost, line.metered_mw) == (10, 0.9)
    assert (correction.amount, correction.approver_id, correction.line.payment) == (40, dso.id, 50)
    assert dso.registry.settlement_line(line.id) == line
    assert dso.registry.settlement_line(line.id, latest=True).payment == 50
    with pytest.raises(ApiError, match=f"409 .* is for '{dso.id}' to decide"):
        user.billing.approve_corrections([correction.id])
    assert sum(entry.amount for entry in user.registry.ledger_entries()) == 10
    eventually(lambda: told(dso, "corrections") == ["corrections.proposed"])


def test_an_approved_correction_goes_on_the_next_invoice_once(books):
    books.half_delivered()
    books.close()
    before = books.as_shown(), books.as_shown(books.operator)
    books.read(8)
    [correction] = books.operator.billing.corrections("pending")
    assert books.operator.billing.approve_corrections([correction.id]).amount == 70
    with pytest.raises(ApiError, match="has been approved"):
        books.operator.billing.approve_corrections([correction.id])
    assert books.owed() == (100, 0)
    for day in (FEBRUARY, date(2026, 3, 10)):
        books.trade(1, 10, day=day)
        books.read(9, day=day)
        books.close(f"{day:%Y-%m}")
    _, february, march = books.vendor.billing.invoices()
    assert [(position.name, position.amount) for position in february.positions] == [
        ("Corrections to 2026-01", 70),
        ("Sales at the exchange", 10),
    ]
    assert (february.net, march.net) == (80, 10)
    assert books.vendor.billing.correction(correction.id).invoice_id == february.id
    _, late = rows_of(books.vendor.billing.invoice_file(february.id, "csv"))
    assert (late["entry"], late["day"], float(late["metered_mw"])) == ("correction", str(PAST), 8)
    assert (books.as_shown(), books.as_shown(books.operator)) == before


def test_nobody_approves_an_amount_that_it_has_not_seen(books):
    books.half_delivered()
    books.close()
    books.read(8.9)
    [small] = books.operator.billing.corrections()
    books.read(8)
    with pytest.raises(ApiError, match="has been superseded"):
        books.operator.billing.approve_corrections([small.id])
    [large] = books.operator.billing.corrections("pending")
    assert (small.amount, large.amount, large.due_at) == (7, 70, small.due_at)

    decision = {"corrections": [large.id], "decision": "decline"}
    refusal = books.operator.http.post("/v1/registry/correction-decisions", json=decision)
    assert refusal.json()["errors"][0]["field"] == "reason"
    with pytest.raises(ApiError, match="there is no correction 'nothing'"):
        books.operator.billing.approve_corrections([large.id, "nothing"])
    with pytest.raises(ApiError, match="there is no correction"):
        books.buyer.billing.approve_corrections([large.id])
    books.operator.billing.decline_corrections([large.id], "Our meter shows 9 MW.")
    books.read(9)  # Taking back a declined rise is no cut.
    assert books.vendor.billing.corrections("pending") == []

    books.read(10, by=books.operator)
    [cut] = books.vendor.billing.corrections("pending")
    assert (cut.amount, cut.approver_id, books.owed()) == (-70, books.vendor.id, (30, 0))
    books.vendor.billing.approve_corrections([cut.id])
    assert books.owed() == (-40, 0)


def test_an_award_for_a_closed_month_is_a_correction_and_no_line_of_it(books):
    books.half_delivered()
    books.close()
    before = books.as_shown(), books.as_shown(books.buyer)
    books.trade(1, 60, periods=(7,))
    assert (books.as_shown(), books.as_shown(books.buyer)) == before
    found = {
        (late.kind, late.amount, late.approver_id) for late in books.operator.billing.corrections()
    }
    assert found == {("award", 60, books.operator.id), ("award", 60, books.buyer.id)}


def test_missing_details_hold_up_one_invoice_and_leave_no_gap(books):
    shy = books.seller()
    books.trade(sellers=[shy, books.vendor])
    for seller in (shy, books.vendor):
        books.read(10, seller=seller)
    books.close()
    [waiting] = shy.billing.invoices()
    assert (waiting.status, waiting.number, waiting.net) == ("waiting_for_details", None, -40)
    assert told(shy, "invoice") == ["invoice.waiting_for_details"]
    with pytest.raises(ApiError, match=f"once '{shy.id}' has given its billing details"):
        shy.billing.invoice_file(waiting.id, "pdf")

    shy.billing.put_details(company("Ψυγεία ΑΕ", GREEK))  # noqa: RUF001
    shy.billing.put_details(company("Another name", GREEK))
    issued, [at_home] = shy.billing.invoice(waiting.id), books.vendor.billing.invoices()
    assert (issued.number, issued.issue.supplier.city) == (f"{books.prefix}-000003", "Αθήνα")
    assert issued.issue.supplier.legal_name.startswith("Ψυγεία")
    assert (issued.issue.vat.category, issued.total) == ("reverse_charge", -40)
    assert (at_home.total, at_home.issue.payable_by) == (Decimal("-47.60"), books.vendor.id)
    pdf = text_of(books.vendor.billing.invoice_file(at_home.id, "pdf"))
    assert "Kühlhaus GmbH pays 47.60 EUR to Börse AG" in pdf


def test_months_that_close_at_once_and_twice_get_each_number_once(books):
    sellers, months = [books.seller() for _ in range(3)], ["2026-01", "2026-02", "2026-03"]
    for day in (date.fromisoformat(f"{month}-10") for month in months):
        books.trade(day=day, sellers=sellers)
        for seller in sellers:
            books.read(8, day=day, seller=seller)
    with ThreadPoolExecutor(9) as pool:
        post = books.operator.http.post
        closings = [
            pool.submit(post, f"/v1/registry/billing-periods/{m}/close") for m in months * 2
        ]
        list(pool.map(lambda seller: seller.billing.put_details(company()), sellers))
    assert {closing.result().status_code for closing in closings} <= {202, 409}
    assert {books.operator.billing.period(month).status for month in months} == {"closed"}
    numbers = sorted(invoice.number for invoice in books.operator.billing.invoices())
    assert numbers == [f"{books.prefix}-{number:06}" for number in range(1, 13)]


def test_readings_that_race_the_closing_are_each_billed_or_a_correction(books):
    """In the end all 24 hours are delivered in full, and worth 100 each."""
    hours = range(1, 25)
    books.trade(periods=hours)
    books.read(9, periods=hours)
    with ThreadPoolExecutor(1) as pool:
        closing = pool.submit(books.close)
        for turn in itertools.takewhile(lambda _: not closing.done(), itertools.count()):
            books.read(8 + turn % 7 / 4, periods=hours)
    closing.result()
    books.read(8, periods=hours)
    [invoice], late = books.vendor.billing.invoices(), books.vendor.billing.corrections("pending")
    billed = sum(line.amount for line in books.vendor.registry.settlement_lines())
    assert (invoice.net, books.owed()) == (billed, (billed, 0))
    assert billed + sum(correction.amount for correction in late) == 2400


def test_closing_settles_a_line_that_never_got_its_reading(books):
    """The site counts as having delivered nothing. Its reading then comes as a correction."""
    books.trade()
    books.close()
    assert [invoice.net for invoice in books.vendor.billing.invoices()] == [-40]
    books.read(8)
    assert [late.amount for late in books.operator.billing.corrections()] == [140]


def test_a_cancelled_closing_can_be_asked_for_again(books):
    books.half_delivered()
    with books.server.workers_frozen():
        books.operator.registry.cancel_job(books.operator.billing.close_period(books.month).job_id)
    assert books.operator.billing.period(books.month).status == "failed"
    books.read(8)
    books.close()
    assert [invoice.net for invoice in books.vendor.billing.invoices()] == [100]


def test_a_coupling_bills_its_sellers_and_its_buyers_apart(server):
    """The north sells 5 MWh at 40 to the south, whose demand pays the operator."""
    zones = Zones(server)
    auction = zones.open(horizon=DAY.model_copy(update={"day": PAST}))
    zones.south.coupling.forecasts.post(auction, [{"zone": "south", "period": 1, "demand_mw": 5}])
    zones.north.coupling.orders.post(auction, [sell("gas", 10, 40, zone="north")])
    zones.operator.coupling.clear_auction(auction)
    zones.operator.coupling.result(auction, timeout=120)
    zones.operator.billing.put_details(issuer())
    zones.operator.billing.close_period("2026-01")
    assert zones.operator.billing.period("2026-01").lines == 2
    assert {
        (one.supplier_id, one.customer_id, one.net) for one in zones.operator.billing.invoices()
    } == {
        (zones.north.id, zones.operator.id, 200),
        (zones.operator.id, zones.south.id, 200),
    }


def test_a_month_closes_only_when_it_is_over_and_its_buyer_has_given_terms(server):
    books = Books(server)
    books.half_delivered()
    books.trade(day=DAY.day)
    close = books.operator.billing.close_period
    for month, refusal in (
        ("2037-01", "409 .* can close from 2037-01-31T23:00:00Z"),
        ("2025-12", "404 .* no billing period '2025-12'"),
        ("2026-13", "422"),
    ):
        with pytest.raises(ApiError, match=refusal):
            close(month)
    books.operator.billing.put_details(company())
    with pytest.raises(ApiError, match="first give your billing details"):
        close(books.month)
    books.operator.billing.put_details(issuer())
    books.close()
    with pytest.raises(ApiError, match="closed already"):
        close(books.month)
    with pytest.raises(ApiError, match=r"currency: must stay 'EUR'(.|\n)*number_prefix: must stay"):
        books.operator.billing.put_details(issuer(currency="SEK"))


def test_the_examples_in_the_docs_run(books, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"dso": books.operator, "aggregator": books.vendor, "Path": Path}
    names["line_id"] = books.half_delivered()
    for code in examples("billing.md", "python"):
        exec(code, names)
    printed = capsys.readouterr().out
    assert re.search(rf"{books.vendor.id} issued KUESTE-00000[12] 35.7", printed)
    assert printed.endswith("changed KUESTE-C000001\n")
    assert len(list(tmp_path.glob("KUESTE-*.pdf"))) == 2
