"""What an aggregator must deliver, whichever market, call or product it came from."""

from datetime import datetime
from typing import Literal

from flexclear.contracts.common import Id
from flexclear.contracts.resources import Way
from flexclear.contracts.settlement import Product
from flexclear.core.model import Model
from flexclear.core.money import Money


class Dispatch(Model):
    """An order for one period, or the payback that belongs to an order."""

    id: str
    """This is also the id of its settlement line."""
    kind: Literal["order", "payback"]
    status: Literal["ordered", "cancelled"]
    aggregator_id: str
    buyer_id: str
    market: str
    subject_id: str
    """This is the id of the call or auction."""
    bid: str
    product: Product
    portfolio: str | None
    resources: str
    """Any of these may deliver, and they are measured together. Semicolons part their names."""
    start: datetime
    end: datetime
    direction: Way
    kw: float
    missing_kw: float
    """The aggregator has declared that it cannot deliver so much of it."""
    price_per_mwh: float
    amount: Money
    """This is paid if all is delivered."""
    payback_start: datetime | None
    """The payback of the order's bid lies in this time. Each of its periods is an entry too."""
    payback_end: datetime | None
    acknowledged_at: datetime | None
    """An entry that is cancelled has to be acknowledged again."""


class Acknowledgement(Model):
    """A row of a table that acknowledges dispatches."""

    id: Id


class AcknowledgementReceipt(Model):
    accepted: int
