"""Whether an option's payback will find room, once the firm awards are in the schedule.

Every option may be used on the same day. So each claims room for its payback, and the options that
are sized after it see only what is left. Payback in opposite directions never offsets. The share
that lands in the next day claims no room, since that day's grid is unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block, Direction
from flexclear.core.arrays import Complexes, Integers
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.blocks.midnight import split_at_midnight
from flexclear.flex.engine.products.blocks.offers import (
    most_payback_mw,
    mva_per_mw,
    place_of,
    places_of,
)
from flexclear.flex.engine.solution.water_filling import Debt, fillings

_NOTHING_MW = 1e-9


@dataclass(frozen=True)
class TightWindows:
    blocks: set[str]
    """The ids of the blocks whose payback may lack room."""
    states: dict[Direction, list[OperatingState]]
    """The periods of their windows, with all that is claimed there in each direction."""


class PaybackRoom:
    def __init__(self, network: Network, awarded_mva: Complexes) -> None:
        """`awarded_mva` holds what the firm awards inject, by period and place."""
        self._network = network
        self._claimed = {direction: awarded_mva.copy() for direction in SIGN}

    def window(self, option: Block) -> list[int]:
        """Return the periods of the option's window that lie before midnight."""
        last = self._network.period_count
        periods = option.payback_periods(last, later_only=True)
        return [period for period in periods if period <= last]

    def tight_windows(self, options: Sequence[Block]) -> TightWindows:
        """Find those of one period's options that may lack room for their payback."""
        found, scheduled = TightWindows(set(), {}), self._network.scheduled
        for direction, claimed in self._claimed.items():
            tight = self._short_of_room(_going(direction, options), claimed)
            periods = sorted({period for option in tight for period in self.window(option)})
            found.blocks.update(option.id for option in tight)
            found.states[direction] = [
                scheduled[period].plus(claimed[period]) for period in periods
            ]
        return found

    def claim(self, options: Sequence[Block], congested: Integers) -> None:
        """Put these options' whole payback where it leaves the most room."""
        for direction, claimed in self._claimed.items():
            debts = [*filter(None, map(self._spread_evenly, _going(direction, options)))]
            loaded = claimed + self._injections(debts)
            periods = sorted({period for debt in debts for period in debt.periods.tolist()})
            flows = [self._flow(period, loaded[period]) for period in periods]
            if all(flows):
                by_state = {flow.state: flow for flow in flows if flow}
                for placed, _ in fillings(self._network, by_state, debts, congested):
                    debts = placed
            claimed += self._injections(debts)

    def _factor_today(self, option: Block) -> float:
        return split_at_midnight(option, self._network, later_only=True).factor_today

    def _owed_mw(self, option: Block) -> float:
        return self._factor_today(option) * option.quantity_mw

    def _most_mw(self, option: Block) -> float:
        return most_payback_mw(option, self._factor_today(option))

    def _spread_evenly(self, option: Block) -> Debt | None:
        """Return the option's payback, in equal parts in the periods that can take any."""
        network, node = self._network, place_of(option, self._network, of_payback=True)
        window = [network.scheduled[period] for period in self.window(option)]
        periods = [
            state.period for state in window if network.before[state] and state.can_take[node]
        ]
        if not periods:
            return None
        mw = np.full(len(periods), self._owed_mw(option) / len(periods))
        return Debt(node, -mva_per_mw(option), np.array(periods), self._most_mw(option), mw)

    def _injections(self, debts: Sequence[Debt]) -> Complexes:
        added = np.zeros_like(self._claimed["up"])
        for debt in debts:
            added[debt.periods, debt.node] += debt.mva_per_mw * debt.mw
        return added

    def _short_of_room(self, options: Sequence[Block], claimed: Complexes) -> list[Block]:
        """Return the options whose payback does not fit into the periods that are ample."""
        windows = {option.id: self.window(option) for option in options}
        owing = [option for option in options if windows[option.id]]
        owed_mw = {option.id: self._owed_mw(option) for option in owing}
        for period in sorted(set().union(*windows.values()), reverse=True):
            landing = [option for option in owing if period in windows[option.id]]
            still_owing = [option for option in landing if owed_mw[option.id] > _NOTHING_MW]
            if still_owing and self._is_ample(period, claimed[period], landing):
                for option in still_owing:
                    owed_mw[option.id] -= self._most_mw(option)
        return [option for option in owing if owed_mw[option.id] > _NOTHING_MW]

    def _is_ample(self, period: int, claimed: Complexes, options: Sequence[Block]) -> bool:
        """Say whether the period can take the most payback of all these options at once."""
        nodes, loaded = places_of(options, self._network, of_payback=True), claimed.copy()
        if not self._network.scheduled[period].can_take[nodes].all():
            return False
        np.subtract.at(loaded, nodes, [self._most_mw(bid) * mva_per_mw(bid) for bid in options])
        if (flow := self._flow(period, loaded)) is None or len(flow.broken):
            return False
        portfolios = nodes[nodes >= self._network.node_count] - self._network.node_count
        return not flow.freedom or bool((flow.freedom.spare_mw[portfolios] > -_NOTHING_MW).all())

    def _flow(self, period: int, added: Complexes) -> Flow | None:
        state = self._network.scheduled[period]
        return run_flow(state, added, near=self._network.before[state])


def _going(direction: Direction, options: Sequence[Block]) -> list[Block]:
    return [option for option in options if option.direction == direction]
