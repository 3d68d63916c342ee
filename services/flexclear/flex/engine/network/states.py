"""An operating state: one period, under one scenario and one contingency."""

from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.flex.engine.network.choice import NO_MW, Choice
from flexclear.flex.engine.network.freedom import Freedom
from flexclear.flex.engine.network.limits import LimitList
from flexclear.flex.engine.network.reach import Reach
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
    """The MVA of all else that is scheduled or committed to one node, by node of the circuit."""
    is_firm: bool
    """Whether its congestion is to be removed. Otherwise it only must not grow."""
    scenario: int | None = None
    """Scenarios count from 0. Without one, the powers are as scheduled."""
    contingency: str | None = None
    """Without one, the grid is intact."""
    freedom: Freedom | None = None
    reach: Reach | None = None
    """Only a day with portfolios or open offers has these two."""

    def plus(self, added: Complexes) -> "OperatingState":
        """Return a copy in whose schedule these MVA by place are included."""
        at_nodes, of_portfolios = added[: self.node_count], added[self.node_count :]
        injection = self.injection + self.topology.on_circuit(at_nodes)
        freedom = self.freedom and self.freedom.plus(of_portfolios)
        return replace(self, injection=injection, freedom=freedom)

    @property
    def node_count(self) -> int:
        return len(self.topology.circuit_nodes)

    @property
    def place_count(self) -> int:
        return self.node_count + (len(self.freedom.ordered) if self.freedom else 0)

    @property
    def choice(self) -> Choice | None:
        """The splits that the aggregators may choose from, if they have any say."""
        return self.freedom.choice if self.freedom else None

    @property
    def even_injection(self) -> Complexes:
        """The injection if members deliver by their capacity, and no open offer is taken."""
        if (choice := self.choice) is None:
            return self.injection
        even = choice.injected(choice.even(), self.node_count)
        return np.asarray(self.injection + self.topology.on_circuit(even))

    @property
    def can_take(self) -> Flags:
        """Whether each place is a live node, or a portfolio with capacity to spare."""
        live = self.topology.live
        return np.append(live, self.freedom.spare_mw > NO_MW) if self.freedom else live

    @property
    def surplus_mw(self) -> Floats:
        """What the schedule injects at each node."""
        on_circuit = self.injection.real + self.generation
        return np.asarray(on_circuit[self.topology.circuit_nodes] * self.topology.live)
