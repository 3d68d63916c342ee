"""The MILP that chooses blocks. Constraints carry the names that docs/exchange.md uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.linopy_models import along, axis, solve, weighted_sums
from flexclear.core.optimisation.solver import solver_options
from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import NONE
from flexclear.core.orderbook.crossing import Tangent
from flexclear.drx.engine.model.break_even import BreakEven
from flexclear.drx.engine.model.market import Market

_ROUNDING = 1e-6  # per MWh


@dataclass(frozen=True)
class Knowledge:
    """What the model knows of the curves, and of choices that have failed."""

    tangents: list[dict[Tangent, None]]
    """By period, in the order in which they were found."""
    vetoes: list[Floats]
    conditions: list[BreakEven]


@dataclass(frozen=True)
class Proposal:
    accepted: Floats
    bound: float
    """On the welfare per hour of any choice that the model allows."""


def add_volumes(model: Any, market: Market) -> None:
    periods, blocks = axis("period", len(market.curves)), market.blocks
    for name, sign in (("sold", 1), ("bought", -1)):
        mw = sparse.csr_matrix(blocks.mw.T * (blocks.sign == sign))
        total = model.add_variables(0, coords=[periods], name=name)
        terms = (mw, model.variables["accepted"]), (-sparse.eye(len(periods)), total)
        model.add_constraints(weighted_sums(periods, *terms), "=", 0, name=f"{name}_volume")


def add_depth(model: Any, market: Market) -> None:
    periods = axis("period", len(market.curves))
    net = model.variables["sold"] - model.variables["bought"]
    supply, demand = np.array([(c.supply[-1], c.demand[0]) for c in market.curves]).T
    model.add_constraints(net >= along(periods, -supply), name="supply_depth")
    most = np.maximum(demand, market.required_mw)
    model.add_constraints(net <= along(periods, most), name="demand_depth")


def add_curve_welfare(model: Any, tangents: Sequence[dict[Tangent, None]], bases: Floats) -> None:
    """Each period's counts from its base, which keeps the numbers small."""
    period, constant, sold, bought = np.array(
        [
            (period, t.constant - bases[period], t.per_mw_sold, t.per_mw_bought)
            for period, own in enumerate(tangents)
            for t in own
        ]
    ).T
    rows, own = (
        axis("tangent", len(period)),
        sparse.eye(len(bases), format="csr")[period.astype(int)],
    )
    welfare = model.add_variables(coords=[axis("period", len(bases))], name="welfare")
    beyond = weighted_sums(
        rows,
        (own, welfare),
        (sparse.diags(-sold) @ own, model.variables["sold"]),
        (sparse.diags(bought) @ own, model.variables["bought"]),
    )
    model.add_constraints(beyond, "<=", along(rows, constant), name="curve_welfare")


def add_break_even(model: Any, conditions: Sequence[BreakEven], bases: Floats) -> None:
    if not conditions:
        return
    rows, count = axis("condition", len(conditions)), model.variables["accepted"].size
    sold, welfare = np.zeros((2, len(rows), len(bases)))
    for row, condition in enumerate(conditions):
        sold[row, condition.periods] = condition.per_mw_sold
        welfare[row, condition.periods] = condition.per_welfare
    blocks, if_accepted, if_rejected = zip(
        *((c.block, c.if_accepted, c.if_rejected) for c in conditions), strict=True
    )
    switch = sparse.csr_matrix(
        (np.subtract(if_rejected, if_accepted), (rows, blocks)), (len(rows), count)
    )
    by_name = {"sold": sold, "bought": -sold, "welfare": welfare, "accepted": switch}
    terms = ((sparse.csr_matrix(matrix), model.variables[name]) for name, matrix in by_name.items())
    least = along(rows, if_rejected - welfare @ bases - _ROUNDING)
    model.add_constraints(weighted_sums(rows, *terms), ">=", least, name="break_even")


def add_links(model: Any, blocks: Blocks) -> None:
    own, children = sparse.eye(len(blocks.sign), format="csr"), blocks.parent != NONE
    _at_most(model, "linked", own[children] - own[blocks.parent[children]], 0)


def add_exclusive_groups(model: Any, blocks: Blocks) -> None:
    groups = np.unique(blocks.group[blocks.group != NONE])
    _at_most(model, "exclusive", sparse.csr_matrix(1.0 * (blocks.group == groups[:, None])), 1)


def add_vetoes(model: Any, vetoes: Sequence[Floats]) -> None:
    if vetoes:
        marks = np.array(vetoes)
        _at_most(model, "veto", sparse.csr_matrix(marks), (marks > 0).sum(axis=1) - 1)


def propose(
    market: Market,
    known: Knowledge,
    within: tuple[Flags, Flags],
    slack: float | None,
    seconds: float,
) -> Proposal | None:
    """The best choice to within `slack`, if there is one. Without a slack, blocks are divisible.

    `within` has the blocks that must be accepted, and those that may be.
    """
    model, blocks = linopy.Model(), market.blocks
    least, most = (along(axis("block", len(flags)), 1.0 * flags) for flags in within)
    accepted = model.add_variables(least, most, integer=slack is not None, name="accepted")
    add_volumes(model, market)
    add_depth(model, market)
    bases = np.array([next(iter(own)).constant for own in known.tangents])
    add_curve_welfare(model, known.tangents, bases)
    add_break_even(model, known.conditions, bases)
    add_links(model, blocks)
    add_exclusive_groups(model, blocks)
    add_vetoes(model, known.vetoes)
    cost = sparse.csr_matrix([blocks.sign * blocks.worth]), accepted
    gain = sparse.csr_matrix(-np.ones(len(market.curves))), model.variables["welfare"]
    model.add_objective(weighted_sums(axis("total", 1), cost, gain))
    solved = solve(model, solver_options(0.0) | {"mip_abs_gap": slack or 0.0}, seconds)
    if solved is None:
        return None
    return Proposal(accepted.solution.values, float(bases.sum()) - solved.bound)


def _at_most(model: Any, name: str, matrix: Any, most: Any) -> None:
    if count := matrix.shape[0]:
        rows = axis(f"{name}_row", count)
        total = weighted_sums(rows, (matrix, model.variables["accepted"]))
        model.add_constraints(total, "<=", along(rows, np.full(count, most)), name=name)
