"""How likely congestion is."""

from flexclear.contracts.common import Verification
from flexclear.core.grid.limits import ViolationKind
from flexclear.core.model import Model


class PeriodRisk(Model):
    period: int
    probability: float
    """That any limit is broken, a load is unsupplied, or the power flow diverges."""
    diverged: float
    """The part of that in which the power flow diverges."""


class ElementRisk(Model):
    period: int
    kind: ViolationKind
    element: str
    index: int
    name: str | None
    probability: float


class Risk(Model):
    scenarios: int
    power_flows: int
    seconds: float
    """Spent in the power flows, set-up included."""
    periods: list[PeriodRisk]
    elements: list[ElementRisk]
    """Those with any risk."""
    verification: Verification
