"""What a move of each battery does to the grid's flows. Arrays are by way, as in `fleet`."""

from collections.abc import Mapping

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.batteries.fleet import SIGN_OF_WAY, Fleet


def helpful_moves(
    flows: Mapping[OperatingState, Flow | None], fleet: Fleet, least_effect: float
) -> Flags:
    """Say which moves relieve a congestion of a firm period. Any may where a flow diverges."""
    helps = np.zeros((len(fleet.nodes), len(SIGN_OF_WAY), fleet.period_count), bool)
    for state, flow in flows.items():
        if state.is_firm and flow and len(flow.broken):
            shares = flow.relief().real[:, fleet.nodes, None] * SIGN_OF_WAY
            helps[..., state.period - 1] |= (shares >= least_effect).any(axis=0)
        elif state.is_firm and flow is None and state.contingency is None:
            helps[..., state.period - 1] = True
    return helps


def strain_ranks(network: Network, fleet: Fleet) -> Floats:
    """Rank the periods from 0 for each move, first those in which it uses up the least headroom."""
    strain = np.full((len(fleet.nodes), len(SIGN_OF_WAY), fleet.period_count), np.inf)
    flows = {state: flow for state in network.coming if (flow := network.before[state])}
    for state, by_node in network.each(lambda state: flows[state].strain(), flows).items():
        strain[..., state.period - 1] = by_node.real[fleet.nodes, None] * SIGN_OF_WAY
    # Single precision keeps rounding in the flows from ordering periods that are alike.
    order = np.argsort(strain.astype(np.float32), kind="stable")
    return np.argsort(order).astype(float)
