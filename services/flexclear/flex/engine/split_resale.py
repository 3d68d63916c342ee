"""Which blocks can be sold elsewhere in a period with portfolios or open offers.

A block on offer is itself an open commitment: any part of it may be delivered, by any members of
its portfolio. So the blocks are safe if the worst splits with them break no limit further than
those without them. The cheapest are taken first, and pandapower confirms what is taken.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from flexclear.contracts.flex.clearing import Commitment
from flexclear.core.arrays import Floats
from flexclear.core.grid.switching import States
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.faults import Screening, states_of
from flexclear.flex.engine.network.flows import run_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.verifier.flows import AGREEMENT, added_power
from flexclear.flex.engine.verifier.splits import SplitFlow

UNSAFE = "the grid would not be safe with it, if the worst of the other offers were accepted too"
_NO_CAPACITY = "the members of its portfolio have no capacity left for it"
_ROUNDING_MW = 1e-9


class SplitResale:
    """The `day` holds what cannot be held back, and `asked` the new offers by their ids."""

    def __init__(self, day: GridDay, asked: Mapping[str, Commitment]) -> None:
        """The offers are in the order in which they are to be taken."""
        self._day, self._asked = day, asked
        every = [*day.commitments, *asked.values()]
        self._network = Network(day.model_copy(update={"commitments": every}))
        self._faults, self._reference = Screening(self._network), SplitFlow(day)
        self._earlier = defaultdict(list)
        for line in day.commitments:
            self._earlier[line.period].append(line)

    def reasons(self, period: int) -> dict[str, str]:
        """Return the reason by id for each of the period's offers that is held back."""
        network, intact = self._network, self._network.scheduled[period]
        names = [name for name, line in self._asked.items() if line.period == period]
        # No part of the offers breaks a limit after a fault under which all their splits hold.
        states = [intact, *states_of(network, self._faults.violated({period})).values()]
        ceilings = {
            state: np.maximum(flow.excess, 0.0) + TOLERANCE
            for state in states
            if (flow := run_flow(self._with(state, [])))
        }
        reasons, kept = dict[str, str](), list[str]()

        def take(batch: Sequence[str]) -> None:
            """Keep the whole batch if that is safe, and otherwise try each half in turn."""
            if not (reason := self._objection(intact, ceilings, [*kept, *batch])):
                kept.extend(batch)
            elif len(batch) == 1:
                reasons[batch[0]] = reason
            else:
                take(batch[: len(batch) // 2])
                take(batch[len(batch) // 2 :])

        take(names)
        positions = {fault.name: fault.switch_position for fault in network.faults}
        switched = [positions.get(state.contingency or "", ()) for state in ceilings]
        if kept and not self._is_confirmed(period, kept, switched):
            reasons |= dict.fromkeys(kept, UNSAFE)
        return reasons

    def _objection(
        self, intact: OperatingState, ceilings: Mapping[OperatingState, Floats], names: list[str]
    ) -> str | None:
        network, lines = self._network, [self._asked[name] for name in names]
        freedom, wanted_mw = self._with(intact, []).freedom, defaultdict[str, float](float)
        for line in lines:
            if line.portfolio:
                wanted_mw[line.portfolio] += line.p_mw
            elif not intact.topology.live[network.node_of[line.bus]]:
                return UNSAFE
        for portfolio, mw in wanted_mw.items():
            number = network.portfolios.number(portfolio, "up")
            if number is None or not freedom or mw > freedom.spare_mw[number] + _ROUNDING_MW:
                return _NO_CAPACITY
        if intact not in ceilings:
            return UNSAFE
        for state, ceiling in ceilings.items():
            if (flow := run_flow(self._with(state, names))) is None or (
                flow.excess > ceiling
            ).any():
                return UNSAFE
        return None

    def _with(self, state: OperatingState, names: Collection[str]) -> OperatingState:
        """Return the state with just these of the new offers."""
        lines = [*self._earlier[state.period], *(self._asked[name] for name in names)]
        return replace(state, freedom=self._network.portfolios.committed(state.period, lines)[1])

    def _is_confirmed(self, period: int, names: Collection[str], faults: Sequence[States]) -> bool:
        reference, earlier = self._reference, self._earlier[period]
        days = (
            self._day.model_copy(update={"commitments": lines})
            for lines in (earlier, [*earlier, *(self._asked[name] for name in names)])
        )
        without, with_them = (added_power(day)[period] for day in days)
        for fault in faults:
            then, now = (reference.state(period, mva, fault=fault) for mva in (without, with_them))
            if then is None or now is None:
                return False
            before, after = (reference.gauge.excess(state, bool(fault)) for state in (then, now))
            if (after > np.maximum(before, 0.0) + TOLERANCE + AGREEMENT["percent"]).any():
                return False
        return True
