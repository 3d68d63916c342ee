"""An operating state: one period, under one scenario and one contingency."""

from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.arrays import Complexes, Floats
from flexclear.flex.engine.network.limits import LimitList
from flexclear.flex.engine.network.topology import Topology


@dataclass(frozen=True, eq=False)
class OperatingState:
    """All that a power flow needs. A state equals only itself, so it can be the key of a dict."""

    period: int
    topology: Topology
    limits: LimitList
    generation: Floats
    """The MW of the generators that hold a voltage, by node of the circuit."""
    injection: Complexes
    """The MVA of all else that is scheduled or committed, by node of the circuit."""
    is_firm: bool
    """Whether its congestion is to be removed. Otherwise it only must not grow."""
    scenario: int | None = None
    """Scenarios count from 0. Without one, the powers are as scheduled."""
    contingency: str | None = None
    """Without one, the grid is intact."""

    def plus(self, added: Complexes) -> "OperatingState":
        """Return a copy in whose schedule these MVA by node are included."""
        return replace(self, injection=self.injection + self.topology.on_circuit(added))

    @property
    def surplus_mw(self) -> Floats:
        """What the schedule injects at each node."""
        on_circuit = self.injection.real + self.generation
        return np.asarray(on_circuit[self.topology.circuit_nodes] * self.topology.live)
