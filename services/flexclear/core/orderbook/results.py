"""What became of orders."""

from dataclasses import dataclass

from flexclear.core.model import Model


@dataclass(slots=True)  # many times lighter than a model, and a result may have a million
class Fill:
    """For a block's row, `mw` is in each of its periods."""

    order: str
    mw: float


class BlockResult(Model):
    participant: str
    block: str
    accepted: bool
    surplus: float | None
    """At the prices, accepted or not. Null if one of its periods has no price."""
    paradoxically_rejected: bool
    """It would gain at the prices, and no parent or exclusive group keeps it out."""
