"""Everything that draws power from a grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.demand import fixed_demand
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.topology import Topology


@dataclass(frozen=True)
class Consumer:
    element: str
    index: int
    bus: int
    mw: Floats
    """What it is scheduled to draw in each period."""


def consumers_of(network: Network, topology: Topology) -> Iterator[Consumer]:
    """Yield those that are in service, whether or not an infeed reaches them."""
    for element, index, bus, mw in fixed_demand(topology.grid):
        yield Consumer(element, index, bus, np.full(network.period_count, mw))
    for element in ("load", "storage"):
        table = topology.grid.table(element)
        rows = zip(table.rows, table.column("bus"), table.column("in_service"), strict=True)
        for position, (index, bus, in_service) in enumerate(rows):
            if in_service:
                yield Consumer(element, index, bus, network.powers[element][:, position].real)
