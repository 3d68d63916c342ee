"""Checking the codes and numbers in billing details."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from iso4217 import Currency
from stdnum import iban, vatin
from stdnum.exceptions import InvalidChecksum, ValidationError

from flexclear.contracts.billing import COUNTRY_RULE, CURRENCY_RULE, BillingDetails
from flexclear.core.errors import Fault, refuse
from flexclear.registry.billing.vat import vat_country

_NUMBERS = {
    "vat_id": (vatin, "a VAT id with its country's letters first, such as DE123456788"),
    "iban": (iban, "an IBAN, such as DE89 3704 0044 0532 0130 00"),
}
_VAT_PREFIXES = {"GR": ("EL",), "GB": ("GB", "XI")}
"""Greece and Northern Ireland use other letters than their country's code."""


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
    details = details.model_copy(
        update={"vat_id": details.vat_id and _with_prefix(details.vat_id, details.country)}
    )
    faults, numbers = list(_faults(details)), {}
    for field, (kind, described) in _NUMBERS.items():
        try:
            numbers[field] = (given := getattr(details, field)) and kind.validate(given)
        except InvalidChecksum:
            faults.append(Fault(field=field, message="has a typing error: its check digits differ"))
        except ValidationError:
            faults.append(Fault(field=field, message=f"should be {described}"))
    vat_id, prefixes = numbers.get("vat_id"), _vat_prefixes(details.country)
    if vat_id and details.country in countries() and not vat_id.startswith(prefixes):
        message = (
            f"begins with {vat_id[:2]}, but a VAT id of the country {details.country} begins with "
            f"{' or '.join(prefixes)}; give the address and the VAT id of one establishment"
        )
        faults.append(Fault(field="vat_id", message=message))
    refuse(faults)
    return details.model_copy(update=numbers)


def _vat_prefixes(country: str) -> tuple[str, ...]:
    return _VAT_PREFIXES.get(vat_country(country), (vat_country(country),))


def _with_prefix(vat_id: str, country: str) -> str:
    """Put the country's letters before a number that is valid there, and write GR as EL."""
    if vat_id.upper().startswith("GR") and country == "GR":
        return f"EL{vat_id[2:]}"
    prefixed = _vat_prefixes(country)[0] + vat_id
    lacks_prefix = not vatin.is_valid(vat_id) and vatin.is_valid(prefixed)
    return prefixed if lacks_prefix else vat_id


def _faults(details: BillingDetails) -> Iterator[Fault]:
    category = details.vat_category
    if details.country not in countries():
        yield Fault(field="country", message=COUNTRY_RULE)
    if details.invoicing and details.invoicing.currency not in currencies():
        yield Fault(field="invoicing.currency", message=CURRENCY_RULE)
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
