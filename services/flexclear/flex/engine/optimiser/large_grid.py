"""Linearisation for a large grid, where every tangent touches thousands of blocks.

A limit has one tangent in each period in which it is near. Excess has a price far above any bid's,
so that a round takes one solve where strict priority would take two.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Integers
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.cuts import Cuts, Tangents
from flexclear.flex.engine.optimiser.linearisation import (
    NOISE,
    PRECISION,
    PROGRESS,
    Linearisation,
    distinct,
)
from flexclear.flex.engine.optimiser.model import Plan, Region
from flexclear.flex.engine.optimiser.network import Flow, Network

# What relief at the best bus is worth, in multiples of the dearest bid's price. The second is used
# once the first has left a violation. From the start it would drown the tie-breakers in rounding.
_EXCESS_PRICES = (1e2, 1e5)

_VOLTAGE_WEIGHT = 3

# As shares of a limit's span.
_NEAR = 0.15
_BINDING = 0.02


class LargeGridLinearisation(Linearisation):
    gradient_type = np.complex64
    precision = 8 * PRECISION

    def __init__(self, network: Network, book: Book, least_effect: float) -> None:
        super().__init__(network, book, least_effect)
        self._best_effect = np.ones(network.limit_count)
        """By watched limit, in points per MW."""
        dearest = (np.abs(book.price_per_mwh) + book.fee / book.quantity_mw).max()
        self._dearest, self._excess_price = max(dearest, 1.0), _EXCESS_PRICES[0]

    def cuts(self, region: Region) -> Cuts:
        cuts, per_mwh = super().cuts(region), self._excess_price * self._dearest
        return replace(cuts, penalty=per_mwh / self._best_effect[cuts.limit])

    def raise_excess_price(self) -> bool:
        was_lower, self._excess_price = self._excess_price < _EXCESS_PRICES[1], _EXCESS_PRICES[1]
        return was_lower

    def strayed(self, period: int, flow: Flow) -> float:
        """A current's tangent is good from afar, and stopping short would hide other overloads."""
        return _VOLTAGE_WEIGHT * float(
            (flow.excess - self.ceiling[period])[len(self.network.branches) :].max()
        )

    def is_borne_out(self, plan: Plan, period: int, flow: Flow) -> bool:
        """A limit that stays broken stands for lesser ones that the same power relieves."""
        if not (surprises := self.surprises(plan, period, flow)).any():
            return True
        stays_broken = plan.excess[plan.cuts.rows(period)].max(initial=0.0) > PRECISION
        if (
            not stays_broken
            or (self.watched & surprises & (self.ceiling[period] <= PRECISION)).any()
        ):
            return False
        return bool(self.watched[self.to_watch(period, flow)].all())

    def to_watch(self, period: int, flow: Flow) -> Integers:
        # What has passed its ceiling must not hide behind a worse limit that may stay broken.
        chosen = [np.zeros(0, np.intp)]
        for bound in (self.floor[period], self.ceiling[period]):
            limits = self.network.leading(flow, np.flatnonzero(flow.excess > bound + PROGRESS))
            if (is_new := ~self.watched[limits]).any():
                rows = self.network.gradients(flow, limits).real
                self._best_effect[limits[is_new]] = np.abs(rows[is_new]).max(axis=1, initial=NOISE)
                beyond = flow.excess[limits] - bound[limits]
                chosen.append(limits[distinct(rows[:, self.nodes(period)], beyond)])
        return np.concatenate(chosen)

    def renewed(self, period: int, flow: Flow, forget: bool) -> Tangents:
        room = (np.minimum(self.floor[period], 0.0) - flow.excess) / self.network.span
        wanted = self.watched & (room < _NEAR)
        if (old := self.tangents.get(period)) is None:
            return self.taken(period, flow, np.flatnonzero(wanted))
        # A tangent that foresaw this flow, or has room to spare, is only moved onto it.
        error = flow.excess[old.limit] - old.values(flow.added[self.nodes(period)])
        least_room = room[old.limit] + np.minimum(error, 0.0) / self.network.span[old.limit]
        is_kept = (np.abs(error) < PROGRESS) | (least_room > _BINDING)
        kept = replace(old, constant=old.constant + error).where(is_kept)
        wanted[old.limit] = True
        wanted[kept.limit] = False
        return kept.joined(self.taken(period, flow, np.flatnonzero(wanted)))
