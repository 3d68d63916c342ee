"""The master problem of the search for blocks: a MILP that has no prices.

It maximises the welfare of the curves, less the cost of the accepted blocks. The curves' welfare is
concave in the blocks' MW, and is replaced by tangents from above (outer approximation). So the
optimum is an upper bound. Constraints carry the names that docs/exchange.md uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Instance, Program
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.orderbook.block_rules import add_block_links, add_no_good_cuts
from flexclear.core.orderbook.crossing import Tangent
from flexclear.drx.engine.model.break_even import BreakEven
from flexclear.drx.engine.model.market import Market

_ROUNDING_PER_MWH = 1e-6
"""A break-even cut is loosened by this much, so that rounding cannot cut off a fair choice."""


@dataclass(frozen=True)
class Cuts:
    """What the search has learnt about the curves, and about choices that have failed."""

    tangents: list[dict[Tangent, None]]
    """Each period has a set of them, in the order in which they were found."""
    no_goods: list[Floats] = field(default_factory=list)
    break_evens: list[BreakEven] = field(default_factory=list)


@dataclass(frozen=True)
class Proposal:
    accepted: Floats
    bound: float
    """No choice that the model allows has more welfare per hour."""


def propose(
    market: Market,
    cuts: Cuts,
    bounds: tuple[Flags, Flags],
    absolute_gap: float | None,
    deadline: float,
) -> Proposal | None:
    """Find the best blocks to within a gap, or solve the LP relaxation if no gap is given.

    `bounds` marks the blocks that must be accepted, and those that may be. If no choice within them
    is feasible, return None.
    """
    model, blocks = Formulation(), market.blocks
    must, may = bounds
    accepted = model.variables("accepted", may, must, whole=True)
    sold = add_volume(model, "sold", blocks.mw.T * (blocks.sign > 0) @ accepted)
    bought = add_volume(model, "bought", blocks.mw.T * (blocks.sign < 0) @ accepted)
    add_depth(model, market, sold - bought)
    welfare = add_curve_welfare(model, cuts.tangents, sold, bought)
    add_break_even(model, cuts.break_evens, accepted, sold - bought, welfare)
    add_block_links(model, blocks, accepted)
    add_no_good_cuts(model, cuts.no_goods, accepted)
    model.pay(blocks.sign * blocks.worth * accepted, -welfare)

    program = Program(model)
    if absolute_gap is None:
        point = Instance(program, program.lower, program.upper, None).relax(deadline)
        return Proposal(accepted.at(point.values), -point.cost) if point else None
    found = program.branch(deadline, mip_abs_gap=absolute_gap)
    if found.best is None and found.bound < np.inf:
        raise OutOfTimeError("the time limit passed before the solver found an answer")
    return Proposal(accepted.at(found.best.values), -found.bound) if found.best else None


def add_volume(model: Formulation, side: str, accepted_mw: Linear) -> Linear:
    """Each period's volume is the MW of the accepted blocks. As a variable it keeps cuts short."""
    volume = model.variables(side, np.full(accepted_mw.shape, np.inf))
    model.require(f"{side}_volume", accepted_mw.equals(volume))
    return volume


def add_depth(model: Formulation, market: Market, net_sold: Linear) -> None:
    """Blocks buy at most what the curves offer, and sell at most what is asked for or required."""
    offered_mw, asked_mw = np.array(
        [(curves.supply[-1], curves.demand[0]) for curves in market.curves]
    ).T
    model.require("supply_depth", net_sold >= -offered_mw)
    model.require("demand_depth", net_sold <= np.maximum(asked_mw, market.required_mw))


def add_curve_welfare(
    model: Formulation, tangents: Sequence[dict[Tangent, None]], sold: Linear, bought: Linear
) -> Linear:
    """The welfare of each period's curves lies below each of its tangents."""
    period = np.repeat(np.arange(len(tangents)), [len(known) for known in tangents])
    intercept, per_mw_sold, per_mw_bought = np.array([row for known in tangents for row in known]).T
    # The variable counts from the first tangent, which keeps the numbers in the rows small.
    without_blocks = constant([next(iter(known)).constant for known in tangents])
    welfare = model.variables("welfare", np.full(sold.shape, np.inf), -np.inf) + without_blocks
    tangent = intercept + per_mw_sold * sold[period] - per_mw_bought * bought[period]
    model.require("curve_welfare", welfare[period] <= tangent)
    return welfare


def add_break_even(
    model: Formulation,
    cuts: Sequence[BreakEven],
    accepted: Linear,
    net_sold: Linear,
    welfare: Linear,
) -> None:
    """A block that has lost is accepted only if the prices may have moved far enough its way."""
    per_mw_sold, per_welfare = np.zeros((2, len(cuts), *welfare.shape))
    for row, cut in enumerate(cuts):
        per_mw_sold[row, cut.periods] = cut.per_mw_sold
        per_welfare[row, cut.periods] = cut.per_welfare
    if_accepted = np.array([cut.if_accepted for cut in cuts])
    if_rejected = np.array([cut.if_rejected for cut in cuts])
    is_accepted = accepted[np.array([cut.block for cut in cuts], np.intp)]
    price_move = per_mw_sold @ net_sold + per_welfare @ welfare
    needed = if_rejected + (if_accepted - if_rejected) * is_accepted
    model.require("break_even", price_move >= needed - _ROUNDING_PER_MWH)
