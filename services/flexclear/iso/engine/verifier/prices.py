"""Whether the prices of reserve and the differences between buses have a limit behind them."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from flexclear.core.arrays import Floats
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import NUDGE_MW

_TOLERANCE_PER_MWH = 1e-3
_MOST_FACTORS = 2_000_000
"""This limits full lines times nodes in one period and stage, and so the verifier's time."""


def reserve_price_faults(plan: Plan) -> Iterator[str]:
    terms = plan.terms
    for way, prices, held_mw, required_mw in (
        ("up", plan.up_price, plan.up_mw, terms.required_up_mw),
        ("down", plan.down_price, plan.down_mw, terms.required_down_mw),
    ):
        is_ample = (held_mw.sum(axis=0) > required_mw + NUDGE_MW) | (required_mw == 0)
        tolerance = _TOLERANCE_PER_MWH + plan.price_noise
        for period in np.flatnonzero((prices < -tolerance) | (is_ample & (prices > tolerance))):
            yield f"the price of {way} reserve in period {period + 1} is not that of a requirement"


class Congestion:
    """Within an island, prices differ by the shift factors of the full lines, times a shadow price
    for each that is not negative. Least squares recovers those from the published prices."""

    def __init__(self, plan: Plan) -> None:
        self._plan, circuit = plan, plan.flows.circuit
        islands = circuit.islands[circuit.bus_nodes]
        _, firsts, island = np.unique(islands, return_index=True, return_inverse=True)
        self._reference = firsts[island]
        """Each bus is compared with the first bus of its island."""
        self.is_complete = True

    def faults(self) -> Iterator[str]:
        plan = self._plan
        spreads = plan.stage_prices - plan.stage_prices[:, self._reference]
        tolerance = _TOLERANCE_PER_MWH + 10 * plan.price_noise
        for stage, period in np.argwhere((abs(spreads) > tolerance).any(axis=1)):
            flows = plan.flows.line_mw[stage, :, period]
            spreads[stage, :, period] = self._unexplained(spreads[stage, :, period], flows)
        names = [f"the price at bus {bus}" for bus in plan.terms.buses]
        return plan.flows.named(abs(spreads) > tolerance, names, "is not what the full lines give")

    def _unexplained(self, spread: Floats, flows: Floats) -> Floats:
        headroom, circuit = self._plan.headroom, self._plan.flows.circuit
        is_full = headroom.room_mw(flows) < NUDGE_MW
        if not is_full.any():
            return spread
        effects = []
        for sign, is_full_this_way in zip((-1, 1), is_full, strict=True):
            lines, states = np.nonzero(is_full_this_way)
            distinct = headroom.are_distinct(lines, states)
            if len(distinct) * circuit.node_count > _MOST_FACTORS:
                return self._left_open(spread)
            factors = headroom.shift_factors(lines[distinct], states[distinct])[circuit.bus_nodes]
            effects.append(sign * (factors - factors[self._reference]))
        matrix = np.hstack(effects)
        try:
            shadow_prices = nnls(matrix, spread, maxiter=50 * matrix.shape[1])[0]
        except (RuntimeError, ValueError):  # it ran out of iterations, or a factor is not finite
            return self._left_open(spread)
        return np.asarray(spread - matrix @ shadow_prices)

    def _left_open(self, spread: Floats) -> Floats:
        self.is_complete = False
        return np.zeros(len(spread))
