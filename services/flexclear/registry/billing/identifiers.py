"""Checking the codes and numbers in billing details."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from iso4217 import Currency
from stdnum import iban, vatin
from stdnum.exceptions import InvalidChecksum, ValidationError

from flexclear.contracts.billing import BillingDetails
from flexclear.core.errors import Fault, refuse

_NUMBERS = {
    "vat_id": (vatin, "a VAT id with its country's letters first, such as DE123456788"),
    "iban": (iban, "an IBAN, such as DE89 3704 0044 0532 0130 00"),
}
_OTHER_VAT_PREFIXES = {"EL", "XI"}
"""Greece and Northern Ireland use these in place of a country's code."""


@cache
def countries() -> frozenset[str]:
    rows = files("tzdata").joinpath("zoneinfo", "iso3166.tab").read_text("utf-8").splitlines()
    return frozenset(row[:2] for row in rows if not row.startswith("#"))


@cache
def currencies() -> frozenset[str]:
    """Return the currencies that have cents, without a unit of account that EN 16931 lacks."""
    return frozenset(currency.code for currency in Currency if currency.exponent == 2) - {"XAD"}


def checked(details: BillingDetails) -> BillingDetails:
    """Return the details with their numbers in standard form, or refuse them with every fault."""
    faults, numbers = list(_faults(details)), {}
    for field, (kind, described) in _NUMBERS.items():
        try:
            numbers[field] = (given := getattr(details, field)) and kind.validate(given)
        except InvalidChecksum:
            faults.append(Fault(field=field, message="has a typing error: its check digits differ"))
        except ValidationError:
            faults.append(Fault(field=field, message=f"should be {described}"))
    if (vat_id := numbers.get("vat_id")) and vat_id[:2] not in countries() | _OTHER_VAT_PREFIXES:
        faults.append(Fault(field="vat_id", message=f"should be {_NUMBERS['vat_id'][1]}"))
    refuse(faults)
    return details.model_copy(update=numbers)


def _faults(details: BillingDetails) -> Iterator[Fault]:
    category = details.vat_category
    if details.country not in countries():
        yield Fault(field="country", message="should be a code of ISO 3166, such as DE, GB or GR")
    if details.invoicing and details.invoicing.currency not in currencies():
        message = "should be the code in ISO 4217 of a currency with cents, such as EUR"
        yield Fault(field="invoicing.currency", message=message)
    has_rate = category in ("standard", "reverse_charge")
    needed = {"vat_percent": has_rate, "exemption_reason": category == "exempt"}
    for field, is_needed in needed.items():
        if is_needed != (getattr(details, field) is not None):
            verdict = "is needed" if is_needed else "must be left out"
            yield Fault(field=field, message=f"{verdict} with the vat_category '{category}'")
    if has_rate and not details.vat_id:
        yield Fault(field="vat_id", message=f"is needed with the vat_category '{category}'")
    if category == "exempt" and not (details.vat_id or details.tax_number):
        yield Fault(field="tax_number", message="is needed by an exempt supplier without a vat_id")
    if details.vat_percent is not None and details.vat_percent < 1:
        yield Fault(field="vat_percent", message="should be in per cent, such as 19 and not 0.19")
