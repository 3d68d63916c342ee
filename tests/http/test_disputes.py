"""Disputes. The line comes to 30, and would come to 100 with full delivery or -40 with none."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from flexclear.client import ApiError
from tests.support.billing import GREEK, PAST, Books, company, rows_of, text_of, told
from tests.support.cases import DAY
from tests.support.servers import eventually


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
    payer.reply(dispute.id, "So it was.", 100)
    assert payee.reply(dispute.id, "Agreed.", 100).credit_note_id is None
    for mw in (8, 10):
        books.read(mw)
        [line] = books.vendor.registry.settlement_lines()
        assert (line.payment, line.penalty, books.owed()) == (100, 0, (100, 0))
    assert line.explanation.endswith(f"In its place, {dispute.id} has fixed 100.")
    assert (line.amount, line.calculation) == (100, f"100, as fixed in {dispute.id}")
    assert books.vendor.registry.statement(PAST)[-1].cost == 100
    books.close()
    assert [invoice.net for invoice in payee.invoices()] == [100]
    [invoice] = payee.invoices()
    assert [(position.mwh, position.amount) for position in invoice.positions] == [(None, 100)]
    unwrapped = text_of(payee.invoice_file(invoice.id, "pdf")).replace(" ", "")
    assert f"amountfixedby{dispute.id}" in unwrapped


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
    [outcome] = payer.corrections("from_dispute")
    assert (outcome.amount, outcome.approver_id, payer.corrections("approved")) == (50, None, [])
    with pytest.raises(ApiError, match="needs no decision"):
        payer.approve_corrections([outcome.id])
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
    assert payee.reply(dispute.id, "Agreed.", 100).status == "changed"
    assert books.owed() == (100, 0)


def test_a_line_is_upheld_only_if_both_say_so(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    dispute = payee.open_dispute(line_id, 100, "I want more.")
    alone = payee.reply(dispute.id, "Then I agree with myself.", 30)
    assert (alone.status, alone.held) == ("open", 0)
    assert payee.reply(dispute.id, "More after all.", 100).held == 0
    books.read(8)
    payer.reply(dispute.id, "The line was right.", 30)
    assert payee.reply(dispute.id, "As you say.", 30).status == "upheld"
    assert books.owed() == (30, 0)
    with pytest.raises(ApiError, match="upheld: the line stands, and the claim has failed"):
        payee.reply(dispute.id, "So I have won?")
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
        ("../up", b"x", "422 .* name without its folder"),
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


@pytest.mark.parametrize("is_closed", [False, True])
def test_named_amounts_lapse_when_a_reading_changes_the_line(books, is_closed):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    if is_closed:
        books.close()
    dispute = payer.open_dispute(line_id, 25.8, "Less came.")
    payee.reply(dispute.id, "Hardly less.", 29)
    books.read(9, by=books.operator)
    assert payee.dispute(dispute.id).is_claim_standing
    books.read(10, by=books.operator)
    lapsed = payer.dispute(dispute.id)
    assert (lapsed.is_claim_standing, lapsed.offered_amount) == (False, None)
    assert payee.reply(dispute.id, "I take it.", 25.8).status == "open"
    for party in (books.operator, books.vendor):
        eventually(lambda party=party: told(party, "dispute.amounts") == ["dispute.amounts_lapsed"])
    assert payer.reply(dispute.id, "I stand by it.", 25.8).final_amount == Decimal("25.8")


def test_named_amounts_lapse_when_a_correction_is_approved(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.close()
    books.read(8)
    dispute = payee.open_dispute(line_id, 50, "Give me something at least.")
    payer.approve_corrections([payer.corrections()[0].id])
    assert payer.reply(dispute.id, "I take it.", 50).status == "open"


def test_an_amount_that_was_retracted_cannot_be_accepted(books):
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    dispute = payer.open_dispute(line_id, 10, "Less came.")
    payee.reply(dispute.id, "Take 20.", 20)
    assert payee.retract_amount(dispute.id).offered_amount is None
    with pytest.raises(ApiError, match="no amount of yours stands"):
        payee.retract_amount(dispute.id)
    assert payer.reply(dispute.id, "I take it.", 20).status == "open"
    assert payer.retract_amount(dispute.id).held == 10
    assert payee.reply(dispute.id, "20 after all.", 20).status == "open"
    assert told(books.vendor, "dispute.amount") == ["dispute.amount_retracted"] * 2


@pytest.mark.parametrize(
    ("reading_mw", "agreed", "credited", "next_invoice"),
    [(8, 0, [30], 10), (8, 50, [], 30), (8, -40, [30], -30), (9.25, 0, [12.5], -7.5)],
)
def test_a_credit_note_takes_back_no_more_than_was_invoiced(
    books, reading_mw, agreed, credited, next_invoice
):
    """30 is invoiced, and then corrected to 100 or 12.50. February has a line of 10."""
    line_id, payer, payee = books.half_delivered(), books.operator.billing, books.vendor.billing
    books.close()
    books.read(reading_mw)
    [correction] = payer.corrections()
    (payer if correction.amount > 0 else payee).approve_corrections([correction.id])
    payee.reply(payer.open_dispute(line_id, agreed, "Less came.").id, "Agreed.", agreed)
    assert books.owed() == (agreed, 0)
    books.trade(1, 10, day=(day := date(2026, 2, 3)))
    books.read(9, day=day)
    books.close("2026-02")
    assert [invoice.net for invoice in payee.invoices()] == [30, *credited, next_invoice]


def test_deciding_on_no_corrections_does_nothing(server):
    billing = server.join("dso").billing
    receipts = billing.approve_corrections([]), billing.decline_corrections([], "No.")
    assert [(receipt.corrections, receipt.amount) for receipt in receipts] == [(0, 0), (0, 0)]
