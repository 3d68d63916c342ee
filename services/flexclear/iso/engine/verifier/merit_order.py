"""Balancing a period again after a change of commitment, in merit order and within the lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.sources import CostCurves, Levels

_NOISE_MW = 1e-8
_LEAST_FACTOR = 1e-10
"""A transfer that loads a line by less does not load it."""
_STEPS_PER_PERIOD, _NUMBERS_PER_STEP = 5, 10_000
"""Work is counted in steps of about 30 microseconds, so that no clock decides a verdict."""


@dataclass
class _Piece:
    """A source could supply so many MW more, or less, at one price."""

    source: int
    mw: float
    price: float
    """The price is infinite for MW that the change forces, which the levels include already."""


class Rebalancing:
    def __init__(self, plan: Plan) -> None:
        self._plan, self.curves, circuit = plan, CostCurves(plan), plan.flows.circuit
        self.steps_taken = 0.0
        nodes = np.arange(circuit.node_count)[:, None]
        self._flows_from = cache(lambda node: circuit.flow_changes(1.0 * (nodes == node))[:, 0])

    def run(
        self, levels: Levels, period: int, forced_mw: dict[int, float], added_flows: Floats
    ) -> bool:
        """Trade the changed sources' MW with all others, and say whether the period then balances.

        `forced_mw` has each changed source, with what it has begun to supply more. `levels` and
        the `added_flows` by line are brought up to date.
        """
        plan, mw = self._plan, levels.mw[:, period]
        lowest, highest = levels.range_mw(period)
        forced = [
            _Piece(source, abs(more), -more * np.inf) for source, more in forced_mw.items() if more
        ]
        more = [piece for piece in forced if piece.price < 0] + self._pieces(period, mw, highest, 1)
        less = [piece for piece in forced if piece.price > 0] + self._pieces(period, lowest, mw, -1)
        stages = plan.flows.line_mw[:, :, period] + added_flows
        room_mw = np.min([plan.headroom.room_mw(flows) for flows in stages], axis=0)
        size = len(stages) * plan.headroom.size + 20 * len(self.curves.source)
        self.steps_taken += _STEPS_PER_PERIOD + size / _NUMBERS_PER_STEP
        change_mw = np.zeros(len(mw))
        for rising, falling in (
            ([piece for piece in more if piece.price == -np.inf], less),
            (more, [piece for piece in less if piece.price == np.inf]),
            ([piece for piece in more if piece.source in forced_mw], less),
        ):
            self._trade(rising, falling, room_mw, added_flows, change_mw)
        levels.shift(period, change_mw)
        return all(piece.mw <= _NOISE_MW for piece in forced)

    def _pieces(self, period: int, low_mw: Floats, high_mw: Floats, sign: int) -> list[_Piece]:
        """List the cheapest first, or with a negative sign the dearest."""
        mw, prices = self.curves.between(period, low_mw, high_mw)
        ranked = np.flatnonzero(mw > _NOISE_MW)
        ranked = ranked[np.argsort(sign * prices[ranked], kind="stable")]
        columns = (column[ranked].tolist() for column in (self.curves.source, mw, prices))
        return list(map(_Piece, *columns))

    def _trade(
        self,
        rising: Sequence[_Piece],
        falling: Sequence[_Piece],
        room_mw: Floats,
        added_flows: Floats,
        change_mw: Floats,
    ) -> None:
        for cheap in rising:
            for dear in falling:
                if cheap.mw <= _NOISE_MW or dear.price <= cheap.price:
                    break
                if dear.mw > _NOISE_MW:
                    mw = self._transfer(cheap, dear, room_mw, added_flows)
                    cheap.mw, dear.mw = cheap.mw - mw, dear.mw - mw
                    change_mw[cheap.source] += mw * (cheap.price > -np.inf)
                    change_mw[dear.source] -= mw * (dear.price < np.inf)

    def _transfer(self, cheap: _Piece, dear: _Piece, room_mw: Floats, added_flows: Floats) -> float:
        """Move as many MW as the lines allow from one piece to another, and return them."""
        headroom, islands = self._plan.headroom, self._plan.flows.circuit.islands
        start, end = self.curves.source_nodes[[cheap.source, dear.source]].tolist()
        mw = min(cheap.mw, dear.mw)
        if start == end or islands[start] != islands[end]:
            return mw if start == end else 0.0
        self.steps_taken += 1 + headroom.size / _NUMBERS_PER_STEP
        flows = self._flows_from(start) - self._flows_from(end)
        forwards = headroom.in_each_state(flows)
        loading = np.array([forwards, -forwards])
        is_loaded = loading > _LEAST_FACTOR
        mw = max(float((room_mw[is_loaded] / loading[is_loaded]).min(initial=mw)), 0.0)
        room_mw -= mw * loading
        added_flows += mw * flows
        return mw
