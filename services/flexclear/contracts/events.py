"""The payloads of the events that the chassis and the auctions announce.

An event about a new call, auction, resource or update has that thing's own model as its payload.
"""

from pydantic import ConfigDict

from flexclear.core.model import Model
from flexclear.core.money import Money


class InMarket(Model):
    """An event that all bidders get names its market, before the fields of its own payload."""

    model_config = ConfigDict(extra="allow")

    market: str


class GateClosed(Model):
    input_hash: str


class WelfareFound(Model):
    welfare: float


class CostFound(Model):
    cost: float


class AmountAwarded(Model):
    amount: float


class Redispatched(Model):
    first_period: int
    last_period: int


class TariffsCompared(Model):
    best: str


class LinesChanged(Model):
    lines: int


class PeriodClosed(Model):
    month: str
    lines: int
    buyer_id: str


class BillingReminder(Model):
    month: str
    buyer_id: str
    waiting_for: str
    """This participant has to act."""
    lacks_details: bool
    """It has given no billing details or, as the buyer, no terms for invoicing."""
    reminder: int
    """The reminders about one month or invoice are counted from 1."""
    is_last: bool


class DetailsEntered(Model):
    admin_id: str


class InvoiceNews(Model):
    month: str
    number: str | None
    supplier_id: str
    customer_id: str
    total: Money | None


class CorrectionsChanged(Model):
    payer_id: str
    payee_id: str
    approver_id: str
    corrections: int
    amount: Money


class DisputeChanged(Model):
    line_id: str
    status: str
    """`upheld` means that the line stands at the disputed amount, so the claim has failed."""
    held: Money
    final_amount: Money | None


class LegsChanged(Model):
    auction_id: str
    legs: int
    reason: str | None


class JobFailed(Model):
    kind: str
    subject_id: str
    error: str | None
