"""What is sold and bought, against the prices."""

from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.orderbook.checks.submitted import ABSENT
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer, differs, is_outside


def price_faults(answer: Answer) -> Iterator[str]:
    is_idle = answer.traded_mw() <= TOLERANCE_MW
    is_wrong = is_outside(answer.prices, answer.terms.floor, answer.terms.cap)
    is_wrong &= ~(np.isnan(answer.prices) & is_idle)
    yield from answer.in_zones(is_wrong, "the price is missing or outside the limits")


def order_faults(answer: Answer) -> Iterator[str]:
    margin = answer.sign * (answer.prices[answer.cells] - answer.start - answer.slope * answer.mw)
    margin = np.where(answer.is_block | (abs(margin) < abs(answer.slope) * TOLERANCE_MW), 0, margin)
    for at in np.flatnonzero(is_misfilled(answer, margin, answer.mw, answer.most)):
        yield f"{answer.case.orders.id[answer.rows[at]]} is not filled as it asks"


def forecast_faults(answer: Answer) -> Iterator[str]:
    """Check demand, renewables and the slack like orders."""
    terms, prices, served = answer.terms, answer.prices, answer.stated("demand_mw")
    # With scenarios, what is scheduled also decides what has to be balanced.
    is_certain, spill = not answer.case.scenarios, max(-answer.case.spill_per_mwh, terms.floor)
    is_wrong = is_misfilled(answer, is_certain * (terms.cap - prices), served, terms.demand_mw)
    is_wrong |= differs(served + answer.stated("shed_mw"), terms.demand_mw)
    yield from answer.in_zones(is_wrong, "demand is not served as the price allows")
    margin = is_certain * (prices - min(spill, terms.cap))
    is_wrong = is_misfilled(answer, margin, answer.stated("renewables_mw"), terms.renewables_mw)
    yield from answer.in_zones(is_wrong, "renewables are not used as the price allows")
    margin, mw = prices[terms.slack_zone] - terms.slack_price, answer.slack[terms.slack_zone]
    if is_misfilled(answer, margin, mw, terms.max_slack_mw, -terms.max_slack_mw).any():
        yield "the slack does not trade as its price asks"


def block_faults(answer: Answer) -> Iterator[str]:
    orders, blocks, accepted = answer.terms.orders, answer.terms.blocks, answer.accepted
    entries = np.flatnonzero(answer.is_block)
    block = orders.block[answer.rows[entries]]
    is_split = abs(answer.mw[entries] - answer.most[entries] * accepted[block]) > 1e-9
    for number in np.unique(block[is_split]):
        yield f"{blocks.name(number)} is neither accepted in full nor rejected"
    yield from blocks.link_faults(accepted)
    parents, rows = answer.case.orders.parent, answer.rows[entries].tolist()
    names_parent = np.array([parents[row] is not None for row in rows], bool)
    for number in np.unique(block[names_parent & (accepted & (blocks.parent == ABSENT))[block]]):
        yield f"{blocks.name(number)} is accepted, though the case lacks its parent"
    breaks_even = blocks.surplus(answer.prices) >= -answer.tolerance_per_mwh * blocks.size
    for number in np.flatnonzero(accepted & ~breaks_even):
        yield f"{blocks.name(number)} is accepted at a loss"


def is_misfilled(
    answer: Answer, margin: Floats, mw: Floats, most: Floats | float, least: float = 0.0
) -> Flags:
    """Say where the last MW loses, or one more would gain."""
    loses = (margin < -answer.tolerance_per_mwh) & (mw > least + TOLERANCE_MW)
    gains = (margin > answer.tolerance_per_mwh) & (mw < most - TOLERANCE_MW)
    return loses | gains | is_outside(mw, least, most)
