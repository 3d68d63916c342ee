"""A feasible answer as the checks of optimality see it: the grid before and after clearing."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Multiplier, Purchase
from flexclear.core.arrays import Floats
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import Day, Injections, added_power
from flexclear.flex.engine.verifier.gauge import SplitState
from flexclear.flex.engine.verifier.probed_states import ProbedStates
from flexclear.flex.engine.verifier.probes import REACHED, VISIBLE, Probe
from flexclear.flex.engine.verifier.security import FaultedDay
from flexclear.flex.engine.verifier.splits import SplitFlow

MOST_PERIODS_OF_A_LARGE_GRID = 4
"""On a large grid, reasons are held against the flows in so many periods."""

_MOST_BIDS_OF_A_SMALL_BOOK = 150
_NEAR_COLLAPSE_PU = 0.85
_CLEARLY = 1.5
"""From so many times the least effect, relief has had credit however the grid's state drifted."""
_CLEARLY_ON_A_LARGE_GRID = 0.5
"""There it takes this share of the best bus's effect, since one limit stands for others."""


@dataclass(eq=False)
class BoughtDay:
    """`before` and `after` hold a probe for each coming period that has a flow."""

    case: FlexCase
    outcome: Purchase
    reference: SplitFlow
    added: Injections
    flows: tuple[Day, Day]
    turnover: float
    """The firm cost, in which what is earned from negative prices counts as well."""
    droppable_bid_count: int
    needs_whole_numbers: bool
    faulted: FaultedDay

    def __post_init__(self) -> None:
        case, outcome, (before, after) = self.case, self.outcome, self.flows
        self.gauge, self.duties = self.faulted.faults.gauge, case.duties(outcome.stand_in_periods)
        self.firm, budget = self.duties.firm, case.spending.budget
        self.budget_left = (
            np.inf if budget is None else 0.99 * (budget - float(outcome.cost)) - 0.01
        )
        """This much of the budget was surely there for more firm bids."""
        self._probed = ProbedStates(case, self.faulted, outcome)
        self.before = self._probed.probes(before, added_power(case), self.reference)
        self.after = self._probed.probes(after, self.added, self.reference)
        self.split_periods = {
            period for period, probe in self.after.items() if isinstance(probe.state, SplitState)
        }
        """In these, a worse split may exist than was run, so no headroom is sure."""
        self.solved = [
            period
            for period in self.after
            if period in self.before and period not in self.split_periods
        ]
        self.congested_periods = {
            found.period
            for found in outcome.congestions
            if found.kind != "unsupplied"
            and self.duties.answers_for(found.period, found.contingency)
        }
        self.clear_share = _CLEARLY * case.options.least_effect
        """The share of the best bus's effect from which a bid is sure to have had credit."""
        self.sure_share = max(self.clear_share, self.gauge.is_large * _CLEARLY_ON_A_LARGE_GRID)
        """The same, for a limit that the certificate does not name."""
        self.prices: dict[int, dict[int, float]] = defaultdict(dict)
        """The certificate's prices, by period and limit."""
        for multiplier in outcome.certificate or []:
            if (limit := self.limit_of(multiplier)) is not None and multiplier.price_per_point_hour:
                self.prices[multiplier.period][limit] = multiplier.price_per_point_hour
        list(on_all_cores(self._follow_limits, self.after))

    @property
    def is_large(self) -> bool:
        """On a large grid or book the optimiser leaves out what is unlikely to matter."""
        return self.gauge.is_large or self.droppable_bid_count > _MOST_BIDS_OF_A_SMALL_BOOK

    @cached_property
    def gap(self) -> float:
        """The share of the total that one change may gain. A result cannot just claim a wide one.

        The stated gap holds for a search that did not converge, had to leave bids out, kept clear
        of a voltage collapse, or may have met a tap's step. Any other must have reached the gap
        that the case asks for.
        """
        solver = self.outcome.solver
        probes = self.after.values()
        lowest_pu = min(
            (np.nanmin(state.vm_pu) for probe in probes for state in probe.states), default=1.0
        )
        has_taps = bool(self.case.grid.tap_controllers)
        if not solver.converged or self.is_large or lowest_pu < _NEAR_COLLAPSE_PU or has_taps:
            return max(solver.gap, 0.0)
        return min(max(solver.gap, 0.0), self.case.options.gap)

    def limit_of(self, multiplier: Multiplier) -> int | None:
        """Return the limit that a multiplier names, if there is one and it is energised."""
        limit = self.gauge.numbers.get((multiplier.kind, multiplier.element, multiplier.index))
        probe = self.after.get(multiplier.period)
        place = self._probed.place(multiplier)
        if probe is None or limit is None or place is None:
            return None
        limit += place * self.gauge.count
        return limit if np.isfinite(probe.excess[limit]) else None

    def limit_prices(self, period: int) -> Floats:
        """Return the price of each limit that the period's probe follows."""
        prices = self.prices.get(period, {})
        return np.array([prices.get(limit, 0.0) for limit in self.after[period].limits.tolist()])

    @property
    def has_money_prices(self) -> bool:
        """Where a violation remains that bids could lessen, it comes before any price."""
        certificate = self.outcome.certificate
        prices = [multiplier.price_per_point_hour for multiplier in certificate or []]
        return certificate is not None and None not in prices

    def is_open(self, period: int, bus: int) -> bool:
        """Say whether the period is to come and has a flow, and the bus is energised in it."""
        is_solved = period in self.before and period in self.after
        is_solved &= period not in self.split_periods
        return is_solved and self.after[period].is_live(self.gauge.positions[bus])

    def congested(self, period: int) -> Probe:
        """Return the period's probe before clearing, which follows its worst congestions."""
        probe = self.before[period]
        probe.follow(self.gauge.worst(probe.excess, LOADING_TOLERANCE_PERCENT + VISIBLE))
        return probe

    def _follow_limits(self, period: int) -> None:
        """Follow the limits that have a price or are reached, and those that were broken."""
        named = [line for line in self.outcome.certificate or [] if line.period == period]
        limits = [limit for limit in map(self.limit_of, named) if limit is not None]
        limits += self.gauge.worst(self.after[period].excess, -REACHED).tolist()
        if period in self.split_periods and self.gauge.is_large:
            return  # Nothing is judged by its gradients.
        if period in self.before:
            limits += self.gauge.worst(self.before[period].excess, 0.0).tolist()
        self.after[period].follow(np.array(limits, np.intp))
