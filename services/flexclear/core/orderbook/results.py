"""What became of orders."""

from flexclear.core.model import Model


class Fill(Model):
    order: str
    mw: float
    """For a block's row, in each of its periods."""


class BlockResult(Model):
    participant: str
    block: str
    accepted: bool
    surplus: float | None
    """At the prices, accepted or not. Null if one of its periods has no price."""
    paradoxically_rejected: bool
    """It would gain at the prices, and no parent or exclusive group keeps it out."""
