"""What the columns of a book inject in one operating state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.network.states import OperatingState


@dataclass(frozen=True)
class Injections:
    columns: Integers
    """The columns that inject anything here, sorted."""
    nodes: Integers
    """The places at which they do, sorted: first nodes, and then portfolios."""
    per_mw: Any
    """A sparse matrix of MVA per MW, with a row for each of those columns and nodes across."""

    def at_nodes(self, mw: Floats) -> Complexes:
        """Return the MVA that these MW by column of the book inject."""
        return np.asarray(mw[self.columns] @ self.per_mw)

    def extremes(self, most_mw: Floats) -> tuple[Complexes, Complexes]:
        """Return the most and the least MW and Mvar by node that up to these quantities inject."""
        raising = self.per_mw.copy()
        raising.data = np.maximum(raising.data.view(float), 0.0).view(complex)
        most = np.asarray(most_mw[self.columns] @ raising)
        return most, self.at_nodes(most_mw) - most

    def portfolios(self, state: OperatingState) -> Integers:
        """Return the portfolios among the places, as the state's freedom numbers them."""
        return np.asarray(self.nodes[self.nodes >= state.node_count] - state.node_count)
