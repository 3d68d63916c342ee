"""Billing details, billing periods, invoices and credit notes."""

import operator
import unicodedata
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.money import Money

VatCategory = Literal["standard", "reverse_charge", "exempt", "not_subject"]
InvoiceKind = Literal["invoice", "credit_note"]
FileFormat = Literal["pdf", "xml", "csv"]


def _in_words(message: str) -> WrapValidator:
    """Refuse a text that misses the pattern before this with a message, and not the pattern."""

    def check(given: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(given)
        except ValidationError as error:
            if error.errors()[0]["type"] == "string_pattern_mismatch":
                raise ValueError(message) from None
            raise

    return WrapValidator(check)


GRACE_DAYS = 10
COUNTRY_RULE = "should be a code of ISO 3166, such as DE, GB or GR"
CURRENCY_RULE = "should be the code in ISO 4217 of a currency with cents, such as EUR"

Month = Annotated[
    str,
    Field(pattern=r"^(19[89][0-9]|2[01][0-9]{2})-(0[1-9]|1[0-2])$", examples=["2027-01"]),
    _in_words("should be a month from 1980 to 2199, written like 2027-01"),
]
"""A month is written as year-month."""


def _visible(text: str) -> str:
    for character in text:
        if unicodedata.category(character) in ("Cf", "Cn", "Co", "Zl", "Zp"):
            raise ValueError(f"must not contain the invisible character U+{ord(character):04X}")
    return text


Printed = Annotated[Label, AfterValidator(_visible)]
"""This text is printed on invoices."""
Code = Annotated[
    str,
    Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9 ./+*-]*$", max_length=50),
    _in_words(
        "should begin with a letter from A to Z or a digit, and have only those, spaces and ./+*-"
    ),
]


def _without_folder(name: str) -> str:
    if "/" in name or "\\" in name:
        raise ValueError("should be a file's name without its folder, so without / or \\")
    return name


FileName = Annotated[Printed, AfterValidator(_without_folder)]


class Party(Model):
    """A company, as an invoice names it."""

    legal_name: Printed
    street: Printed
    postcode: Code
    city: Printed
    country: Annotated[str, Field(pattern=r"^[A-Z]{2}$"), _in_words(COUNTRY_RULE)]
    """The country is given by its code in ISO 3166, such as DE."""
    vat_id: Code | None = None
    """A VAT id starts with the letters of `country`: EL for GR, and GB or XI for GB."""
    tax_number: Code | None = None
    """A supplier that is exempt from VAT may give this in place of a VAT id."""
    iban: Code | None = None


class Invoicing(Model):
    """The terms on which a DSO or an operator closes its months and issues invoices."""

    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$"), _in_words(CURRENCY_RULE)]
    """This is the currency of the prices in its markets, by its code in ISO 4217."""
    number_prefix: Annotated[
        str,
        Field(pattern=r"^[A-Z0-9]{1,12}$"),
        _in_words("should be 1 to 12 capitals from A to Z and digits, such as HAFEN"),
    ]
    payment_days: Annotated[int, Field(ge=0, le=120), NUMERIC] = 30
    closes_unattended: bool = True
    grace_days: Annotated[int, Field(ge=0, le=90), NUMERIC] = GRACE_DAYS
    """Unattended closing waits so long after a month for readings that have no deadline."""


class BillingDetails(Party):
    """A participant's company, and the VAT on what it supplies."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "legal_name": "Hafen Netz GmbH",
                    "street": "Kaistraße 1",
                    "postcode": "24103",
                    "city": "Kiel",
                    "country": "DE",
                    "vat_id": "DE123456788",
                    "iban": "DE89370400440532013000",
                    "vat_percent": 19,
                    "invoicing": {"currency": "EUR", "number_prefix": "HAFEN"},
                }
            ]
        }
    )

    vat_category: VatCategory = "standard"
    vat_percent: Annotated[Money, Field(gt=0, le=50, decimal_places=2)] | None = None
    """`reverse_charge` needs the rate too, for customers that have no VAT id."""
    exemption_reason: Printed | None = None
    """This names the rule by which the supplies are `exempt`."""
    invoicing: Invoicing | None = None
    """Only a DSO or an operator gives these terms."""


class AcceptedDetails(BillingDetails):
    """Billing details as they have been stored."""

    warnings: list[str] = Field(default_factory=list, exclude_if=operator.not_)
    """These say, for example, what a PDF cannot print. An empty list is left out."""


class BillingPeriod(Model):
    """A calendar month of one DSO's or operator's markets."""

    month: str
    buyer_id: str
    status: Literal["open", "closing", "failed", "closed"]
    lines: int
    open_lines: int
    deadline: datetime
    """The month is over then, and the deadlines for all its readings have passed."""
    overdue_at: datetime | None
    """From then on, an admin can close the month. A closed month has no such time."""
    job_id: str | None
    closed_at: datetime | None
    closed_by: str | None
    """This admin has asked for the closing, because the month was overdue."""


class Position(Model):
    """A position adds up some lines. Its amount is rounded to the cent."""

    name: str
    first_day: date
    last_day: date
    lines: int
    mwh: float | None
    """So much was delivered, or kept ready for a fee. An amount that a dispute fixed has none."""
    amount: Money


class Vat(Model):
    category: VatCategory
    percent: Money
    reason: str | None
    """This says why no VAT is charged."""


class Issue(Model):
    """What an invoice gets together with its number. None of it ever changes."""

    number: str
    issued_on: date
    due_on: date
    currency: str
    supplier: Party
    customer: Party
    vat: Vat
    vat_amount: Money
    total: Money
    payable_by: str
    """This is the customer, unless the total is negative or is that of a credit note."""
    held: Money = Decimal(0)
    """Disputes held this part of the total on the day of issue. It is due when they end."""


class Preceding(Model):
    id: str
    number: str
    issued_on: date


class Invoice(Model):
    """What a customer owes a supplier for a month. A credit note says what it gets back."""

    id: str
    kind: InvoiceKind
    status: Literal["waiting_for_details", "issued"]
    number: str | None
    month: str
    buyer_id: str
    """This DSO or operator issues it. It is self-billed if that is the customer."""
    supplier_id: str
    customer_id: str
    exact_amount: Money
    """This is the sum of its lines, to six decimals."""
    net: Money
    total: Money | None
    positions: list[Position]
    issue: Issue | None
    refers_to: Preceding | None
    """A credit note lowers this invoice."""
