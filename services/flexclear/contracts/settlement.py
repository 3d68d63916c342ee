"""Meter readings, settlement lines, the ledger and statements, for every market."""

import operator
import re
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from flexclear.contracts.ledger import EntryKind as EntryKind
from flexclear.contracts.ledger import LedgerEntry as LedgerEntry
from flexclear.contracts.ledger import TrialBalance as TrialBalance
from flexclear.core.errors import quote
from flexclear.core.grid.schedule import Power
from flexclear.core.model import Label, Model
from flexclear.core.money import Money
from flexclear.core.stamps import parse_stamp
from flexclear.core.tables import TableFormat
from flexclear.core.time import Day, Horizon, Period

Product = Literal[
    "firm", "reservation_fee", "option", "real_time", "payback", "forwarded", "sale", "purchase",
    "availability", "energy", "reserve", "balancing", "uplift",
]  # fmt: skip
"""At an exchange, the operator pays for each sale and is paid for each purchase.

The last four are a system or coupling operator's, and are paid as they were cleared.
"""
UsedMethod = Literal["nominated", "history", "x_of_y", "before_after", "zero"]
_MONTHS = 12


def _unambiguous_day(value: object) -> object:
    if not isinstance(value, str):
        return value
    if dotted := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", value):
        return "{2}-{1:0>2}-{0:0>2}".format(*dotted.groups())
    if re.match(r"\d{4}[-/]\d\d[-/]\d\d", value):
        return value.replace("/", "-")
    if (stamp := parse_stamp(value)) and not (stamp.short_year or stamp.seconds):
        month, day = (
            sorted((stamp.month, stamp.day)) if stamp.unordered else (stamp.month, stamp.day)
        )
        if not stamp.unordered or day > _MONTHS or day == month:
            return f"{stamp.year}-{month:02}-{day:02}"
    raise ValueError(f"write {quote(value)} as year-month-day, such as 2027-01-14")


WrittenDay = Annotated[Day, BeforeValidator(_unambiguous_day)]
"""This is a day in a user's table, in any form that leaves no doubt, such as 14 Jan 2027."""


class MeterUpload(TableFormat, Horizon):
    """The query parameters that go with a table of readings or baselines."""


class MeterRow(Model):
    resource: Label
    """A resource is given by its id, or by its name if no other has that."""
    period: Period
    mw: Power | None = None
    """The mean net load: consumption is positive, and generation negative. Empty in a gap."""
    day: WrittenDay | None = None
    """The day defaults to the request's."""


class MeterReceipt(Model):
    accepted: int
    settled: int
    """So many lines were settled for the first time."""
    corrected: int
    notes: list[str] = Field(default_factory=list, exclude_if=operator.not_)
    """These say how the file was read. Like the fields below, an empty list is left out."""
    warnings: list[str] = Field(default_factory=list, exclude_if=operator.not_)
    """These say what a programme would have refused, and which values will not count as given."""
    upload_id: str | None = Field(default=None, exclude_if=operator.not_)
    """The readings were so many that a job has taken them."""
    is_pending: bool = Field(default=False, exclude_if=operator.not_)
    """That job has not ended, and may still refuse the file. The counts are not final."""


class MeterValue(Model):
    period: int
    metered_mw: float | None
    nominated_mw: float | None


class MeasuredResource(Model):
    """One resource's baseline and reading in the period of a line."""

    resource_id: str
    name: str
    metered_mw: float | None = None
    is_estimated: bool = False
    """The meter's file marks the reading as an estimate."""
    missing: Literal["reading", "baseline"] | None = None
    """The resource lacks this, and so counts as having delivered nothing."""
    baseline_mw: float | None = None
    baseline_method: UsedMethod | None = None
    baseline_days: list[date] = Field(default_factory=list)
    adjustment_mw: float | None = None
    """The baseline includes this same-day adjustment."""
    uncut_mw: float | None = None
    """The method gave so much, which is more than size and history bear out."""
    self_reported: Literal["reading", "baseline"] | None = None
    """The aggregator has posted the reading itself. Or the DSO or operator has, but too few others
    for the baseline."""


class SettlementLine(Model):
    """One award or fee, or a payback or a sale elsewhere, which are not paid for here."""

    id: str
    market: str
    subject_id: str
    """This is the id of the call or auction."""
    bid: str
    product: Product
    payer_id: str
    payee_id: str
    location: str
    day: date
    period: int
    period_minutes: int
    direction: Literal["up", "down"]
    ordered_mw: float
    price_per_mwh: float
    awarded: Money
    status: Literal["open", "settled", "cancelled"]
    waiting_for: str | None
    baseline_mw: float | None
    metered_mw: float | None
    """Like the baseline, this adds up all the payee's resources that are measured together."""
    delivered_mw: float | None
    payment: Money
    """The payment stands as awarded until the line is settled."""
    penalty: Money
    missing_mw: float = 0.0
    """Of the MW that a fee is paid for, the payee has declared so many unavailable."""
    resources: str = ""
    """These are the names of the first few resources, and the number of the others."""
    place: str = ""
    start: datetime | None = None
    end: datetime | None = None
    local_time: str = ""
    baseline_method: str | None = None
    """Where the resources have different methods, this names them all."""
    baseline_days: str | None = None
    """The baseline rests on the readings of these days."""
    tolerance: float | None = None
    penalty_per_mwh: float | None = None
    readings_due_at: datetime | None = None
    amount: Money | None = None
    """The amount is the payment less the penalty."""
    calculation: str = ""
    """This is the sum that gives the amount."""
    explanation: str = ""


class StatementDay(Model):
    """A day for which the participant has a statement."""

    day: date
    lines: int
    open_lines: int


class StatementRow(Model):
    """Amounts are what the payer owes the payee."""

    payer_id: str
    payee_id: str
    location: str
    """The location is `total` in the row that adds up the participant's purchases, or its sales."""
    firm: Money
    reservation_fees: Money
    option_activations: Money
    real_time: Money
    exchange: Money
    energy: Money
    reserve: Money
    balancing: Money
    uplift: Money
    penalties: Money
    cost: Money
    """The cost adds up the products, less the penalties."""
    open_lines: int
    open_amount: Money
    """The part of the cost that still stands as awarded."""
    resale: Money | None
    """The energy that was not used brings this at the adjustment prices."""
    payback_cost: Money | None
    net_profit: Money | None
    availability: Money = Decimal(0)
    """This is paid for contracts, and is part of `cost`."""
