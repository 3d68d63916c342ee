"""Disputes. The line comes to 30, and would come to 100 with full delivery or -40 with none."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from flexclear.client import ApiError
from tests.support.billing import GREEK, PAST, Books, company, rows_of, text_of, told
from tests.support.cases import DAY


@pytest.fixture
def books(server):
    return Books(server)


def test_an_agreed_cut_to_a_closed_month_gets_a_credit_note(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.close()
    before, [invoice] = books.as_shown(), payee.invoices()
    dispute = payer.open_dispute(line_id, -40, "The check meter did not move.")
    file = payer.add_evidence(dispute.id, "Zähler <1>.csv", b"start,kw\n18:00,10000\n")
    assert payee.evidence_file(dispute.id, file.id) == b"start,kw\n18:00,10000\n"
    assert (dispute.held, books.owed()) == (70, (-40, 70))

    payee.put_details(company("Moved abroad", GREEK))
    assert payee.reply(dispute.id, "It moved a little.", 19.996).status == "open"
    ended = payer.reply(dispute.id, "Agreed.", 19.996)
    assert (ended.status, ended.final_amount, ended.held) == ("changed", Decimal("19.996"), 0)
    note = payee.invoice(ended.credit_note_id)
    assert (note.kind, note.number) == ("credit_note", f"{books.prefix}-C000001")
    assert (note.refers_to.number, note.net, note.total) == (invoice.number, 10, Decimal("11.90"))
    assert books.owed() == (20, 0)
    pdf = text_of(payee.invoice_file(note.id, "pdf"))
    assert "Kühlhaus GmbH pays 11.90 EUR to Börse AG" in pdf
    assert f"lowers invoice {invoice.number}" in pdf
    assert b"TypeCode>261<" in payee.invoice_file(note.id, "xml")
    rows = rows_of(payee.invoice_file(note.id, "csv"))
    assert [(row["entry"], row["invoiced"]) for row in rows] == [
        ("dispute", "10.004000"),
        ("rounding", "-0.004000"),
    ]

    books.read(8)
    assert (payee.corrections("pending"), books.owed(), books.as_shown()) == ([], (20, 0), before)
    steps = ["dispute.opened", "dispute.answered", "dispute.answered", "dispute.changed"]
    assert told(books.vendor, "dispute") == told(books.operator, "dispute") == steps
    paths = [entry.path for entry in books.operator.registry.audit_entries()]
    assert f"/v1/registry/disputes/{dispute.id}/reply" in paths


def test_a_reading_neither_doubles_nor_undoes_an_outcome_in_an_open_month(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    dispute = payee.open_dispute(line_id, 100, "The reading was wrong.")
    assert books.owed(books.operator) == (0, 70)  # The buyer owes it 100, and it owes 30.
    books.read(8.5)
    assert (payee.dispute(dispute.id).held, books.owed()) == (35, (65, 0))
    assert payer.reply(dispute.id, "So it was.", 100).credit_note_id is None
    for mw in (8, 10):
        books.read(mw)
        [line] = books.vendor.registry.settlement_lines()
        assert (line.payment, line.penalty, books.owed()) == (100, 0, (100, 0))
    assert line.explanation.endswith(f"In its place, {dispute.id} has fixed 100.")
    assert (line.amount, line.calculation) == (100, f"100, as fixed in {dispute.id}")
    assert books.vendor.registry.statement(PAST)[-1].cost == 100
    books.close()
    assert [invoice.net for invoice in payee.invoices()] == [100]


def test_an_invoice_says_what_a_running_dispute_holds_of_it(books):
    line_id = books.half_delivered()
    dispute = books.operator.billing.open_dispute(line_id, 20, "Less came.")
    books.close()
    [invoice] = books.vendor.billing.invoices()
    assert (invoice.total, invoice.issue.held) == (Decimal("35.70"), Decimal("11.90"))
    pdf = text_of(books.vendor.billing.invoice_file(invoice.id, "pdf"))
    assert "pays 23.80 EUR" in pdf
    assert "Disputes hold the other 11.90 EUR" in pdf
    ended = books.vendor.billing.reply(dispute.id, "True.", 20)
    assert books.vendor.billing.invoice(ended.credit_note_id).total == Decimal("11.90")


def test_an_admin_ends_a_deadlock_over_a_declined_correction(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.close()
    books.read(8)
    [correction], admin = payer.corrections(), books.admin.billing
    payer.decline_corrections([correction.id], "It came too late.")
    dispute = payee.open_dispute(line_id, 100, "The meter was read late, but rightly.")
    assert dispute.correction_id == correction.id
    with pytest.raises(ApiError, match="404"):
        admin.rule_on_dispute(dispute.id, 30, "Nobody has asked me.")
    payee.refer_dispute(dispute.id)
    assert dispute.id in [referred.id for referred in admin.disputes("referred")]
    with pytest.raises(ApiError, match="from -40 to 100"):
        admin.rule_on_dispute(dispute.id, 101, "More than was ordered.")
    ended = admin.rule_on_dispute(dispute.id, 80, "Both have a point.")
    assert (ended.status, ended.decided_by, ended.credit_note_id) == ("changed", "admin", None)
    with pytest.raises(ApiError, match="has been superseded"):
        payer.approve_corrections([correction.id])
    assert books.owed() == (80, 0)
    books.trade(1, 10, day=(day := date(2026, 2, 3)))
    books.read(9, day=day)
    books.close("2026-02")
    assert [invoice.net for invoice in payee.invoices()] == [30, 60]


def test_a_correction_that_is_approved_during_a_dispute_is_not_paid_twice(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.close()
    dispute = payee.open_dispute(line_id, 100, "A better reading follows.")
    books.read(8)
    payer.approve_corrections([correction.id for correction in payer.corrections()])
    assert payee.dispute(dispute.id).held == 0
    payer.reply(dispute.id, "Agreed.", 100)
    assert books.owed() == (100, 0)


def test_a_line_is_upheld_only_if_both_say_so(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    dispute = payee.open_dispute(line_id, 100, "I want more.")
    alone = payee.reply(dispute.id, "Then I agree with myself.", 30)
    assert (alone.status, alone.held) == ("open", 0)
    assert payee.reply(dispute.id, "More after all.", 100).held == 0
    payer.reply(dispute.id, "The line is right.", 30)
    books.read(8)  # This must not raise what the payer has offered.
    assert payee.reply(dispute.id, "As you say.", 30).status == "upheld"
    assert books.owed() == (30, 0)
    for party, amount in ((payee, 100), (payer, 0)):
        with pytest.raises(ApiError, match="has fixed this line's amount for good"):
            party.open_dispute(line_id, amount, "Once more.")


def test_a_greedy_party_holds_no_more_than_is_at_stake_and_only_once(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    for party, amount, refusal in (
        (payee, 100.01, "from -40 to 100"),
        (payer, -40.01, "from -40 to 100"),
        (payee, 30, "should be more than the line's amount, which is 30"),
        (payer, 50, "should be less than"),
        (books.buyer.billing, 50, "404"),
    ):
        with pytest.raises(ApiError, match=refusal):
            party.open_dispute(line_id, amount, "Because.")
    body = {"line_id": line_id, "amount": 100, "reason": "Because."}
    with ThreadPoolExecutor(4) as pool:
        sent = [
            pool.submit(books.vendor.http.post, "/v1/registry/disputes", json=body) for _ in "abcd"
        ]
    assert sorted(answer.result().status_code for answer in sent) == [201, 409, 409, 409]
    [dispute] = payer.disputes()
    with pytest.raises(ApiError, match=r"403 .* who opened the dispute"):
        payer.withdraw_dispute(dispute.id)
    assert payee.withdraw_dispute(dispute.id).status == "withdrawn"
    assert books.owed(books.operator) == (70, 0)
    with pytest.raises(ApiError, match="has ended as withdrawn"):
        payee.reply(dispute.id, "Wait.", 100)
    with pytest.raises(ApiError, match="you have disputed this line before"):
        payee.open_dispute(line_id, 100, "Again.")
    books.read(10, by=books.operator)
    assert books.owed() == (-40, 0)
    assert payer.disputes("open") == []


def test_a_line_is_disputed_only_once_it_is_settled_and_its_day_is_over(books):
    [waiting], [coming] = books.trade(), books.trade(day=DAY.day)
    books.read(9, day=DAY.day)
    for line, refusal in ((waiting, "still open"), (coming, "once its day, 2037-01-14, is over")):
        with pytest.raises(ApiError, match=refusal):
            books.operator.billing.open_dispute(line.id, 0, "Too early.")


def test_an_admin_does_not_rule_in_its_own_cause(books):
    judge = books.seller("admin")
    [line] = books.trade(sellers=[judge])
    books.read(9, seller=judge)
    dispute = judge.billing.refer_dispute(judge.billing.open_dispute(line.id, 100, "Mine.").id)
    with pytest.raises(ApiError, match=r"403 .* to which it is a party"):
        judge.billing.rule_on_dispute(dispute.id, 100, "Granted.")


def test_messages_and_evidence_have_limits(books):
    payee = books.vendor.billing
    dispute = payee.open_dispute(books.half_delivered(), 100, "One.\nTwo.")
    for text in (" ", "a\x00b", "x" * 5001):
        answer = books.vendor.http.post(
            f"/v1/registry/disputes/{dispute.id}/reply", json={"text": text}
        )
        assert answer.status_code == 422
    for name, content, refusal in (
        ("../up", b"x", "422"),
        ("empty", b"", "the file is empty"),
        ("large", bytes(3 * 2**20 + 1), "413 .* at most 3,145,728 bytes"),
    ):
        with pytest.raises(ApiError, match=refusal):
            payee.add_evidence(dispute.id, name, content)
    for number in range(10):
        payee.add_evidence(dispute.id, f"page {number}.html", b"<script>")
    with pytest.raises(ApiError, match="may add 10 files"):
        payee.add_evidence(dispute.id, "more", b"x")
    file = books.operator.billing.dispute(dispute.id).evidence[0]
    got = books.operator.http.get(f"/v1/registry/disputes/{dispute.id}/evidence/{file.id}/file")
    assert got.headers["Content-Type"] == "application/octet-stream"
    for _ in range(49):
        payee.reply(dispute.id, "Well?")
    with pytest.raises(ApiError, match="may write 50 messages"):
        payee.reply(dispute.id, "Well?")
    books.operator.billing.reply(dispute.id, "Take half.", 65)
    assert payee.reply(dispute.id, "Yes.", 65).status == "changed"
