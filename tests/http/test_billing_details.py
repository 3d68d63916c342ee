"""What a participant may give as its billing details."""

import pytest

from flexclear.client import ApiError
from tests.support.billing import ADDRESS, GERMAN, Books, company, issuer


@pytest.mark.parametrize(
    ("given", "fields"),
    [
        ({"vat_id": "DE123456789", "iban": "DE89370400440532013001"}, {"vat_id", "iban"}),
        ({"vat_id": "123456788", "country": "UK"}, {"vat_id", "country"}),
        ({"vat_id": None, "vat_percent": None}, {"vat_id", "vat_percent"}),
        ({"vat_id": "EU372022452"}, {"vat_id"}),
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
    assert books.vendor.billing.put_details(company(**spaced)) == company()
    assert books.vendor.billing.details() == company()
    books.buyer.billing.put_details(company("A household", ADDRESS, vat_category="not_subject"))
    with pytest.raises(ApiError, match="number_prefix: is taken"):
        books.server.join("dso").billing.put_details(issuer(number_prefix=books.prefix))
