"""The VAT on a supply. It follows the supplier, whoever issues the invoice, at any sign."""

from decimal import ROUND_HALF_UP, Decimal

from flexclear.contracts.billing import BillingDetails, Party, Vat

CENT = Decimal("0.01")
_TAXED_AS = {"MC": "FR", "IM": "GB"}


def vat_country(country: str) -> str:
    """Return the country whose VAT applies. Monaco and the Isle of Man have that of a neighbour."""
    return _TAXED_AS.get(country, country)


def in_cents(amount: Decimal) -> Decimal:
    """Round to the cent, and half a cent away from zero."""
    return amount.quantize(CENT, ROUND_HALF_UP) + 0  # adding 0 turns -0 into 0


def vat_on(net: Decimal, vat: Vat) -> Decimal:
    return in_cents(net * vat.percent / 100)


def vat_between(supplier: BillingDetails, customer: Party) -> Vat:
    """A customer with a VAT id owes the tax itself if it is abroad, or if the supplier says so."""
    none = Decimal(0)
    if supplier.vat_category == "exempt":
        return Vat(category="exempt", percent=none, reason=supplier.exemption_reason)
    if supplier.vat_percent is None:
        return Vat(category="not_subject", percent=none, reason="Not subject to VAT")
    is_abroad = vat_country(supplier.country) != vat_country(customer.country)
    is_reversed = supplier.vat_category == "reverse_charge" or is_abroad
    if is_reversed and customer.vat_id:
        return Vat(category="reverse_charge", percent=none, reason="Reverse charge")
    return Vat(category="standard", percent=supplier.vat_percent, reason=None)
