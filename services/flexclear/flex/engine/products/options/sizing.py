"""Choosing one period's options, so that a share of its scenarios and all its faults can be met.

The worst scenarios are given up, as far as the share allows. The options are sized for the worst of
the rest, which is a *stress test*. If that leaves another scenario unsafe, they are sized again for
both, and so on. Then the same is done for the schedule itself and for each fault.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Mandate, Reason
from flexclear.contracts.flex.spending import Spending
from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import EngineError
from flexclear.flex.engine.network.flows import Flow, run_flow
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.blocks.offers import effects_of, mva_per_mw, places_of
from flexclear.flex.engine.products.options.exposure import ROUNDING, Dispatch, Exposure
from flexclear.flex.engine.products.options.offers import OptionOffers
from flexclear.flex.engine.products.options.payback_room import TightWindows
from flexclear.flex.engine.products.options.standby import StandbyStates
from flexclear.flex.engine.solution.eligibility import paid_relief
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.search import optimise

MAX_STRESS_TESTS, MAX_STANDBY_TESTS = 12, 40
_LEAST_PROBABILITY = 1e-6


class Test(NamedTuple):
    """A state that options are sized for: a scenario, a fault, or with neither the schedule."""

    scenario: int | None = None
    contingency: str | None = None


@dataclass
class Sizing:
    """The options of one period. `run` fills in the fields from `safe_share` on."""

    period: int
    mandate: Mandate
    exposure: Exposure | None
    standby: StandbyStates
    offered: Sequence[Block]
    held: Sequence[Block]
    """The options that earlier calls have reserved, which cost nothing more."""
    tight: TightWindows
    budget: float | None = None
    safe_share: float = 1.0
    dispatches: dict[Test, Dispatch] = field(default_factory=dict)
    """The dispatch that meets each test."""
    passed: set[Test] = field(default_factory=set)
    """The tests that their dispatch makes safe."""
    mended: dict[str | None, Dispatch] = field(default_factory=dict)
    """The dispatch for each standby state that the options can make safe."""
    reasons: dict[str, Reason] = field(default_factory=dict)
    """The reason to give for each offered block, should it be left out."""
    searches: list[Optimum] = field(default_factory=list)
    is_cut_short: bool = False
    """Whether a search ended without an answer."""

    def run(self, solver_settings: Callable[[], ClearingOptions]) -> None:
        """Add tests until all that counts is safe. `solver_settings` is asked for each search."""
        self.reasons = {block.id: "no_effect" for block in self.offered}
        self._bar(
            {block.id: "above_price_cap" for block in self.offered if self._is_above_cap(block)}
        )
        if (budget := self.budget) is not None:
            beyond = [block for block in self.offered if (block.reservation_fee or 0.0) > budget]
            self._bar({block.id: "over_budget" for block in beyond})
        while True:
            usable, tried = [*self.held, *self.reserved], list(self.dispatches.values())
            self.mended = dict(self.standby.mended(usable, tried))
            test = self._next_scenario(usable, tried) or self._next_standby()
            if test is None:
                return
            offered = self.offered
            try:
                self._size_for([*self.dispatches, test], solver_settings)
            except EngineError:  # The firm awards and the options so far are still good.
                self.offered, self.is_cut_short = offered, True
                return

    @property
    def probability(self) -> float:
        """The probability that the scenarios congest without options."""
        return self.exposure.probability(self.exposure.is_congested) if self.exposure else 0.0

    @property
    def reserved(self) -> list[Block]:
        """The offered blocks that any test uses, cut to the most that one does."""
        return self._reserved_by(self.dispatches)

    @property
    def outlay(self) -> float:
        """What the reserved options cost if all of them are used."""
        return sum(
            self._mwh(block) * max(block.option_price_per_mwh, 0.0) + (block.reservation_fee or 0.0)
            for block in self.reserved
        )

    @property
    def limits(self) -> Integers:
        """The limits that the options were sized for."""
        by_search = [search.plan.limits for search in self.searches]
        return np.unique(np.concatenate([np.zeros(0, np.intp), *by_search]))

    def _next_scenario(self, usable: Sequence[Block], tried: Sequence[Dispatch]) -> Test | None:
        """Take the worst scenario. After one that could not be mended, jump to the median one."""
        if (exposure := self.exposure) is None:
            return None
        is_unsafe, share = exposure.unsafe(usable, tried), self.mandate.safe_share
        self.safe_share = 1 - exposure.probability(is_unsafe)
        tests = [test for test in self.dispatches if test.scenario is not None]
        wanted = [Test(number) for number in exposure.mildest(share).tolist() if is_unsafe[number]]
        untried = [test for test in wanted if test not in self.dispatches]
        has_work = self.offered and untried and len(tests) < MAX_STRESS_TESTS
        if not has_work or self.safe_share >= share - ROUNDING:
            return None
        return untried[len(untried) // 2 if tests and tests[-1] not in self.passed else 0]

    def _next_standby(self) -> Test | None:
        """Held options may need a dispatch of their own, so this goes on without offers too."""
        count = sum(test.scenario is None for test in self.dispatches)
        if not (self.offered or self.held) or count >= MAX_STANDBY_TESTS:
            return None
        unmended = (Test(None, name) for name in self.standby.states if name not in self.mended)
        return next((test for test in unmended if test not in self.dispatches), None)

    def _state_of(self, test: Test) -> OperatingState:
        if self.exposure and test.scenario is not None:
            return self.exposure.flows.under(
                replace(self.exposure.state, is_firm=True), test.scenario
            )
        return replace(self.standby.states[test.contingency], is_firm=True)

    def _size_for(self, tests: list[Test], solver_settings: Callable[[], ClearingOptions]) -> None:
        """A fee is judged on the MW that are needed, so a choice may have to be made again."""
        states = [self._state_of(test) for test in tests]
        is_for_faults = any(test.contingency for test in tests)
        probability = self.probability + is_for_faults * self.mandate.fault_probability
        probability = min(max(probability, _LEAST_PROBABILITY), 1.0)
        while self.offered or self.held:
            settings = solver_settings()
            dispatches, after = self._search(tests, states, probability, settings)
            if barred := dict(self._too_dear(self._reserved_by(dispatches), states)):
                self._bar(barred)
                continue
            self.dispatches = dispatches
            self.passed = {
                test
                for test, flow in zip(tests, after, strict=True)
                if flow and not len(flow.broken)
            }
            if congested := run_flow(states[-1]):
                self.reasons |= self._reasons(congested, probability, settings.least_effect)
            return
        self.dispatches, self.passed = {}, set()

    def _search(
        self,
        tests: list[Test],
        states: list[OperatingState],
        probability: float,
        settings: ClearingOptions,
    ) -> tuple[dict[Test, Dispatch], list[Flow | None]]:
        blocks = [
            self._as_modelled(block, probability, block.reservation_fee) for block in self.offered
        ]
        blocks += [self._as_modelled(block, probability=0.0, fee=0.0) for block in self.held]
        held = {block.id for block in self.held}
        offers = OptionOffers(
            blocks, self.standby.network, states, self.tight.states, probability, held
        )
        network = self.standby.network.with_states(offers.states)
        optimum = optimise(network, [offers], settings, spending=Spending(budget=self.budget))
        self.searches.append(optimum)
        dispatches: dict[Test, dict[str, float]] = {test: {} for test in tests}
        for offer, block, mw in offers.shares(optimum.activation_mw(offers)):
            dispatches[tests[offers.scenario_of[offer]]][block.id] = mw
        after = optimum.after(network)
        return dict(dispatches.items()), [after[state] for state in states]

    def _too_dear(
        self, reserved: Sequence[Block], states: Sequence[OperatingState]
    ) -> Iterator[tuple[str, Reason]]:
        worth, shares = self.mandate.spending.relief_worth_per_mwh, np.ones(len(reserved))
        if worth is not None and reserved and all(flows := [*map(run_flow, states)]):
            nodes = places_of(reserved, self.standby.network)
            per_mw = sparse.diags([mva_per_mw(block) for block in reserved])
            least_mw = np.array([block.min_quantity_mw for block in reserved])
            by_state = [paid_relief(flow, nodes, per_mw, least_mw) for flow in filter(None, flows)]
            shares = np.max(by_state, axis=0)
        for block, share in zip(reserved, shares, strict=True):
            if self._is_above_cap(block):
                yield block.id, "above_price_cap"
            elif worth is not None and self._price_with_fee(block) > worth * share * (1 + ROUNDING):
                yield block.id, "above_relief_worth"

    def _bar(self, reasons: dict[str, Reason]) -> None:
        self.reasons |= reasons
        self.offered = [block for block in self.offered if block.id not in reasons]

    def _is_above_cap(self, block: Block) -> bool:
        return self.mandate.spending.is_above_cap(self._price_with_fee(block))

    def _price_with_fee(self, block: Block) -> float:
        return block.option_price_per_mwh + (block.reservation_fee or 0.0) / self._mwh(block)

    def _mwh(self, block: Block) -> float:
        return block.quantity_mw * self.standby.network.day.horizon.period_hours

    def _reserved_by(self, dispatches: dict[Test, Dispatch]) -> list[Block]:
        most_mw: dict[str, float] = defaultdict(float)
        for dispatch in dispatches.values():
            most_mw |= {block: max(mw, most_mw[block]) for block, mw in dispatch.items()}
        used = [block for block in self.offered if block.id in most_mw]
        return [block.model_copy(update={"quantity_mw": most_mw[block.id]}) for block in used]

    def _as_modelled(self, block: Block, probability: float, fee: float | None) -> Block:
        """Price a block at its expected cost. If it is sure of room, leave its payback out."""
        hours = self.standby.network.day.horizon.period_hours
        terms = {
            "price_per_mwh": probability * hours * block.option_price_per_mwh,
            "reservation_fee": fee,
            "payback_factor": block.payback_factor * (block.id in self.tight.blocks),
        }
        return block.model_copy(update=terms)

    def _relief(self, blocks: Sequence[Block], congested: Flow | None) -> Floats:
        """Return each block's share of the best bus's effect. Without a flow, any may help."""
        if congested is None:
            return np.ones(len(blocks))
        by_limit = effects_of(blocks, self.standby.network, congested.relief())
        return np.asarray(by_limit.max(axis=0, initial=0.0))

    def _reasons(
        self, congested: Flow, probability: float, least_effect: float
    ) -> Iterator[tuple[str, Reason]]:
        """Yield a reason for each of the blocks that would relieve this congested flow."""
        priced = [
            self._as_modelled(block, probability, block.reservation_fee) for block in self.offered
        ]
        cost_per_mw = {
            block.id: block.price_per_mwh + (block.reservation_fee or 0.0) / block.quantity_mw
            for block in priced
        }
        used = [block for dispatch in self.dispatches.values() for block in dispatch]
        dearest = max((cost_per_mw.get(block, 0.0) for block in used), default=0.0)
        falls_short = len(self.passed) < len(self.dispatches)
        for block, share in zip(priced, self._relief(priced, congested), strict=True):
            if share < least_effect:
                continue
            if (falls_short or cost_per_mw[block.id] < dearest) and block.id in self.tight.blocks:
                yield block.id, "no_payback_room"
            else:
                yield (
                    block.id,
                    "over_budget" if falls_short and self.budget is not None else "too_dear",
                )
