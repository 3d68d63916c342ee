"""The linear program of one round: the least violation first, and then the least cost.

Each product adds its own cost and constraints. Payback and the grid's limits are written here, once
for all products and operating states. The constraints carry the names that docs/flex-model.md uses.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Constraints, Formulation
from flexclear.core.optimisation.program import Instance, Point, Program
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.model.pieces import overstated
from flexclear.flex.engine.model.plan import Plan, Region, SolvedCuts
from flexclear.flex.engine.model.thinning import Thinning

# The second solve may overrun the least violation at a price. A hard bound would leave the solver a
# single point to find, which it can miss by rounding.
_OVERRUN_PRICES = (1e2, 1e4, 1e6)
"""Multiples of the dearest bid for each point. The first that keeps the overrun small is used."""
_PENALTY = 1e3
"""On thin cuts, a point of violation costs so many times the dearest bid."""
_SMALL_OVERRUN_POINTS = 5e-4
_NO_VIOLATION_POINTS = 1e-6
_MORE_HEADROOM_POINTS = 1e-5
"""With so much more headroom on every cut, no bid fills a limit exactly by chance."""
_BUDGET_MARGIN = 4e-6
"""This share of a budget is kept back for the rounding of MW and of amounts."""


@dataclass(frozen=True)
class HeldTraces:
    """The model takes these offers' traces of relief as constants, so that it buys none for them.

    It does the same for every offer that has nothing but traces.
    """

    offers: Flags
    mw: Floats
    """The constants are the traces of these MW by column."""
    thinned: Thinning | None = None
    """With it, weak harm is a constant too."""


def require_payback_balance(model: Formulation, book: Book, mw: Linear) -> None:
    """The payback in all slots of an offer = its payback factor * its activation."""
    paid_back = book.of_slots(mw).grouped(0, book.slots.offer, book.offer_count)
    owed = book.payback_factor * book.of_offers(mw)
    model.require("payback_balance", paid_back.equals(owed), where=book.payback_factor > 0)


def require_portfolio_capacity(model: Formulation, book: Book, mw: Linear) -> Constraints:
    """What a portfolio delivers in one period and direction <= the capacity that it has spare."""
    capacity = book.capacity
    may_bind = capacity.use @ book.most_mw > capacity.spare_mw
    return model.require("portfolio_capacity", capacity.use @ mw <= capacity.spare_mw, may_bind)


def require_grid_limits(model: Formulation, predicted: Linear, excess: Linear) -> Constraints:
    """The excess that each cut predicts for the plan <= the excess counted for its limit."""
    return model.require("grid_limit", predicted <= excess)


def require_least_violation(model: Formulation, excess: Linear, allowed: Linear) -> None:
    """The excess over all limits in all states <= the violation that is allowed."""
    model.require("least_violation", excess[None].sum(1) <= allowed)


def require_budget(model: Formulation, book: Book, region: Region, outlay: Linear) -> Constraints:
    """What all products commit the buyer to <= the budget."""
    budget = book.budget_per_hour - region.fees_per_hour
    if not region.is_milp:  # The margin must not exclude whole bids that use the budget exactly.
        chosen = float(outlay.at(model.lower).sum())
        budget = max(budget * (1 - _BUDGET_MARGIN) - _BUDGET_MARGIN, min(budget + 1e-9, chosen))
    return model.require("budget", outlay <= budget)


def _predicted_excess(
    book: Book, all_cuts: Sequence[Cuts], region: Region, held: HeldTraces, mw: Linear
) -> Linear:
    """Return by how many points the MW by column leave each cut beyond its limit."""
    is_open = _open_columns(book, region)
    by_state = [cuts.effects(book, is_open) for cuts in all_cuts]
    has_credit = np.zeros(book.offer_count, bool)
    for effects in by_state:
        has_credit[book.offer_of[effects.credited_columns]] = True
    is_held = held.offers | ~has_credit
    held_mw = np.clip(held.mw, region.least_mw, region.most_mw)
    matrices, constants = [sparse.csr_array((0, len(is_open)))], [np.zeros(0)]
    for cuts, effects in zip(all_cuts, by_state, strict=True):
        is_constant = effects.is_trace & is_held[book.offer_of[effects.columns], None]
        if held.thinned:
            is_constant, fixed = held.thinned.of(cuts, effects, held_mw)
        else:
            fixed = cuts.constant + held_mw[effects.columns] @ (effects.per_mw * is_constant)
        constants.append(fixed)
        cells = sparse.csr_array((effects.per_mw * ~is_constant).T)
        by_column = cells.data, effects.columns[cells.indices], cells.indptr
        matrices.append(sparse.csr_array(by_column, (len(cuts.limit), len(is_open))))
    moved: Linear = sparse.vstack(matrices, "csr") @ mw
    return moved + np.concatenate(constants)


def _open_columns(book: Book, region: Region) -> Flags:
    """Say which columns may be above zero in the region. A slot needs its offer for that."""
    return np.asarray((region.most_mw > 0) & (region.most_mw[book.offer_of] > 0))


def _number_limits(all_cuts: Sequence[Cuts]) -> tuple[Integers, Floats]:
    """Number the limits of all states. Return the number for each cut, and each limit's bound."""
    numbers, most_excess = [np.zeros(0, np.intp)], [np.zeros(0)]
    for cuts in all_cuts:
        _, first_cut, number = np.unique(cuts.limit, return_index=True, return_inverse=True)
        numbers.append(sum(map(len, most_excess)) + number)
        most_excess.append(cuts.most_excess[first_cut])
    return np.concatenate(numbers), np.concatenate(most_excess)


class LinearProgram:
    """The region says whether it also has whole numbers, which make it a MILP."""

    def __init__(
        self, book: Book, all_cuts: Sequence[Cuts], region: Region, held: HeldTraces
    ) -> None:
        self._book, self._all_cuts, self._is_milp = book, all_cuts, region.is_milp
        self._is_thin = held.thinned is not None
        self.model = model = Formulation()
        is_open = _open_columns(book, region)
        self._mw = mw = model.variables("mw", region.most_mw * is_open, region.least_mw * is_open)
        limit_of_cut, most_excess = _number_limits(all_cuts)
        self._excess = excess = model.variables("excess", upper=most_excess)
        self._excess_of_cut = excess[limit_of_cut]
        self._least = model.variables("least violation", upper=[np.inf])
        self._overrun = model.variables("overrun", upper=[np.inf])

        activation, outlay = book.of_offers(mw), constant([0.0])
        for offers, columns in book.columns_of.items():
            if (committed := offers.formulate(model, activation[columns], region.is_milp)) is None:
                committed = offers.price_per_mwh * activation[columns]
            outlay += committed[None].sum(1)
        self._product_rows, self._tie_breakers = len(model.row_lower), region.tie_breakers
        model.pay(region.tie_breakers * mw)
        self._budget_rows = np.zeros(0, np.intp)
        if book.budget_per_hour < np.inf:
            rows = require_budget(model, book, region, outlay).labels
            self._budget_rows = rows[rows >= 0]
        require_payback_balance(model, book, mw)
        predicted = _predicted_excess(book, all_cuts, region, held, mw)
        self._capacity_rows = np.zeros(0, np.intp)
        if len(book.capacity.spare_mw):
            self._capacity_rows = require_portfolio_capacity(model, book, mw).labels
            if region.is_milp:
                predicted -= overstated(model, book, all_cuts, region.most_mw * is_open, mw)
        self._grid_limits = require_grid_limits(model, predicted, self._excess_of_cut)
        require_least_violation(model, excess, allowed=self._least + self._overrun)

    def solve(self, gap: float, deadline: float, expects_violation: bool = False) -> Plan | None:
        """Return the best plan, or None if the cuts allow none."""
        self._program = program = Program(self.model)
        solver = Instance(program, program.lower, program.upper, watch=None)
        solver.include(np.arange(len(program.row_lower)))
        no_relief = np.zeros(len(self._grid_limits.labels))
        # Mostly no violation need remain, and one solve shows that. A MILP could take long to fail.
        is_worth_a_try = not (expects_violation or self._is_milp)
        if is_worth_a_try and (cheapest := self._least_cost(solver, 0.0, gap, deadline)):
            return self._plan(solver, *cheapest, no_relief, deadline)

        solver.set_bounds(self._overrun.labels, 0.0, np.inf)
        if self._is_thin:
            return self._at_a_penalty(solver, deadline)
        solver.set_cost(np.isin(np.arange(len(program.cost)), self._excess.labels).astype(float))
        # A MILP that is cut short still has an answer, so it leaves half of the time for the cost.
        first_deadline = (time.monotonic() + deadline) / 2 if self._is_milp else deadline
        if (mildest := self._minimise(solver, gap, first_deadline)) is None:
            return None
        point, violation_gap = mildest
        least = max(float(self._excess.at(point.values).sum()), 0.0)
        relief_price = self._prices(solver) if least > _SMALL_OVERRUN_POINTS else no_relief
        budget_relief_price, crowding = self._budget_price(solver), self._crowding(solver)
        if (cheapest := self._least_cost(solver, least, gap, deadline)) is None:
            return None
        point, cost_gap = cheapest
        plan = self._plan(solver, point, max(violation_gap, cost_gap), relief_price, deadline)
        return replace(plan, budget_relief_price=budget_relief_price, crowding_relief=crowding)

    def _at_a_penalty(self, solver: Instance, deadline: float) -> Plan | None:
        """Weigh violation against cost in one solve, which is exact enough for thin cuts."""
        cost = self._program.cost.copy()
        cost[self._excess.labels] = penalty = _PENALTY * np.abs(cost).max(initial=1.0)
        solver.set_cost(cost)
        if (found := self._minimise(solver, 0.0, deadline)) is None:
            return None
        relief_price = self._prices(solver) / penalty
        relief_price[relief_price < 10 / _PENALTY] = 0.0  # Such a price is money.
        plan = self._plan(solver, *found, relief_price, deadline)
        in_points = plan.budget_price / penalty, plan.crowding / penalty
        return replace(plan, budget_relief_price=in_points[0], crowding_relief=in_points[1])

    def _least_cost(
        self, solver: Instance, violation: float, gap: float, deadline: float
    ) -> tuple[Point, float] | None:
        """Minimise the cost among the plans that leave no more than this violation."""
        solver.set_bounds(self._least.labels, violation, violation)
        if violation < _NO_VIOLATION_POINTS:
            solver.set_bounds(self._overrun.labels, 0.0, _NO_VIOLATION_POINTS)
        cost = self._program.cost.copy()
        dearest = np.abs(cost).max(initial=1.0)
        for multiple in _OVERRUN_PRICES:
            cost[self._overrun.labels] = multiple * dearest
            solver.set_cost(cost)
            found = self._minimise(solver, gap, deadline)
            if found is None or self._overrun.at(found[0].values).item() <= _SMALL_OVERRUN_POINTS:
                break
        return found

    def _minimise(
        self, solver: Instance, gap: float, deadline: float
    ) -> tuple[Point, float] | None:
        """Return the optimum and its relative gap, or None if there is no feasible point."""
        if not self._is_milp:
            # The cuts are dense, so presolve finds little in them and takes longer than it saves.
            point = solver.relax(deadline, presolve="off")
            return (point, 0.0) if point else None
        bounds = [offers.most_nodes for offers in self._book.products if offers.most_nodes]
        effort: dict[str, Any] = {"mip_max_nodes": min(bounds)} if bounds and gap else {}
        found = solver.branch(deadline, mip_rel_gap=gap, **effort)
        if found.bound == np.inf:
            return None
        if found.best is None:
            raise OutOfTimeError("the time limit passed before the solver found an answer")
        return found.best, found.gap

    def _prices(self, solver: Instance) -> Floats:
        """Return what a point of headroom on each cut is worth. A MILP gives no prices."""
        rows = self._grid_limits.labels
        return np.zeros(len(rows)) if self._is_milp else -solver.duals()[rows]

    def _budget_price(self, solver: Instance) -> float:
        has_dual = len(self._budget_rows) and not self._is_milp
        return -float(solver.duals()[self._budget_rows].sum()) if has_dual else 0.0

    def _crowding(self, solver: Instance) -> Floats | float:
        """Return by column the duals of the capacity that it uses."""
        binding = np.flatnonzero(self._capacity_rows >= 0)
        if self._is_milp or not len(binding):
            return 0.0
        duals = solver.duals()[self._capacity_rows[binding]]
        return np.asarray(-duals @ self._book.capacity.use[binding])

    def _offer_prices(self, solver: Instance) -> Floats:
        """Return each offer's price, plus the duals of what it uses of its product's limits.

        Offers that column generation may leave out have no cost in the model while they are out.
        So their own price stands for it.
        """
        book, program, rows = self._book, self._program, slice(self._product_rows)
        if self._is_milp or not self._product_rows:
            return np.asarray(book.price_per_mwh)
        for_limits = -(solver.duals()[rows] @ program.matrix[rows])[self._mw.labels]
        modelled = book.of_offers(program.cost[self._mw.labels] - self._tie_breakers)
        price = np.where(book.may_be_left_out, book.price_per_mwh, modelled)
        return np.asarray(price + book.of_offers(for_limits))

    def _plan(
        self, solver: Instance, point: Point, gap: float, relief_price: Floats, deadline: float
    ) -> Plan:
        values, rows = np.maximum(point.values, 0.0), self._grid_limits.labels
        offer_price, budget_price = self._offer_prices(solver), self._budget_price(solver)
        crowding = self._crowding(solver)
        shadow_price = saving = self._prices(solver)
        if shadow_price.any() and not relief_price.any():
            saving = -solver.duals_beside(rows, _MORE_HEADROOM_POINTS, deadline)[rows]
        by_cut = np.array([self._excess_of_cut.at(values), shadow_price, saving, relief_price])
        ends = np.cumsum([len(cuts.limit) for cuts in self._all_cuts], dtype=int)
        parts = zip(self._all_cuts, np.split(by_cut, ends, axis=1), strict=False)
        states = {cuts.state: SolvedCuts(cuts, *arrays) for cuts, arrays in parts}
        violation = float(self._excess.at(values).sum())
        mw = values[self._mw.labels]
        plan = Plan(self._book, mw, states, offer_price, violation, gap)
        return replace(plan, budget_price=budget_price, crowding=crowding)
