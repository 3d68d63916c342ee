"""Choosing one period's options, so that a share of its scenarios can be made safe.

The worst scenarios are given up, as far as the share allows. The options are sized for the worst of
the rest, which is a *stress test*. If that leaves another scenario unsafe, they are sized again for
both, and so on.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Reason
from flexclear.core.arrays import Integers
from flexclear.core.errors import EngineError
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.products.blocks.offers import effects_of
from flexclear.flex.engine.products.options.exposure import Dispatch, Exposure
from flexclear.flex.engine.products.options.offers import OptionOffers
from flexclear.flex.engine.products.options.payback_room import TightWindows
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.search import optimise

MAX_STRESS_TESTS = 12
_ROUNDING = 1e-9


@dataclass
class Sizing:
    """The options of one period. `run` fills in the fields from `safe_share` on."""

    exposure: Exposure
    offered: Sequence[Block]
    held: Sequence[Block]
    """The options that earlier calls have reserved, which cost nothing more."""
    tight: TightWindows
    safe_share: float = 0.0
    dispatches: dict[int, Dispatch] = field(default_factory=dict)
    """The dispatch that meets each stress test, by its scenario."""
    passed: set[int] = field(default_factory=set)
    """The stress tests that their dispatch makes safe."""
    reasons: dict[str, Reason] = field(default_factory=dict)
    """The reason to give for each offered block, should it be left out."""
    searches: list[Optimum] = field(default_factory=list)
    is_cut_short: bool = False
    """Whether a search ended without an answer."""

    def run(self, wanted_share: float, solver_settings: Callable[[], ClearingOptions]) -> None:
        """Add stress tests until the share is safe. `solver_settings` is asked for each search."""
        exposure, wanted = self.exposure, self._mildest_scenarios(wanted_share)
        self.reasons = {block.id: "no_effect" for block in self.offered}
        while True:
            usable = [*self.held, *self.reserved]
            is_unsafe = exposure.unsafe(usable, list(self.dispatches.values()))
            self.safe_share, tests = 1 - exposure.probability(is_unsafe), list(self.dispatches)
            untried = [number for number in wanted.tolist() if is_unsafe[number]]
            untried = [number for number in untried if number not in self.dispatches]
            has_work = self.offered and untried and len(tests) < MAX_STRESS_TESTS
            if not has_work or self.safe_share >= wanted_share - _ROUNDING:
                return
            try:
                self._size_for([*tests, self._next_test(untried)], solver_settings())
            except EngineError:  # The firm awards and the options so far are still good.
                self.is_cut_short = True
                return

    @property
    def probability(self) -> float:
        """The probability of congestion without options."""
        return self.exposure.probability(self.exposure.is_congested)

    @property
    def reserved(self) -> list[Block]:
        """The offered blocks that any stress test uses, cut to the most that one does."""
        most_mw: dict[str, float] = defaultdict(float)
        for dispatch in self.dispatches.values():
            most_mw |= {block: max(mw, most_mw[block]) for block, mw in dispatch.items()}
        used = [block for block in self.offered if block.id in most_mw]
        return [block.model_copy(update={"quantity_mw": most_mw[block.id]}) for block in used]

    @property
    def limits(self) -> Integers:
        """The limits that the options were sized for."""
        by_search = [search.plan.limits for search in self.searches]
        return np.unique(np.concatenate([np.zeros(0, np.intp), *by_search]))

    def _mildest_scenarios(self, share: float) -> Integers:
        """Return the mildest scenarios that make up the share, with the worst of them first."""
        weights = self.exposure.flows.probabilities
        order = np.argsort(self.exposure.severity, kind="stable")
        order = order[weights[order] > 0]
        return order[: np.searchsorted(np.cumsum(weights[order]), share - _ROUNDING) + 1][::-1]

    def _next_test(self, untried: Sequence[int]) -> int:
        """Take the worst scenario. After one that could not be mended, jump to the median one."""
        last_has_failed = self.dispatches and [*self.dispatches][-1] not in self.passed
        return untried[len(untried) // 2 if last_has_failed else 0]

    def _size_for(self, tests: list[int], solver_settings: ClearingOptions) -> None:
        flows, firm_state = self.exposure.flows, replace(self.exposure.state, is_firm=True)
        states = [flows.under(firm_state, scenario) for scenario in tests]
        weight = self.probability * flows.network.day.horizon.period_hours
        offered = [
            self._as_modelled(block, weight, block.reservation_fee) for block in self.offered
        ]
        held = [self._as_modelled(block, weight=0.0, fee=0.0) for block in self.held]
        offers = OptionOffers(offered + held, flows.network, states, self.tight.states)
        network = flows.network.with_states(offers.states)
        optimum = optimise(network, [offers], solver_settings)
        self.searches.append(optimum)
        dispatches: dict[int, dict[str, float]] = {scenario: {} for scenario in tests}
        for offer, block, mw in offers.shares(optimum.activation_mw(offers)):
            dispatches[tests[offers.scenario_of[offer]]][block.id] = mw
        self.dispatches, after = dict(dispatches.items()), optimum.after(network)
        self.passed = {
            scenario
            for scenario, state in zip(tests, states, strict=True)
            if (flow := after[state]) and not len(flow.broken)
        }
        if congested := network.before[states[-1]]:
            self.reasons |= self._reasons(offered, congested, solver_settings.least_effect)

    def _as_modelled(self, block: Block, weight: float, fee: float | None) -> Block:
        """Price a block at its expected cost. If it is sure of room, leave its payback out."""
        terms = {
            "price_per_mwh": weight * block.option_price_per_mwh,
            "reservation_fee": fee,
            "payback_factor": block.payback_factor * (block.id in self.tight.blocks),
        }
        return block.model_copy(update=terms)

    def _reasons(
        self, priced: Sequence[Block], congested: Flow, least_effect: float
    ) -> Iterator[tuple[str, Reason]]:
        """Yield a reason for each of the blocks that would relieve this congested flow."""
        cost_per_mw = {
            block.id: block.price_per_mwh + (block.reservation_fee or 0.0) / block.quantity_mw
            for block in priced
        }
        used = [block for dispatch in self.dispatches.values() for block in dispatch]
        dearest = max((cost_per_mw.get(block, 0.0) for block in used), default=0.0)
        relief = effects_of(priced, self.exposure.flows.network, congested.relief())
        for block, share in zip(priced, relief.max(axis=0, initial=0.0), strict=True):
            if share >= least_effect:
                is_wanted = (
                    len(self.passed) < len(self.dispatches) or cost_per_mw[block.id] < dearest
                )
                lacks_room = is_wanted and block.id in self.tight.blocks
                yield block.id, "no_payback_room" if lacks_room else "too_dear"
