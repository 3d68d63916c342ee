"""A feasible answer as the checks of optimality see it: the bids, and the day after clearing."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from flexclear.contracts.flex.clearing import Block, Multiplier, Purchase
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.powerflow.reference import ReferenceFlow, ReferenceState
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import Day, Injections, added_power
from flexclear.flex.engine.verifier.probes import VISIBLE, Gauge, Probe, mva_per_mw, plus

REACHED = 0.1
"""The points of headroom below which a limit may be what stops a bid."""

_MOST_BLOCKS_OF_A_SMALL_BOOK = 150
_NEAR_COLLAPSE_PU = 0.85
_CLEARLY = 1.5  # times the least effect: an effect drifts as the grid's state changes
_CLEARLY_ON_A_LARGE_GRID = 0.5  # of the best bus's, since there one limit stands for others


class BoughtDay:
    """Periods count from 1. Arrays by block are in the order of the case's blocks."""

    def __init__(
        self,
        case: FlexCase,
        outcome: Purchase,
        reference: ReferenceFlow,
        added: Injections,
        before: Day,
        after: Day,
    ) -> None:
        self.case, self.outcome, self.reference, self.added = case, outcome, reference, added
        self.gauge = Gauge(case)
        coming = range(case.first_period, case.horizon.period_count + 1)
        self.firm = set(coming) & set(coming if case.firm_periods is None else case.firm_periods)
        self.before, self.after = (
            {
                period: Probe(self.gauge, state, partial(self._run, period, injections))
                for period in coming
                if (state := found.states[period - 1]) is not None
            }
            for found, injections in ((before, added_power(case)), (after, added))
        )
        self.congested_periods = {
            v.period for v in outcome.congestions if v.kind != "unsupplied"
        } & self.firm
        self.clear_share = _CLEARLY * case.options.least_effect
        """The share of the best bus's effect from which a bid is sure to have had credit."""
        self.sure_share = max(self.clear_share, self.gauge.is_large * _CLEARLY_ON_A_LARGE_GRID)
        """The same, for a limit that the certificate does not name."""
        bought = {activation.block: activation.mw for activation in outcome.activations}
        self.bought_mw: Floats = np.array([bought.get(block.id, 0.0) for block in case.blocks])
        self.paybacks: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for payback in outcome.paybacks:
            self.paybacks[payback.block][payback.period] += payback.mw
        self.positions = np.array([self.gauge.positions[b.bus] for b in case.blocks], np.intp)
        self.mva_per_mw = np.array([mva_per_mw(block) for block in case.blocks], complex)
        self.prices: dict[int, dict[int, float]] = defaultdict(dict)
        """By period and limit, from the certificate."""
        for multiplier in outcome.certificate or []:
            if (limit := self.limit_of(multiplier)) is not None and multiplier.price_per_point_hour:
                self.prices[multiplier.period][limit] = multiplier.price_per_point_hour
        list(on_all_cores(self._follow_limits, self.after))

    @property
    def is_large(self) -> bool:
        """On a large grid or book the optimiser leaves out what is unlikely to matter."""
        return self.gauge.is_large or len(self.case.blocks) > _MOST_BLOCKS_OF_A_SMALL_BOOK

    @cached_property
    def gap(self) -> float:
        """The share of the total that one change may gain. A result cannot just claim a wide one.

        The stated gap holds for a search that did not converge, had to leave bids out, or kept
        clear of a voltage collapse. Any other must have reached the gap that the case asks for.
        """
        solver = self.outcome.solver
        lowest_pu = min((np.nanmin(p.state.vm_pu) for p in self.after.values()), default=1.0)
        if not solver.converged or self.is_large or lowest_pu < _NEAR_COLLAPSE_PU:
            return max(solver.gap, 0.0)
        return min(max(solver.gap, 0.0), self.case.options.gap)

    def column(self, term: str) -> Floats:
        return np.array([getattr(block, term) for block in self.case.blocks], float)

    def limit_of(self, multiplier: Multiplier) -> int | None:
        """None unless it names a limit that is energised."""
        limit = self.gauge.numbers.get((multiplier.kind, multiplier.element, multiplier.index))
        probe = self.after.get(multiplier.period)
        return limit if probe and limit is not None and np.isfinite(probe.excess[limit]) else None

    def limit_prices(self, period: int) -> Floats:
        """By limit that the period's probe follows."""
        prices = self.prices.get(period, {})
        return np.array([prices.get(limit, 0.0) for limit in self.after[period].limits.tolist()])

    def window(self, block: Block) -> list[int]:
        """The periods in which the block's payback is sure to be allowed."""
        later_only, position = self.case.kind != "day_ahead", self.gauge.positions[block.bus]
        return [
            period
            for period in block.payback_periods(self.case.horizon.period_count, later_only)
            if self.is_open(period, position)
        ]

    def is_open(self, period: int, position: int) -> bool:
        """Whether the period is to come and has a flow, and the bus is energised in it."""
        return (
            period in self.before and period in self.after and self.after[period].is_live(position)
        )

    @cached_property
    def by_period(self) -> dict[int, Integers]:
        """The blocks of each period that has a flow before and after."""
        periods = self.column("period")
        return {p: np.flatnonzero(periods == p) for p in self.after if p in self.before}

    @cached_property
    def is_eligible(self) -> Flags:
        """By block, whether the clearing was sure to be free to buy it firm."""
        eligible = np.zeros(len(self.case.blocks), bool)
        is_option = np.isfinite(self.column("reservation_fee"))
        for period, blocks in self.by_period.items() if self.firm else ():
            is_live = np.isfinite(self.after[period].state.vm_pu[self.positions[blocks]])
            eligible[blocks] = is_live & (~is_option[blocks] | (period in self.firm))
            if self.case.options.min_effectiveness and len(blocks):
                effects = self.congested(period).effects(
                    self.positions[blocks], self.mva_per_mw[blocks]
                )
                eligible[blocks] &= (effects.share >= self.sure_share).any(axis=0)
        return eligible

    def congested(self, period: int) -> Probe:
        """The period before clearing, following its worst congestions."""
        probe = self.before[period]
        probe.follow(self.gauge.worst(probe.excess, LOADING_TOLERANCE_PERCENT + VISIBLE))
        return probe

    def _follow_limits(self, period: int) -> None:
        """Those that have a price or are reached, and those that were broken."""
        named = [m for m in self.outcome.certificate or [] if m.period == period]
        limits = [limit for limit in map(self.limit_of, named) if limit is not None]
        limits += self.gauge.worst(self.after[period].excess, -REACHED).tolist()
        if period in self.before:
            limits += self.gauge.worst(self.before[period].excess, 0.0).tolist()
        self.after[period].follow(np.array(limits, np.intp))

    def _run(
        self, period: int, base: Injections, further: Mapping[int, complex]
    ) -> ReferenceState | None:
        return self.reference.state(period, plus(base[period], further))
