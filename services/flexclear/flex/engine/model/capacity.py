"""What the book's columns use of the portfolios' capacity."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.model.injections import Injections
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.freedom import Freedom
from flexclear.flex.engine.network.states import OperatingState


@dataclass(frozen=True)
class Capacity:
    """Each row is one portfolio in one direction, in states that get the same injections."""

    use: Any
    """A sparse matrix of the MW that the portfolio delivers for a MW of each column."""
    spare_mw: Floats
    has_choice: Flags
    """Whether the portfolio has members at several nodes, or an open offer."""
    rows: dict[OperatingState, slice]
    """A state's rows are in the order of the portfolios among its injections' places."""

    @classmethod
    def of(
        cls, by_state: dict[OperatingState, Injections], column_count: int, with_held: bool
    ) -> "Capacity":
        """`with_held` says that held options are among the columns, and so reserve nothing."""
        uses, spare_mw = [sparse.csr_array((0, column_count))], [np.zeros(0)]
        has_choice, rows, alike = [np.zeros(0, bool)], {}, dict[Hashable, slice]()
        count = 0
        for state, injections, freedom, portfolios in _with_portfolios(by_state):
            if (key := (state.period, injections.columns.tobytes())) not in alike:
                alike[key] = slice(count, count := count + len(portfolios))
                cells = abs(injections.per_mw[:, -len(portfolios) :].real).tocoo()
                places = cells.col, injections.columns[cells.row]
                uses.append(sparse.csr_array((cells.data, places), (len(portfolios), column_count)))
                spare_mw.append((freedom.spare_mw - freedom.held_mw * (not with_held))[portfolios])
                sizes = np.bincount(freedom.members.portfolio, minlength=len(freedom.ordered))
                has_choice.append(((sizes > 1) | (freedom.on_offer != 0))[portfolios])
            rows[state] = alike[key]
        use = sparse.vstack(uses, "csr")
        return cls(use, np.concatenate(spare_mw).clip(0), np.concatenate(has_choice), rows)

    def room_mw(self, mw: Floats) -> Floats:
        """Return how much more of each column fits, on top of these MW."""
        room, cells = np.full(len(mw), np.inf), self.use.tocoo()
        left_mw = (self.spare_mw - self.use @ mw).clip(0)
        np.minimum.at(room, cells.col, left_mw[cells.row] / cells.data)
        return room

    def share_that_fits(self, wanted_mw: Floats, used_mw: Floats | None = None) -> Floats:
        """Return by column how much fits of what is wanted, if all are cut back pro rata."""
        left_mw = self.spare_mw if used_mw is None else (self.spare_mw - self.use @ used_mw).clip(0)
        share, cells = np.ones(len(wanted_mw)), self.use.tocoo()
        np.minimum.at(share, cells.col, (left_mw / (self.use @ wanted_mw).clip(DUST_MW))[cells.row])
        return share


def _with_portfolios(
    by_state: dict[OperatingState, Injections],
) -> Iterator[tuple[OperatingState, Injections, Freedom, Integers]]:
    for state, injections in by_state.items():
        if state.freedom and len(portfolios := injections.portfolios(state)):
            yield state, injections, state.freedom, portfolios
