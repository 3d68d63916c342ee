"""Successive linear programming: solve, run the AC flows, take new tangents there, and repeat.

This is the one method for every grid and book. Limit screening and column generation only keep its
linear programs small.
"""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.plan import Plan, Region
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.column_generation import (
    ColumnGeneration,
    is_worth_generating_columns,
)
from flexclear.flex.engine.solution.gaps import first_order_gap
from flexclear.flex.engine.solution.linearisation import Linearisation
from flexclear.flex.engine.solution.operating_points import OperatingPoints, UnsolvableStateError
from flexclear.flex.engine.solution.optimum import Optimum
from flexclear.flex.engine.solution.repair import repaired
from flexclear.flex.engine.solution.targets import PRECISION, Targets
from flexclear.flex.engine.solution.trace_guard import TraceGuard
from flexclear.flex.engine.solution.trust_region import FREE_ROUNDS, TrustRegion

MAX_ROUNDS = 60
MOST_SPLITS_IN_PIECES = 60
"""Portfolios times the periods that they bid in. A MILP of more would take too long."""
_MOST_DRAFTS = 3
"""The first plan is a *draft*: it shows where to take tangents, and is not checked for bids that
are bought for a trace. So are this many more, while column generation still adds to the book."""
_THIN_DRAFTS = 2
"""On a large grid so many drafts have thin cuts, since they only find what matters."""
_SETTLED, _SETTLED_AMONG_MANY = 1e-5, 1e-3
"""The share by which cost and violation may still change, without and with column generation."""
_WIDEST_GAP = 0.004
"""Up to this gap, a search that the trust region has stopped counts as converged."""
_SHARES_TO_FALL_BACK_ON = (1.0, 0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.0)


class SuccessiveLinearProgramming:
    """It keeps its tangents and its flows from one call of `settle` to the next."""

    def __init__(
        self,
        network: Network,
        book: Book,
        base_points: Mapping[OperatingState, Flow],
        least_effect: float,
        on_round: Callable[[int], None],
    ) -> None:
        self.network, self.book, self._on_round = network, book, on_round
        self.whole_book, self.targets = Region.of_whole_book(book), Targets(network)
        self.guard = TraceGuard(book)
        self._points = OperatingPoints(network, book, self.targets, base_points)
        generates_columns = is_worth_generating_columns(network, book)
        self.orders_pieces = 0 < book.split_count <= MOST_SPLITS_IN_PIECES and not generates_columns
        """Whether a MILP is to choose how far each portfolio is ordered."""
        self._linearisation = Linearisation(
            network, book, self.targets, least_effect, self.orders_pieces
        )
        self.column_generation: ColumnGeneration | None = None
        if generates_columns:
            self._linearisation.update(base_points)
            cuts = self._linearisation.cuts(self.whole_book)
            self.column_generation = ColumnGeneration(network, book, base_points, cuts)
        self._has_thin_drafts = (
            bool(self.column_generation) and network.node_count > MOST_SMALL_NODES
        )
        # What a later draft orders for its traces could overload any member's line.
        self._most_drafts = 1 if book.split_count else _MOST_DRAFTS
        self.rounds, self.ran_out_of_time = 0, False
        self._last_plan: Plan | None = None
        self._backtracks = 0

    def settle(self, region: Region, deadline: float, start: Plan | None = None) -> Optimum | None:
        """Solve LPs until the AC flows bear one out, and new tangents no longer change it.

        A plan is *safe* if its flows were reached and make no violation worse. The search ends at a
        safe plan whose flows are as it expected, if the round has changed neither cost, violation
        nor the listed columns, or if the trust region has become small. If time or rounds run out
        first, the answer is the best safe plan, if there was any. From a `start` that is nearly
        settled, the first rounds are skipped.
        """
        previous = start
        best_safe: Optimum | None = None
        trust_region, generation = TrustRegion(), self.column_generation
        flows_reached_plan, is_draft, is_steady = True, start is None, False
        for number in range(_MOST_DRAFTS if start else 0, MAX_ROUNDS):
            if number >= FREE_ROUNDS and flows_reached_plan:
                trust_region.shrink(has_changed=not is_steady)
            near = trust_region.around(previous, region)
            near = generation.confine(near, previous, number) if generation else near
            self.guard.thin_cuts(is_thin := self._has_thin_drafts and number < _THIN_DRAFTS)
            try:
                plan = self.solve_round(near, deadline, is_draft=is_draft)
            except OutOfTimeError:
                break
            if plan is None:
                if previous and trust_region.confines:
                    trust_region.widen()
                    is_steady = False
                elif region.least_mw.any() or region.is_chosen:  # It does not fit the grid.
                    break
                else:
                    self.backtrack()
                continue
            has_listed_more = generation and generation.extend(plan, region, number, self.guard)
            flows_reached_plan = self.move_to(plan)
            trust_region.judge_step(plan.violation, self._points.violation())
            is_steady = not has_listed_more and self._is_unchanged(previous, plan)
            is_trusted = not is_draft or (plan.violation <= PRECISION and self.guard.accepts(plan))
            is_trusted &= not is_thin
            if flows_reached_plan and is_trusted and self._is_safe():
                found = Optimum(plan, dict(self._points.flows))
                best_safe = min(best_safe or found, found, key=Optimum.sort_key)
                if (is_steady or trust_region.is_small) and self._is_borne_out(plan):
                    gap = first_order_gap(plan, region) if trust_region.confines else 0.0
                    # Column generation lets near ties stand on purpose, and the gap counts them.
                    return replace(found, gap=gap, converged=gap <= _WIDEST_GAP or bool(generation))
            previous, is_draft = plan, bool(has_listed_more) and number < self._most_drafts
        return best_safe and replace(best_safe, gap=1.0, converged=False)

    def solve_round(
        self,
        region: Region,
        deadline: float,
        gap: float = 0.0,
        forget: bool = True,
        is_draft: bool = False,
    ) -> Plan | None:
        """Take tangents at the present flows and solve once. None means that they allow no plan."""
        self.rounds += 1
        self._on_round(self.rounds)
        try:
            if time.monotonic() > deadline:
                raise OutOfTimeError("the time limit has passed")
            self._linearisation.update(self._points.flows, forget)
            cuts, self._linearisation.takes_chords = self._linearisation.cuts(region), False
            plan = self.guard.best_plan(cuts, region, gap, deadline, is_draft)
        except OutOfTimeError:
            self.ran_out_of_time = True
            raise
        self._last_plan = plan or self._last_plan
        if plan and plan.violation > PRECISION:
            self._linearisation.screening.violation_remains = True
        return plan

    def move_to(self, plan: Plan) -> bool:
        """Run the plan's AC flows, and say whether they all got as far as the plan."""
        if flows_reached_plan := self._points.move_to(plan.mw):
            self.guard.follow(plan)
        return flows_reached_plan

    def violation(self) -> float:
        """Return the points of violation that the present AC flows have."""
        return self._points.violation()

    def backtrack(self) -> None:
        """Go halfway back, since tangents taken far from the schedule have ruled out everything."""
        # A secant would hide all but the first members of a portfolio, so it is the last resort.
        self._backtracks += 1
        self._linearisation.uses_secants = not self.book.split_count or self._backtracks > 3
        self._points.backtrack()

    def repair(self, plan: Plan) -> Optimum | None:
        return repaired(self.network, self.targets, plan, self._points.flows)

    def scale_back(self) -> Optimum | None:
        """Keep as much of the last plan's divisible offers as is safe, which may be nothing."""
        if (last := self._last_plan) is None:
            return None
        if self.guard.accepts(last) and (found := self.repair(last)):
            return found
        is_divisible = (self.book.min_quantity_mw == 0)[self.book.offer_of]
        for share in _SHARES_TO_FALL_BACK_ON if self.guard.accepts(last) else (0.0,):
            plan = replace(last, mw=share * is_divisible * last.mw)
            with suppress(UnsolvableStateError):
                if self.move_to(plan) and self._is_safe():
                    return Optimum(plan, dict(self._points.flows), gap=1.0, converged=False)
        return None

    def _is_safe(self) -> bool:
        return self._points.are_safe(self._linearisation.precision)

    def _is_borne_out(self, plan: Plan) -> bool:
        flows = self._points.flows.values()
        return all(self._linearisation.is_borne_out(plan, flow) for flow in flows)

    def _is_unchanged(self, previous: Plan | None, plan: Plan) -> bool:
        """Say whether new tangents at the previous plan have left its cost and violation alone."""
        if previous is None:
            return not plan.activation_mw.any()
        share = _SETTLED_AMONG_MANY if self.column_generation else _SETTLED
        return math.isclose(
            plan.cost_per_hour, previous.cost_per_hour, rel_tol=share, abs_tol=1e-6
        ) and math.isclose(plan.violation, previous.violation, rel_tol=share, abs_tol=TOLERANCE)
