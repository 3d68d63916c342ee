"""The sentences that an invoice's PDF and XML share."""

from decimal import Decimal

from flexclear.contracts.billing import Invoice, Issue, Party, Position


def is_self_billed(invoice: Invoice) -> bool:
    return invoice.buyer_id == invoice.customer_id


def title(invoice: Invoice) -> str:
    noun = "invoice" if invoice.kind == "invoice" else "credit note"
    return f"Self-billed {noun}" if is_self_billed(invoice) else noun.capitalize()


def money(amount: Decimal) -> str:
    return f"{amount:,.2f}"


def payer_and_recipient(invoice: Invoice, issue: Issue) -> tuple[Party, Party]:
    if issue.payable_by == invoice.customer_id:
        return issue.customer, issue.supplier
    return issue.supplier, issue.customer


def payment_terms(invoice: Invoice, issue: Issue) -> str:
    if not issue.total:
        return "Nothing is to be paid."
    payer, recipient = payer_and_recipient(invoice, issue)
    account = f", IBAN {recipient.iban}," if recipient.iban else ""
    terms = (
        f"{payer.legal_name} pays {money(abs(issue.total) - issue.held)} {issue.currency} to "
        f"{recipient.legal_name}{account} by {issue.due_on}, quoting {issue.number}."
    )
    if issue.held:
        terms += (
            f" Disputes hold the other {money(issue.held)} {issue.currency}, which are due when"
            " the holds end, less any credit note."
        )
    return terms


def notes(invoice: Invoice, issue: Issue) -> list[str]:
    said = []
    if is_self_billed(invoice):
        said.append("Self-billing: the customer issues this document in the supplier's name.")
    if issue.vat.category == "reverse_charge":
        said.append("Reverse charge: the customer accounts for the VAT.")
    elif issue.vat.reason:
        said.append(f"No VAT is charged: {issue.vat.reason}")
    if earlier := invoice.refers_to:
        said.append(f"This credit note lowers invoice {earlier.number} of {earlier.issued_on}.")
    said.append(f"The file {issue.number}.csv lists every line, with how its amount comes about.")
    return said


def days(position: Position) -> str:
    first, last = position.first_day, position.last_day
    return str(first) if first == last else f"{first:%Y-%m}"
