"""VAT, rounding, and the XML and PDF of invoices of every kind."""

import socket
from datetime import date
from decimal import Decimal

import pytest
from lxml import etree

from flexclear.contracts.billing import Invoice, Issue, Party, Preceding
from flexclear.core.errors import EngineError
from flexclear.registry.billing import identifiers
from flexclear.registry.billing.files.en16931 import RULES_FOLDER, broken_rules, invoice_xml
from flexclear.registry.billing.files.pdf import invoice_pdf
from flexclear.registry.billing.positions import Sums
from flexclear.registry.billing.vat import in_cents, vat_between, vat_on
from tests.support.billing import ADDRESS, GREEK, PAST, amounts, company, text_of

HOUSEHOLD = company("A household", ADDRESS, vat_category="not_subject")
SMALL = company(
    "Small", ADDRESS, vat_category="exempt", tax_number="20/123/45678", exemption_reason="§ 19 UStG"
)
RESELLER = company(vat_category="reverse_charge")
SUPPLIES = {
    "at home": (company(), company(), "S", "19.00"),
    "abroad": (company(seat=GREEK), company(), "AE", "0.00"),
    "abroad without a VAT id": (company(seat=GREEK), HOUSEHOLD, "S", "24.00"),
    "from Monaco to France": (
        company(country="MC", vat_id="FR40303265045", vat_percent=20),
        company(country="FR", vat_id="FR40303265045"),
        "S",
        "20.00",
    ),
    "reverse charge at home": (RESELLER, company(), "AE", "0.00"),
    "reverse charge without a VAT id": (RESELLER, HOUSEHOLD, "S", "19.00"),
    "exempt": (SMALL, company(seat=GREEK), "E", "0.00"),
    "not subject": (HOUSEHOLD, company(), "O", "0.00"),
    "not subject, with a tax number": (
        company(seat=ADDRESS, vat_category="not_subject", vat_id="DE123456788", tax_number="1/2"),
        company(),
        "O",
        "0.00",
    ),
}


def drawn_up(supplier, customer, payment=120, penalty=20, buyer_id="customer", is_credit=False):
    (sums := Sums()).add_line("line", PAST, "firm", 1.5, Decimal(payment), Decimal(penalty))
    vat, net = vat_between(supplier, customer), in_cents(sums.exact)
    parties = {
        side: Party(**details.model_dump(include=set(Party.model_fields)))
        for side, details in (("supplier", supplier), ("customer", customer))
    }
    issue = Issue(
        **parties,
        number="NET-000007",
        issued_on=date(2026, 2, 10),
        due_on=date(2026, 3, 12),
        currency="EUR",
        vat=vat,
        vat_amount=vat_on(net, vat),
        total=net + vat_on(net, vat),
        payable_by="supplier" if is_credit or net < 0 else "customer",
    )
    earlier = Preceding(id="earlier", number="NET-000001", issued_on=date(2026, 2, 1))
    invoice = Invoice(
        id="invoice",
        kind="credit_note" if is_credit else "invoice",
        status="issued",
        number=issue.number,
        month="2026-01",
        buyer_id=buyer_id,
        supplier_id="supplier",
        customer_id="customer",
        exact_amount=sums.exact,
        net=net,
        total=issue.total,
        positions=sums.positions(),
        issue=issue,
        refers_to=earlier if is_credit else None,
    )
    return invoice, issue


def values(xml, *path):
    steps = "/".join(f"*[local-name()='{name}']" for name in path)
    return etree.fromstring(xml).xpath(f"//{steps}/text()")


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*_):
        pytest.fail("an invoice must not leave the process")

    monkeypatch.setattr(socket.socket, "connect", refuse)


@pytest.mark.parametrize("supply", SUPPLIES)
@pytest.mark.parametrize(
    ("kind", "type_code", "sign"),
    [
        ({}, "389", ""),
        ({"buyer_id": "supplier"}, "380", ""),
        ({"payment": 0, "penalty": 100}, "389", "-"),
        ({"is_credit": True}, "261", ""),
        ({"is_credit": True, "buyer_id": "supplier"}, "381", ""),
    ],
)
def test_a_net_of_100_gets_the_suppliers_vat_and_meets_the_standard(supply, kind, type_code, sign):
    supplier, customer, category, tax = SUPPLIES[supply]
    xml = invoice_xml(*drawn_up(supplier, customer, **kind))
    assert values(xml, "ExchangedDocument", "TypeCode") == [type_code]
    assert set(values(xml, "CategoryCode")) == {category}
    assert [*map(Decimal, values(xml, "TaxTotalAmount"))] == [Decimal(sign + tax)]
    assert values(xml, "DuePayableAmount") == [f"{sign}{100 + Decimal(tax)}"]


def test_the_money_goes_to_the_account_of_whoever_is_owed_it():
    parties = company(seat=GREEK), company()
    assert values(invoice_xml(*drawn_up(*parties)), "IBANID") == [GREEK["iban"]]
    for kind in ({"payment": 0}, {"is_credit": True}):
        assert values(invoice_xml(*drawn_up(*parties, **kind)), "IBANID") == [company().iban]
    assert values(invoice_xml(*drawn_up(*parties, payment=20)), "DuePayableAmount") == ["0.00"]


def test_the_business_rules_catch_a_wrong_total():
    invoice, issue = drawn_up(company(), company())
    wrong_code = invoice_xml(invoice, issue).replace(b">DE<", b">QQ<")
    assert broken_rules(wrong_code)
    with pytest.raises(EngineError, match="BR-CO-15"):
        invoice_xml(invoice, issue.model_copy(update={"total": Decimal(120)}))


def test_every_code_that_details_may_have_is_known_to_the_standard():
    lists = etree.fromstring((RULES_FOLDER / "FACTUR-X_EN16931_codedb.xml").read_bytes())
    known = [set(codes.xpath("enumeration/@value")) for codes in lists.iter("cl")]
    for ours in (identifiers.countries(), identifiers.currencies()):
        assert ours - max(known, key=lambda codes: len(codes & ours)) == set()


@pytest.mark.parametrize(
    "name",
    [
        "Żółć Şirketi Þór Ő",
        "Ψυγεία Αθηνών",
        "Енергия България",
        "ენერგია Էներգիա",
        "**A** <b>&amp; {nb} [x](y) --z--",
    ],
)
def test_a_name_stays_as_it_was_written(name):
    documents = drawn_up(company(name), company())
    assert text_of(invoice_pdf(*documents)).count(name) == 2
    assert values(invoice_xml(*documents), "SellerTradeParty", "Name") == [name]


def test_the_longest_texts_fit_and_a_script_that_the_font_lacks_is_marked():
    longest = company("W" * 200, street="電力 " + "W" * 197, city="W" * 200)
    assert "\ufffd\ufffd" in text_of(invoice_pdf(*drawn_up(longest, longest)))


def test_half_a_cent_rounds_away_from_zero_and_nothing_is_minus_zero():
    rounded = map(in_cents, amounts("0.005", "-0.005", "0.014999", "-0.004"))
    assert list(map(str, rounded)) == ["0.01", "-0.01", "0.01", "0.00"]
