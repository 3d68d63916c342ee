"""The congested states of one period that options are to stand by for, and what mends each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Complexes
from flexclear.flex.engine.network.faults import states_of
from flexclear.flex.engine.network.flows import run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.options.exposure import Dispatch, injected_by, plain_dispatches


@dataclass(frozen=True)
class StandbyStates:
    """They go by the name of their contingency, the worst first. The schedule itself has none."""

    network: Network
    states: Mapping[str | None, OperatingState] = field(default_factory=dict)

    @classmethod
    def of(cls, purchase: Appraisal, period: int, added: Complexes) -> "StandbyStates":
        """`added` holds what the firm awards inject in the period."""
        network, faults = purchase.network, purchase.faults_after
        intact = network.scheduled[period]
        is_congested = (flow := purchase.after[intact]) is None or len(flow.broken)
        states = [intact] if is_congested and period in purchase.duties.options else []
        # A fault without a flow comes last, so that it does not use up the tests.
        worst_first = sorted(
            faults.violated({period}),
            key=lambda faulted: -np.nan_to_num(faults.severity[faulted], posinf=0.0),
        )
        by_fault = states_of(network, worst_first)
        states += [by_fault[faulted] for faulted in worst_first]
        return cls(network, {state.contingency: state.plus(added) for state in states})

    def mended(
        self, options: Sequence[Block], tried: Sequence[Dispatch]
    ) -> Iterator[tuple[str | None, Dispatch]]:
        """Yield each state that a `tried` or a plain dispatch makes safe, with the smallest one."""
        dispatches = [dispatch for dispatch in (*tried, *plain_dispatches(options)) if dispatch]
        dispatches.sort(key=lambda dispatch: sum(dispatch.values()))
        injections = [injected_by(dispatch, options, self.network) for dispatch in dispatches]
        for name, state in self.states.items():
            for dispatch, added in zip(dispatches, injections, strict=True):
                if (flow := run_flow(state, added)) and not len(flow.broken):
                    yield name, dispatch
                    break
