"""Constraint generation over contingencies: only the states that matter enter the search.

The search starts with the faults that break a limit on the schedule, or where those are many, with
each limit's worst. Its purchase is then screened under all faults, and those that it has left worse
than the search knew are added, until there are none.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.errors import EngineError
from flexclear.flex.engine.network.faults import Faulted, Screening, states_of
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.repair import repaired
from flexclear.flex.engine.solution.targets import Targets

_FEW_STATES, _FEW_CELLS = 200, 100_000
"""So many states, and states times nodes, are taken without asking which of them are the worst."""
_MOST_NEW_IN_A_PERIOD = 12
_MOST_PASSES = 12


@dataclass(frozen=True)
class SecurePurchase:
    network: Network
    """It has the states after a fault that the search was given."""
    optimum: Optimum
    before: Screening
    after: Screening


def secure_purchase(
    network: Network, guarded: Collection[int], search: Callable[[Network], Optimum]
) -> SecurePurchase:
    """Run the search until its purchase holds under all faults in the `guarded` periods."""
    before = Screening(network)
    given: set[Faulted] = set()
    to_mend, rounds = network.firm_periods & {*guarded}, 0
    wanted = _that_matter(before, to_mend, network.before, given)
    optimum: Optimum | None = None
    for number in range(_MOST_PASSES):
        given |= wanted
        network = network.with_further_states([*states_of(network, wanted).values()])
        # A third rough search would only break other states a little.
        optimum = (
            _repaired(network, optimum) if optimum and optimum.is_rough and number > 1 else None
        )
        optimum = optimum or search(network)
        rounds += optimum.rounds
        added = optimum.added(network)
        after = Screening(network, added) if added.any() else before
        wanted = _that_matter(after, to_mend, optimum.after(network), given)
        grown = after.growth(before, guarded) if after is not before else {}
        by_period = defaultdict(list)
        for faulted in sorted(grown.keys() - given, key=lambda faulted: (-grown[faulted], faulted)):
            by_period[faulted.period].append(faulted)
        wanted.update(*(worst[:_MOST_NEW_IN_A_PERIOD] for worst in by_period.values()))
        if not wanted:
            return SecurePurchase(network, replace(optimum, rounds=rounds), before, after)
    raise EngineError("no purchase that holds under all contingencies was found")


def _repaired(network: Network, optimum: Optimum) -> Optimum | None:
    """Give back what the network's newest states have no room for."""
    book, flows = optimum.plan.book, dict(optimum.flows)
    for state in network.states:
        if state not in book.injections:
            book.injections[state] = book.injections[network.scheduled[state.period]]
            if flow := network.before[state]:
                flows[state] = flow
    mended = repaired(network, Targets(network), optimum.plan, flows)
    return mended and replace(mended, is_rough=True)


def _that_matter(
    screening: Screening,
    periods: Collection[int],
    known: Mapping[OperatingState, Flow | None],
    given: set[Faulted],
) -> set[Faulted]:
    """Return the new faults that break a limit, or if they are many, break one most."""
    violated, network = screening.violated(periods), screening.network
    count = len({*violated, *given})
    if count <= _FEW_STATES and count * network.node_count <= _FEW_CELLS:
        return {*violated} - given
    wanted = set()
    for period in {faulted.period for faulted in violated}:
        excess = [
            flow.excess
            for state, flow in known.items()
            if flow and state.period == period and state.scenario is None
        ]
        worst = screening.worst_faults(period, np.max(excess, axis=0) if excess else 0.0)
        diverged = [faulted for faulted in worst if np.isinf(screening.severity[faulted])]
        wanted |= {*worst} - {*diverged[_MOST_NEW_IN_A_PERIOD:]}
    return wanted - given
