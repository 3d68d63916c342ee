"""Buying firm bids for the share of a period's scenarios that options were to make safe.

This is constraint generation. The worst scenario that counts becomes a state of its period. If
the purchase then leaves another one unsafe, it is made again for both, and so on.
"""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from flexclear.core.arrays import Complexes
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.network.flows import run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.scenarios import ScenarioFlows
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.options.exposure import ROUNDING, Exposure
from flexclear.flex.engine.solution.fault_generation import SecurePurchase

_MOST_PASSES = 4
"""Each pass clears the whole day again."""


def covering_purchase(
    case: FlexCase,
    network: Network,
    periods: Collection[int],
    search: Callable[[Network], SecurePurchase],
) -> SecurePurchase:
    """Search again until these periods have their safe share, or the bids cannot give it.

    Where such a period is not firm, its scenarios only keep other periods' payback out.
    """
    if case.uncertainty is None or not periods:
        return search(network)
    flows = ScenarioFlows(network, case.uncertainty.scenarios, case.uncertainty.sites)

    def wanted_after(added: Complexes) -> list[OperatingState]:
        return [*_next_scenarios(flows, network, sorted(periods), added, case.safe_share)]

    wanted = wanted_after(np.zeros((network.period_count + 1, network.place_count), complex))
    for _ in range(_MOST_PASSES):
        network = network.with_further_states(wanted)
        purchase = search(network)
        if not (wanted := wanted_after(purchase.optimum.added(purchase.network))):
            break
    return purchase


def _next_scenarios(
    flows: ScenarioFlows, network: Network, periods: list[int], added: Complexes, share: float
) -> Iterator[OperatingState]:
    """Yield the worst scenario that counts in each period that misses its share.

    A period is given up once a scenario that it was bought for stays unsafe.
    """
    by_period = network.states_by_period()
    for period in periods:
        scheduled, states = network.scheduled[period], by_period[period]
        exposure = Exposure(flows, scheduled.plus(added[period]))
        is_unsafe = exposure.is_congested
        bought_for = [state.scenario for state in states if state.scenario is not None]
        if is_unsafe[bought_for].any() or exposure.probability(~is_unsafe) >= share - ROUNDING:
            continue
        for scenario in exposure.mildest(share).tolist():
            if is_unsafe[scenario] and np.isfinite(exposure.severity[scenario]):
                state = flows.under(scheduled, scenario)
                if run_flow(state):
                    yield state
                    break
