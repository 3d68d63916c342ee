"""The linear model of one round. Constraints carry the names that docs/flex-model.md uses."""

import time
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from flexclear.contracts.flex.clearing import FACTOR_STEPS
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.linopy_models import Solved, along, axis, solve, weighted_sums
from flexclear.core.optimisation.solver import solver_options
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.credit import activation_effects, payback_effects
from flexclear.flex.engine.optimiser.cuts import Cuts

# Tie-breakers per MWh, far below a cent: buy no more than is needed, and, until it is levelled,
# pay back early.
_PER_ACTIVATION = 1e-4
_PER_PERIOD_OF_DELAY = 1e-5
TIE_BREAKERS = 2e-3
"""More than they weigh together. A smaller price comes from a preference, not from a cost."""

# Prices for a point of violation above the least, as multiples of the dearest bid. The first that
# keeps the overrun below _OVERRUN points is used.
_PENALTIES = (1e2, 1e4, 1e6)
_OVERRUN = 5e-4
_NO_VIOLATION = 1e-6


@dataclass(frozen=True)
class Region:
    """Where a plan is sought: the least and most MW of each offer and each slot."""

    activation_mw: tuple[Floats, Floats]
    payback_mw: tuple[Floats, Floats]
    chooses: bool = False
    """Whether the solver is to choose among offers with a minimum or a fee, which makes a MILP."""
    bias: tuple[Floats, Floats] | None = None
    """Per MWh, on each offer and each slot. It replaces the preference for early slots."""


@dataclass(frozen=True)
class HeldTraces:
    """Offers whose traces of relief the model takes as constants, so that it buys none for them.

    That also goes for every offer that has nothing but traces.
    """

    offers: Flags
    activation_mw: Floats
    payback_mw: Floats
    """The constants are those of these quantities."""


@dataclass(frozen=True)
class Plan:
    activation_mw: Floats
    payback_mw: Floats
    cuts: Cuts
    excess: Floats
    """By cut: what the plan expects to remain."""
    shadow_price: Floats
    """By cut: the cost saved, per hour, by one more point of headroom."""
    relief_price: Floats
    """By cut: the violation saved by one more point of headroom. Zero if none remains."""
    violation: float
    cost_per_hour: float
    gap: float

    @property
    def scarce(self) -> Flags:
        """By cut: more headroom would lessen the violation that remains, so it has no price."""
        return self.relief_price > 1e-6

    @classmethod
    def of_nothing(cls) -> "Plan":
        """For a book without offers."""
        none, nowhere = np.zeros(0), np.zeros(0, np.intp)
        cuts = Cuts(nowhere, nowhere, none, {}, none, none)
        return cls(none, none, cuts, none, none, none, violation=0.0, cost_per_hour=0.0, gap=0.0)


def add_quantities(model: Any, region: Region, offers: Integers, slots: Integers) -> None:
    for name, dimension, kept, (least, most) in (
        ("activation", "offer", offers, region.activation_mw),
        ("payback", "slot", slots, region.payback_mw),
    ):
        index = axis(dimension, len(kept))
        model.add_variables(along(index, least[kept]), along(index, most[kept]), name=name)


def add_minimum_quantities(model: Any, book: Book) -> None:
    offers = axis("offer", len(book.members))[book.min_quantity_mw > 0]
    if offers.empty:
        return
    accepted = model.add_variables(coords=[offers], binary=True, name="accepted")
    activation = model.variables["activation"].sel(offer=offers)
    least, most = (along(offers, mw[offers]) for mw in (book.min_quantity_mw, book.quantity_mw))
    model.add_constraints(activation >= least * accepted, name="minimum_quantity")
    model.add_constraints(activation <= most * accepted, name="maximum_quantity")


def add_profile_choices(model: Any, book: Book, whole_steps: bool) -> None:
    offers = axis("offer", len(book.members))[book.profile >= 0]
    if offers.empty:
        return
    _, profile_of = np.unique(book.profile[offers], return_inverse=True)
    profiles = axis("profile", profile_of.max() + 1)
    together = _selector(profile_of, len(profiles)).T
    activation = model.variables["activation"].sel(offer=offers)
    chosen = together @ sparse.diags(1 / book.quantity_mw[offers]), activation
    if whole_steps:
        percent = model.add_variables(0, FACTOR_STEPS, [offers], integer=True, name="percent")
        step = along(offers, book.quantity_mw[offers] / FACTOR_STEPS)
        model.add_constraints(activation == step * percent, name="activation_factor")
        chosen = together, model.variables["accepted"].sel(offer=offers)
    model.add_constraints(weighted_sums(profiles, chosen), "<=", 1, name="one_option")


def add_reservations(model: Any, book: Book) -> None:
    assert book.option is not None
    options, offers = axis("option", len(book.leads)), axis("offer", len(book.members))
    most = along(options, book.quantity_mw[book.leads])
    reserved = model.add_variables(0, most, name="reserved")
    used = sparse.eye(len(offers)), model.variables["activation"]
    beyond = weighted_sums(offers, used, (-_selector(book.option, len(options)), reserved))
    model.add_constraints(beyond, "<=", 0, name="within_reservation")


def add_fees(model: Any, book: Book) -> None:
    options = axis("option", len(book.leads))[book.fee[book.leads] > 0]
    held = model.add_variables(coords=[options], binary=True, name="held")
    most = along(options, book.quantity_mw[book.leads][options])
    model.add_constraints(
        model.variables["reserved"].sel(option=options) <= most * held, name="fee"
    )


def add_payback_balance(model: Any, book: Book) -> None:
    owing = axis("offer", len(book.members))[book.payback_factor > 0]
    if owing.empty:
        return
    paid = _selector(book.slot_offer, len(book.members)).T[owing], model.variables["payback"]
    owed = sparse.diags(-book.payback_factor, format="csr")[owing], model.variables["activation"]
    model.add_constraints(weighted_sums(owing, paid, owed), "=", 0, name="payback_balance")


def add_grid_limits(model: Any, cuts: Cuts, effects: dict[str, Any], held: Floats) -> None:
    """`effects` is by variable. `held` is, by cut, what the traces of relief are taken to be."""
    first_cut, limit_of = _limits(cuts)
    limits, rows = axis("limit", len(first_cut)), axis("cut", len(limit_of))
    excess = model.add_variables(0, along(limits, cuts.most_excess[first_cut]), name="excess")
    if rows.empty:
        return
    terms = [(matrix, model.variables[name]) for name, matrix in effects.items()]
    load = weighted_sums(rows, *terms, (-_selector(limit_of, len(limits)), excess))
    model.add_constraints(load, "<=", along(rows, -cuts.constant - held), name="grid_limit")


def purchase_costs(book: Book) -> dict[str, Floats]:
    """By variable, the price of each unit."""
    prices: dict[str, Any] = {
        "activation": book.price_per_mwh + _PER_ACTIVATION,
        "payback": _PER_PERIOD_OF_DELAY * book.slot_delay,
    }
    if book.option is not None:
        fees = book.fee[book.leads]
        prices |= {"reserved": prices["activation"][book.leads], "held": fees[fees > 0]}
        prices["activation"] = np.full(len(book.members), _PER_ACTIVATION)
    return prices


def add_least_violation(model: Any, least: float) -> Any:
    """Elastic, since a hard bound would leave the solver a single point to find."""
    total, excess = axis("total", 1), model.variables["excess"]
    most = _NO_VIOLATION if least < _NO_VIOLATION else np.inf
    overrun = model.add_variables(0, along(total, [most]), name="overrun")
    ones = sparse.csr_matrix(np.ones(excess.size))
    beyond = weighted_sums(total, (ones, excess), (-sparse.eye(1), overrun))
    model.add_constraints(beyond, "<=", least, name="least_violation")
    return overrun


def best_plan(
    whole: Book, cuts: Cuts, region: Region, held: HeldTraces, gap: float, deadline: float
) -> Plan | None:
    """The least violation first and the least cost second, or None if the cuts allow nothing."""
    offers = (
        np.flatnonzero(region.activation_mw[1]) if region.activation_mw[1].any() else np.arange(1)
    )
    slots = np.flatnonzero(region.payback_mw[1] * region.activation_mw[1][whole.slot_offer])
    book, sites = whole.part(offers, slots, cuts.period)
    model = linopy.Model()
    add_quantities(model, region, offers, slots)
    if book.option is not None:
        add_reservations(model, book)
    if region.chooses:
        add_minimum_quantities(model, book)
    if region.chooses and book.fee.any():
        add_fees(model, book)
    add_profile_choices(model, book, whole_steps=region.chooses)
    add_payback_balance(model, book)
    by_site = cuts.matrix(whole, sites)
    by_offer = activation_effects(by_site, cuts.least_relief, book)
    by_slot = payback_effects(by_site, cuts.least_relief, book)
    has_credit = by_offer.relieving()
    has_credit[book.slot_offer[by_slot.relieving()]] = True
    is_held = held.offers[offers] | ~has_credit
    activations, of_offers = by_offer.with_traces_held(
        is_held, np.clip(held.activation_mw, *region.activation_mw)[offers]
    )
    paybacks, of_slots = by_slot.with_traces_held(
        is_held[book.slot_offer], np.clip(held.payback_mw, *region.payback_mw)[slots]
    )
    effects = {"activation": activations, "payback": paybacks}
    add_grid_limits(model, cuts, effects, of_offers + of_slots)
    costs = purchase_costs(book)
    if region.bias is not None:
        costs["activation"] = costs["activation"] + region.bias[0][offers]
        costs["payback"] = region.bias[1][slots]
    if cuts.penalty is not None:
        costs["excess"] = cuts.penalty[_limits(cuts)[0]]
    solved, relief_price = _solve_in_order(model, costs, gap, deadline)
    if solved is None:
        return None
    activation, payback = np.zeros(len(whole.members)), np.zeros(len(whole.slot_offer))
    activation[offers], payback[slots] = _values(model, "activation"), _values(model, "payback")
    excess = _values(model, "excess")
    return Plan(
        activation_mw=activation,
        payback_mw=payback,
        cuts=cuts,
        excess=excess[_limits(cuts)[1]],
        shadow_price=_shadow_prices(model),
        relief_price=relief_price,
        violation=float(excess.sum()),
        cost_per_hour=whole.cost_per_hour(activation),
        gap=solved.gap,
    )


def _solve_in_order(
    model: Any, costs: dict[str, Floats], gap: float, deadline: float
) -> tuple[Solved | None, Floats]:
    """Also tells how much each cut holds back the least violation."""

    def minimise(prices: dict[str, Floats], share_of_time: float = 1.0) -> Solved | None:
        named = ((name, row) for name, row in prices.items() if name in model.variables)
        terms = ((sparse.csr_matrix([row]), model.variables[name]) for name, row in named)
        model.add_objective(weighted_sums(axis("total", 1), *terms), overwrite=True)
        return solve(model, solver_options(gap), share_of_time * (deadline - time.monotonic()))

    count = model.variables["excess"].size
    if not count or "excess" in costs:
        solved = minimise(costs)
        return solved, 0 * _shadow_prices(model) if solved else np.zeros(0)
    # A MILP that is cut short still has an answer, so it leaves time for the cost.
    least = minimise({"excess": np.ones(count)}, 0.5 if model.binaries.nvars else 1)
    if least is None:
        return None, np.zeros(0)
    relief_price = _shadow_prices(model) * (least.objective > _OVERRUN)
    overrun = add_least_violation(model, max(least.objective, 0.0))
    dearest = max(np.abs(row).max(initial=1.0) for row in costs.values())
    for penalty in _PENALTIES:
        solved = minimise(costs | {"overrun": np.array([penalty * dearest])})
        if solved is None or overrun.solution.item() <= _OVERRUN:
            break
    return solved and replace(solved, gap=max(solved.gap, least.gap)), relief_price


def _shadow_prices(model: Any) -> Floats:
    has_cuts = "grid_limit" in model.constraints
    return -model.constraints["grid_limit"].dual.values if has_cuts else np.zeros(0)


def _limits(cuts: Cuts) -> tuple[Integers, Integers]:
    """The first cut of each limit in each period, and the number of each cut's limit."""
    pairs = cuts.period * (cuts.limit.max(initial=0) + 1) + cuts.limit
    _, first_cut, limit_of = np.unique(pairs, return_index=True, return_inverse=True)
    return first_cut, limit_of


def _selector(chosen: Integers, size: int) -> Any:
    return sparse.eye(size, format="csr")[chosen]


def _values(model: Any, name: str) -> Floats:
    variable = model.variables[name]
    return np.maximum(variable.solution.values, 0.0) if variable.size else np.zeros(0)
