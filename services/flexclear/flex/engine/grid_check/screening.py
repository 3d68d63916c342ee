"""A cheap bound on the usage, which spares the power flows of sites that are far from any limit.

The size of a limit's complex gradient bounds how far one MW at a node moves it, whichever way the
current flows. A tap controller's edges count as limits, so no site that could step a tap is spared.
"""

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.grid_check.situations import Situation

SPARED_USAGE = 0.5
"""Below this bound no flow is run. The other half of the room is for what is not linear."""
_MOST_VOLTAGE_POINTS = 6.0
"""No voltage is given more room, since gradients are not to be trusted further."""
_LEAST_PU = 0.85
"""Nor are they trusted in a state that has a lower voltage."""
_MOST_CELLS = 100_000_000
"""So many limits times nodes fit in memory."""
_LIMITS_AT_ONCE, _NEAREST_LIMITS = 512, 16


def usage_bounds(situation: Situation, sites: Integers, most_mw: Floats) -> Floats:
    """Return a bound by state and site, which is infinite where only a power flow can tell."""
    flows, limits = situation.flows, situation.limits
    bounds = np.full((len(flows), len(sites)), np.inf)
    nodes, node_of_site = np.unique(situation.day.nodes[sites], return_inverse=True)
    is_worthwhile = bounds.size > limits.count and limits.count * len(nodes) <= _MOST_CELLS
    trusted = [
        state
        for state, flow in enumerate(flows)
        if np.abs(flow.point.voltage[situation.circuit.is_bus]).min(initial=1.0) > _LEAST_PU
    ]
    if not (is_worthwhile and trusted and _is_smooth(situation)):
        return bounds
    reference = flows[trusted[0]]
    live = np.flatnonzero(np.isfinite(reference.excess[: limits.first_edge]))
    live = np.append(live, np.arange(limits.first_edge, limits.count))
    is_branch = live < len(limits.branches)
    is_voltage = ~is_branch & (live < limits.first_edge)
    per_mw = np.vstack(
        [
            np.abs(reference.at_nodes(part)[:, nodes]).astype(np.float32)
            for part in np.array_split(live, len(live) // _LIMITS_AT_ONCE + 1)
        ]
    )
    # A current also grows as its voltage falls, by more in a state that is loaded more.
    pu_per_mw = per_mw[is_voltage].max(axis=0, initial=0.0) / 100
    np.maximum.at(node_mw := np.zeros(len(nodes), np.float32), node_of_site, most_mw)
    farthest, farthest_pu = (per_mw * node_mw).max(axis=1), (pu_per_mw * node_mw).max()
    for state in trusted:
        point, room = flows[state].point, situation.room[:, state].copy()
        if point.settling:
            edges = limits.excess(point.circuit.state(point.voltage), point.settling)
            room[limits.first_edge :] = np.maximum(-edges[limits.first_edge :], 1e-9)
        room = np.where(is_voltage, np.minimum(room[live], _MOST_VOLTAGE_POINTS), room[live])
        loading, branches = np.zeros(len(live)), live[is_branch]
        loading[is_branch] = situation.before[branches, state] + limits.most_percent[branches]
        reach = (farthest + loading * farthest_pu) / room
        is_near = reach > SPARED_USAGE
        is_near[np.argsort(-reach)[:_NEAREST_LIMITS]] = True
        moves = per_mw[is_near] + loading[is_near, None].astype(np.float32) * pu_per_mw
        moves /= room[is_near, None]
        bounds[state] = moves.max(axis=0)[node_of_site] * most_mw
    return bounds


def _is_smooth(situation: Situation) -> bool:
    """Say whether no generator and no continuous tap holds a voltage, which would hide moves."""
    circuit = situation.circuit
    if circuit.taps is not None and not circuit.taps.is_discrete.all():
        return False
    return len(circuit.free_angles) == len(circuit.free_magnitudes) > 0
