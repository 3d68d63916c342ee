"""What a participant owes and is owed, day by day."""

from collections.abc import Sequence
from datetime import date

from fastapi import APIRouter, Response

from flexclear.contracts.settlement import SettlementLine, StatementRow
from flexclear.dashboard.blocks import Cell, Download, Facts, Link, Row, Section, Table
from flexclear.dashboard.formats import badge, number, power, words
from flexclear.dashboard.visits import Visit, Visitor, page

router = APIRouter(prefix="/statements")

_DAYS = 14
_PRODUCTS = (
    *("firm", "reservation_fees", "option_activations", "real_time", "availability"),
    *("exchange", "energy", "reserve", "balancing", "uplift", "penalties"),
)


@router.get("")
def statements(visit: Visit) -> Response:
    return page("Statements", Section("Latest days", [day_table(visit)]))


@router.get("/{day}")
def statement_page(visit: Visit, day: date) -> Response:
    rows = visit.api.registry.statement(day)
    lines = visit.api.registry.settlement_lines(day, day)
    totals = [row for row in rows if row.location == "total"]
    facts = {
        "Owed to you" if total.payee_id == visit.me.id else "You owe": number(total.cost)
        for total in totals
    }
    facts["Lines not yet settled"] = f"{sum(row.open_lines for row in totals):,}"
    span = f"first_day={day}&last_day={day}&format=csv"
    files = [
        Download(
            "Statement (CSV)", f"/v1/registry/statements/{day}?format=csv", f"statement-{day}.csv"
        ),
        Download("Lines (CSV)", f"/v1/registry/settlement-lines?{span}", f"lines-{day}.csv"),
        Download(
            "Ledger entries (CSV)", f"/v1/registry/ledger-entries?{span}", f"ledger-{day}.csv"
        ),
    ]
    return page(
        f"Statement for {day}",
        Section("", [Facts(facts, large=True), Row(files)]),
        Section("By counterparty and location", [_statement_table(rows)]),
        Section("Lines", [_line_table(lines)]),
    )


def day_table(visit: Visitor) -> Table:
    rows: list[list[Cell]] = [
        [
            Link(f"Statement for {day.day}", f"/statements/{day.day}"),
            f"{day.lines:,}",
            f"{day.open_lines:,}",
        ]
        for day in visit.api.registry.statement_days(_DAYS)
    ]
    return Table(["Day", ">Lines", ">Not yet settled"], rows, "Nothing has been awarded yet.")


def _statement_table(rows: Sequence[StatementRow]) -> Table:
    """List a statement's amounts, without the products that nobody traded."""
    amounts = ["cost", *(name for name in _PRODUCTS if any(getattr(row, name) for row in rows))]
    cells = [
        [
            row.payer_id,
            row.payee_id,
            _place(row.location),
            *(number(getattr(row, name)) for name in amounts),
        ]
        for row in rows
    ]
    columns = ["Payer", "Payee", "Location", *(f">{words(name).capitalize()}" for name in amounts)]
    return Table(columns, cells, "Nothing was awarded for this day.")


def _line_table(lines: Sequence[SettlementLine]) -> Table:
    rows: list[list[Cell]] = [
        [
            *(line.market, line.bid, words(line.product), str(line.period), power(line.ordered_mw)),
            *(power(line.delivered_mw), number(line.payment), number(line.penalty)),
            badge("settled") if line.status == "settled" else line.waiting_for or "open",
        ]
        for line in lines
    ]
    columns = ["Market", "Bid", "Product", ">Period", ">Ordered MW", ">Delivered MW", ">Payment"]
    return Table([*columns, ">Penalty", "Status"], rows, "There are none.")


def _place(location: str) -> str:
    """Leave out the grid's id from a location, since that tells a person nothing."""
    if not location.startswith("grid_"):
        return location
    place = location.partition("/")[2]
    return f"bus {place}" if place.isdigit() else place.replace("/", " ", 1)
