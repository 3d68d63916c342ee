"""An invoice as a PDF. Nothing that a user wrote is ever read as markup."""

from datetime import UTC, datetime, time

from fpdf import FPDF, FontFace

from flexclear.contracts.billing import Invoice, Issue, Party
from flexclear.registry.billing.files import wording
from flexclear.registry.billing.printing import font_files

_FONT = "DejaVu Sans"
"""This font has the Latin, Greek, Cyrillic, Armenian and Georgian scripts."""
_MARGIN_MM, _LINE_MM, _POINTS = 20, 5, 9
_BOLD, _HEADING = FontFace(emphasis="BOLD"), FontFace(emphasis="BOLD", fill_color=235)


class _Pages(FPDF):
    def __init__(self, number: str) -> None:
        super().__init__(format="A4")
        self._number = number
        for style, file in font_files().items():
            self.add_font(_FONT, style, file)
        self.alias_nb_pages("")  # or "{nb}" in a name would become the number of pages
        self.set_margins(_MARGIN_MM, _MARGIN_MM)
        self.set_auto_page_break(True, _MARGIN_MM)
        self.set_draw_color(190)

    def footer(self) -> None:
        self.set_y(-_MARGIN_MM + _LINE_MM)
        self.set_font(_FONT, size=_POINTS - 1)
        self.cell(0, _LINE_MM, f"{self._number}, page {self.page_no()}", align="R")

    def legible(self, text: str) -> str:
        """Mark the characters that the font lacks, which would otherwise vanish."""
        known = self.current_font.cmap  # type: ignore[union-attr]
        return "".join(sign if sign == "\n" or ord(sign) in known else "\ufffd" for sign in text)

    def paragraph(self, text: str) -> None:
        self.multi_cell(0, _LINE_MM, self.legible(text), align="L", new_x="LMARGIN", new_y="NEXT")
        self.ln(_LINE_MM / 3)


def invoice_pdf(invoice: Invoice, issue: Issue) -> bytes:
    pages, heading = _Pages(issue.number), f"{wording.title(invoice)} {issue.number}"
    pages.set_title(heading)
    pages.set_lang("en")
    pages.set_creation_date(datetime.combine(issue.issued_on, time(), UTC))
    pages.add_page()
    pages.set_font(_FONT, "B", 16)
    pages.paragraph(heading)
    pages.set_font(_FONT, size=_POINTS)
    pages.paragraph(f"Issued on {issue.issued_on}, for the billing period {invoice.month}.")
    _parties(pages, issue)
    _totals(pages, invoice, issue)
    for sentence in (wording.payment_terms(invoice, issue), *wording.notes(invoice, issue)):
        pages.paragraph(sentence)
    pages.ln(_LINE_MM)
    _positions(pages, invoice, issue)
    return bytes(pages.output())


def _parties(pages: _Pages, issue: Issue) -> None:
    pages.ln(_LINE_MM)
    addresses = [pages.legible(_address(party)) for party in (issue.supplier, issue.customer)]
    with pages.table(
        borders_layout="NONE", line_height=_LINE_MM, text_align="L", v_align="T", padding=(0, 1)
    ) as table:
        table.row(["Supplier", "Customer"])
        table.row(addresses)
    pages.ln(_LINE_MM)


def _address(party: Party) -> str:
    numbers = {"VAT id": party.vat_id, "Tax number": party.tax_number}
    rows = [party.legal_name, party.street, f"{party.postcode} {party.city}", party.country]
    return "\n".join(rows + [f"{name} {number}" for name, number in numbers.items() if number])


def _totals(pages: _Pages, invoice: Invoice, issue: Issue) -> None:
    vat = f"VAT at {issue.vat.percent.normalize():f} %" if issue.vat.percent else "VAT"
    total = "Total" if invoice.kind == "invoice" else "Total credited"
    with pages.table(
        borders_layout="HORIZONTAL_LINES",
        first_row_as_headings=False,
        line_height=_LINE_MM + 2,
        text_align=("L", "R"),
    ) as table:
        for name, amount in (("Net", invoice.net), (vat, issue.vat_amount), (total, issue.total)):
            cells = [name, f"{wording.money(amount)} {issue.currency}"]
            table.row(cells, style=_HEADING if name == total else None)
    pages.ln(_LINE_MM)


def _positions(pages: _Pages, invoice: Invoice, issue: Issue) -> None:
    with pages.table(
        borders_layout="HORIZONTAL_LINES",
        col_widths=(10, 24, 68, 14, 27, 27),  # The description has room for a whole id.
        headings_style=_HEADING,
        line_height=_LINE_MM + 1,
        text_align=("L", "L", "L", "R", "R", "R"),
    ) as table:
        table.row(["No.", "Day", "Supply", "Lines", "MWh", f"Net, {issue.currency}"])
        for number, position in enumerate(invoice.positions, 1):
            day = wording.days(position) if position.lines else ""
            lines = f"{position.lines:,}" if position.lines else ""
            mwh = "" if position.mwh is None else f"{position.mwh:,.6f}"
            table.row([str(number), day, position.name, lines, mwh, wording.money(position.amount)])
        table.row(["", "", "Net", "", "", wording.money(invoice.net)], style=_BOLD)
