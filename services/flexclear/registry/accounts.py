"""Use cases: a participant's settlement lines, ledger entries and statements."""

import math
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import Query
from sqlalchemy import ColumnElement, Select, func, or_, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing.shown_lines import (
    IS_IN_CLOSED_MONTH,
    IS_LISTED,
    latest_lines,
    shown_lines,
)
from flexclear.chassis.refusals import existing
from flexclear.chassis.settlement.entries import EntryRow
from flexclear.chassis.settlement.statements import statement
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.common import Page
from flexclear.contracts.settlement import (
    LedgerEntry,
    SettlementLine,
    StatementDay,
    StatementRow,
    TrialBalance,
)
from flexclear.core.errors import Fault, InputError

Day = date | None
"""This bounds the days that are asked for, unless it is None."""

Prices = Annotated[
    str | None,
    Query(max_length=3000, description="Per MWh, with commas: for the day, by hour or by period."),
]
Figures = Annotated[
    Literal["billed", "latest"],
    Query(description="In a closed month, `latest` includes readings that came too late."),
]


def list_settlement_lines(
    session: Session, caller: Caller, window: Window, first_day: Day = None, last_day: Day = None
) -> Page[SettlementLine]:
    """Each award, fee and payback of the caller's, with what was delivered and paid."""
    query = _lines_of_party(caller).where(_within(LineRow.day, first_day, last_day), IS_LISTED)
    page = window.of_query(session, query, LineRow.id, lambda row: row)
    return Page(items=shown_lines(session, page.items), next=page.next)


def get_settlement_line(
    session: Session, caller: Caller, line_id: str, figures: Figures = "billed"
) -> SettlementLine:
    views = shown_lines if figures == "billed" else latest_lines
    return views(session, [line_of_party(session, caller, line_id)])[0]


def line_of_party(session: Session, caller: Caller, line_id: str) -> LineRow:
    row = session.scalar(_lines_of_party(caller).filter_by(id=line_id))
    return existing(row, "settlement line", line_id)


def list_ledger_entries(
    session: Session, caller: Caller, window: Window, first_day: Day = None, last_day: Day = None
) -> Page[LedgerEntry]:
    """The caller's account."""
    query = select(EntryRow).filter_by(account=caller.participant_id)
    query = query.where(_within(EntryRow.day, first_day, last_day))
    return window.of_query(session, query, EntryRow.id, view_as(LedgerEntry))


def get_trial_balance(
    session: Session, first_day: Day = None, last_day: Day = None
) -> TrialBalance:
    """How many entries the ledger has, and their sum, which is zero."""
    in_range = _within(EntryRow.day, first_day, last_day)
    amounts = select(EntryRow.amount, func.count()).where(in_range)
    count, total = 0, Decimal(0)  # SQLite would add money in floating point
    for amount, times in session.execute(amounts.group_by(EntryRow.amount)):
        count, total = count + times, total + times * amount
    return TrialBalance(entries=count, sum=total)


def list_statement_days(session: Session, caller: Caller, window: Window) -> Page[StatementDay]:
    is_open = (LineRow.status == "open") & ~IS_IN_CLOSED_MONTH
    counts = LineRow.day, func.count(), func.count().filter(is_open)
    query = (
        _lines_of_party(caller).where(IS_LISTED).with_only_columns(*counts).group_by(LineRow.day)
    )
    found = session.execute(query.order_by(LineRow.day))
    days = [StatementDay(day=day, lines=lines, open_lines=left) for day, lines, left in found]
    return window.of_sorted(days, lambda summary: str(summary.day))


def get_statement(
    session: Session, caller: Caller, window: Window, day: date, adjustment_prices: Prices = None
) -> Page[StatementRow]:
    """A day's cost by counterparty and location. With prices, the seller's net profit too."""
    rows = session.scalars(_lines_of_party(caller).filter_by(day=day).where(IS_LISTED)).all()
    by_line = None
    if adjustment_prices is not None:
        prices = _numbers(adjustment_prices)
        by_line = {row.id: _price_of(row, prices) for row in rows}
    return window.of_list(statement(caller.participant_id, shown_lines(session, rows), by_line))


def _lines_of_party(caller: Caller) -> Select[LineRow]:
    party = caller.participant_id
    return select(LineRow).where(or_(LineRow.payer_id == party, LineRow.payee_id == party))


def _within(column: InstrumentedAttribute[date], first: Day, last: Day) -> ColumnElement[bool]:
    return column.between(first or date.min, last or date.max)


def _numbers(text: str) -> list[float]:
    try:
        prices = [float(part) for part in text.split(",")]
    except ValueError:
        prices = [math.nan]
    if not all(abs(price) <= 1e6 for price in prices):
        message = "should be prices with a decimal point and commas between them: 48.2,51,49.9"
        raise InputError(Fault(field="adjustment_prices", message=message))
    return prices


def _price_of(row: LineRow, prices: list[float]) -> float:
    count = row.horizon.period_count
    for periods_per_price in (1, 60 // row.period_minutes, count):
        if len(prices) == math.ceil(count / periods_per_price):
            return prices[(row.period - 1) // periods_per_price]
    message = (
        f"has {len(prices)} prices; give one for the day, one for each hour, "
        f"or one for each of its {count} periods"
    )
    raise InputError(Fault(field="adjustment_prices", message=message))
