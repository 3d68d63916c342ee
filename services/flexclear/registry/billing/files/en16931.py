"""An invoice as a Cross Industry Invoice under EN 16931. BT and BG are the standard's own names."""

from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

import facturx
from defusedxml import ElementTree

from flexclear.contracts.billing import Invoice, Issue, Party, Position
from flexclear.core.errors import EngineError
from flexclear.registry.billing.files import wording

RULES_FOLDER = files("facturx") / "xsd_and_schematron" / "facturx-en16931"

_TYPE_CODES = {  # by kind, and by whether it is self-billed
    ("invoice", False): "380",
    ("invoice", True): "389",
    ("credit_note", False): "381",
    ("credit_note", True): "261",
}
_VAT_CODES = {"standard": "S", "reverse_charge": "AE", "exempt": "E", "not_subject": "O"}
_EXEMPTION_CODES = {"reverse_charge": "VATEX-EU-AE", "not_subject": "VATEX-EU-O"}
_CREDIT_TRANSFER, _ONE = "30", "C62"
_FAILED = "{http://purl.oclc.org/dsdl/svrl}failed-assert"


def invoice_xml(invoice: Invoice, issue: Issue) -> bytes:
    """Write the XML, and check it against the schema and the business rules."""
    # The library's own check of the rules would send the invoice to a server.
    xml: bytes = facturx.generate_cii_xml(
        _fields(invoice, issue), level="en16931", check_xsd=True, check_schematron=False
    )
    if broken := broken_rules(xml):
        raise EngineError(f"invoice {issue.number} breaks EN 16931: {' '.join(broken)}")
    return xml


def broken_rules(xml: bytes) -> list[str]:
    """Run the library's Schematron in this process, and return what it objects to."""
    processor, rules = _rules()
    report = rules.transform_to_string(xdm_node=processor.parse_xml(xml_text=xml.decode()))
    failures = ElementTree.fromstring(report.encode()).iter(_FAILED)
    return [" ".join("".join(failure.itertext()).split()) for failure in failures]


@cache
def _rules() -> tuple[Any, Any]:
    from saxonche import PySaxonProcessor  # Its threads would not survive a worker's fork.

    processor = PySaxonProcessor(license=False)
    stylesheet = str(RULES_FOLDER / "FACTUR-X_EN16931.xslt")
    return processor, processor.new_xslt30_processor().compile_stylesheet(
        stylesheet_file=stylesheet
    )


def _fields(invoice: Invoice, issue: Issue) -> dict[str, Any]:
    vat, (_, recipient) = issue.vat, wording.payer_and_recipient(invoice, issue)
    is_taxable = vat.category != "not_subject"
    code, percent = _VAT_CODES[vat.category], f"{vat.percent:.2f}" if is_taxable else None
    fields = {
        "BT-1": issue.number,
        "BT-2": issue.issued_on,
        "BT-3": _TYPE_CODES[invoice.kind, wording.is_self_billed(invoice)],
        "BT-5": issue.currency,
        "BT-9": issue.due_on,
        "BT-20": wording.payment_terms(invoice, issue),
        "BT-72": max(position.last_day for position in invoice.positions),
        "BT-73": min(position.first_day for position in invoice.positions),
        "BT-74": max(position.last_day for position in invoice.positions),
        "BT-83": issue.number,
        "BT-106": _cents(invoice.net),
        "BT-109": _cents(invoice.net),
        "BT-110": _cents(issue.vat_amount),
        "BT-112": _cents(issue.total),
        "BT-115": _cents(issue.total),
        "BG-1": [{"BT-22": note} for note in wording.notes(invoice, issue)],
        "BG-4": _party(issue.supplier, invoice.supplier_id, is_taxable)
        | {"tax_identifier": issue.supplier.tax_number},
        "BG-7": _party(issue.customer, invoice.customer_id, is_taxable),
        "BG-23": [
            {"BT-116": _cents(invoice.net), "BT-117": _cents(issue.vat_amount)}
            | {"BT-118": code, "BT-119": percent}
            | {"BT-120": vat.reason, "BT-121": _EXEMPTION_CODES.get(vat.category)}
        ],
        "BG-25": [
            {"BT-126": str(number), "BT-151": code, "BT-152": percent} | _position(position)
            for number, position in enumerate(invoice.positions, 1)
        ],
    }
    if recipient.iban:
        fields |= {"BT-81": _CREDIT_TRANSFER, "BT-84": recipient.iban}
        fields["BT-85"] = recipient.legal_name
    if earlier := invoice.refers_to:
        fields["BG-3"] = [{"BT-25": earlier.number, "BT-26": earlier.issued_on}]
    return fields


def _party(party: Party, participant_id: str, is_taxable: bool) -> dict[str, Any]:
    """A supply that is not subject to VAT must name no VAT id."""
    return {
        "name": party.legal_name,
        "identifiers": {None: participant_id},
        "vat_identifier": party.vat_id if is_taxable else None,
        "addr_l1": party.street,
        "postcode": party.postcode,
        "city": party.city,
        "country_code": party.country,
    }


def _position(position: Position) -> dict[str, Any]:
    """A position is one lot. A price must not be negative, so a deduction is minus one lot."""
    energy = "" if position.mwh is None else f", MWh: {position.mwh:.6f}"
    return {
        "BT-129": "-1" if position.amount < 0 else "1",
        "BT-130": _ONE,
        "BT-131": _cents(position.amount),
        "BT-134": position.first_day,
        "BT-135": position.last_day,
        "BT-146": _cents(abs(position.amount)),
        "BT-153": position.name,
        "BT-154": f"Settlement lines: {position.lines}{energy}",
    }


def _cents(amount: Decimal) -> str:
    return f"{amount:.2f}"
