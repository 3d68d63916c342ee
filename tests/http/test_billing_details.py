"""What a participant may give as its billing details."""

import pytest

from flexclear.client import ApiError
from tests.support.billing import ADDRESS, GERMAN, Books, company, issuer, told


@pytest.mark.parametrize(
    ("given", "fields"),
    [
        ({"vat_id": "DE123456789", "iban": "DE89370400440532013001"}, {"vat_id", "iban"}),
        ({"vat_id": "123456788", "country": "UK"}, {"vat_id", "country"}),
        ({"vat_id": None, "vat_percent": None}, {"vat_id", "vat_percent"}),
        ({"vat_id": "EU372022452"}, {"vat_id"}),
        ({"country": "FR"}, {"vat_id"}),
        ({"country": "IE", "vat_id": "XI980780684"}, {"vat_id"}),
        ({"country": "FR", "vat_id": "123456788"}, {"vat_id"}),
        ({"vat_percent": 0.19}, {"vat_percent"}),
        (
            {"vat_category": "exempt", "vat_id": None},
            {"vat_percent", "exemption_reason", "tax_number"},
        ),
        ({"legal_name": "A\u202eB", "city": "two\nlines"}, {"legal_name", "city"}),
        ({"invoicing": {"currency": "EUX", "number_prefix": "A"}}, {"invoicing.currency"}),
        ({"invoicing": {"currency": "EUR", "number_prefix": "A"}}, {"invoicing"}),
    ],
)
def test_careless_details_are_refused_with_every_fault(server, given, fields):
    user = server.join("aggregator")
    body = {"legal_name": "Kühlhaus"} | GERMAN | given
    answer = user.http.put("/v1/registry/billing-details", json=body)
    assert (answer.status_code, {fault["field"] for fault in answer.json()["errors"]}) == (
        422,
        fields,
    )
    assert user.http.get("/v1/registry/billing-details").status_code == 404


def test_details_are_stored_in_standard_form_and_a_prefix_has_one_owner(server):
    books = Books(server)
    spaced = {"vat_id": "de 123 456 788", "iban": "DE89 3704 0044 0532 0130 00"}
    assert (
        books.vendor.billing.put_details(company(**spaced)).model_dump() == company().model_dump()
    )
    assert books.vendor.billing.details() == company()
    books.buyer.billing.put_details(company("A household", ADDRESS, vat_category="not_subject"))
    with pytest.raises(ApiError, match="number_prefix: is taken"):
        books.server.join("dso").billing.put_details(issuer(number_prefix=books.prefix))


@pytest.mark.parametrize(
    ("country", "given", "stored"),
    [
        ("GR", "EL094259216", "EL094259216"),
        ("GR", "GR 094259216", "EL094259216"),
        ("GR", "094259216", "EL094259216"),
        ("GB", "XI980780684", "XI980780684"),
        ("GB", "980780684", "GB980780684"),
        ("DE", "123456788", "DE123456788"),
        ("AT", "U13585627", "ATU13585627"),
        ("MC", "FR40303265045", "FR40303265045"),
    ],
)
def test_a_vat_id_is_stored_with_the_letters_of_its_country(server, country, given, stored):
    details = company(country=country, vat_id=given)
    assert server.join("aggregator").billing.put_details(details).vat_id == stored


def test_a_script_that_the_pdf_cannot_print_gets_a_warning(server):
    billing = server.join("aggregator").billing
    chinese, arabic = billing.put_details(company("電力 GmbH", city="القاهرة")).warnings
    assert chinese.startswith("legal_name: A PDF shows a replacement mark for 電 力.")
    assert arabic.startswith("city: A PDF prints right-to-left script backwards.")
    assert billing.put_details(company("Ψυγεία Енергия Żółć")).warnings == []


def test_a_text_of_the_wrong_form_is_refused_in_words(server):
    http, terms = server.join("dso").http, {"currency": "Euro", "number_prefix": "a-1"}
    body = GERMAN | {"legal_name": "A", "country": "Germany", "postcode": "#1", "invoicing": terms}
    answers = [
        http.put("/v1/registry/billing-details", json=body),
        http.get("/v1/registry/billing-periods/January"),
        http.get("/v1/registry/invoices?month=2026-1"),
    ]
    messages = [fault["message"] for answer in answers for fault in answer.json()["errors"]]
    assert "should be a code of ISO 3166, such as DE, GB or GR" in messages
    assert ["^" in message for message in messages] == [False] * 6


def test_an_admin_enters_the_details_that_a_debtor_withholds(server):
    books = Books(server, has_details=False)
    books.operator.billing.put_details(issuer())
    books.half_delivered()
    books.close()
    admin, debtor = books.admin.billing, books.buyer
    with pytest.raises(ApiError, match="only for a participant with the role dso or operator"):
        admin.put_details_for(debtor.id, issuer())
    with pytest.raises(ApiError, match="404"):
        admin.put_details_for("nobody", company())
    admin.put_details_for(debtor.id, company("Stadtwerke AG"))
    assert [(invoice.status, invoice.total) for invoice in debtor.billing.invoices()] == [
        ("issued", 119)
    ]
    assert told(debtor, "billing_details") == ["billing_details.entered"]
    assert "enter billing details by admin" in [
        entry.path for entry in debtor.registry.audit_entries()
    ]
    admin.put_details_for(debtor.id, company("Stadtwerke Kiel AG"))
    debtor.billing.put_details(company())
    with pytest.raises(ApiError, match="only it can change them"):
        admin.put_details_for(debtor.id, company("Another AG"))


def test_an_admin_adds_nothing_but_terms_to_details_that_a_buyer_gave(server):
    dso, admin = server.join("dso"), server.user(server.admin_key).billing
    dso.billing.put_details(company("Netz AG"))
    assert "Only invoicing was taken" in admin.put_details_for(dso.id, issuer("Other")).warnings[0]
    details = dso.billing.details()
    assert (details.legal_name, details.invoicing.currency) == ("Netz AG", "EUR")
