"""Portfolios, whose aggregator chooses the members that deliver an order."""

from flexclear.contracts.flex.clearing.bids import Direction, Quantity
from flexclear.core.model import Index, Label, Model
from flexclear.core.time import Period


class PortfolioMember(Model):
    """A portfolio can deliver up to so many MW at this bus. Rows for one bus add up."""

    portfolio: Label
    bus: Index
    capacity_mw: Quantity
    direction: Direction | None = None
    """Without a direction, the row holds for both."""
    period: Period | None = None
    """Without a period, the row holds all day."""
