"""No-good cuts, which rule out a choice of blocks that has failed, and others like it.

A cut has a mark for each block: one of those marked 1 must be rejected, or one of those marked -1
accepted. Prices fall with every block that sells and rise with every one that buys, so only blocks
that could move them the right way are marked. The fewer the marks, the more a cut rules out.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.drx.engine.model.market import Choice

_MOST_TRIALS = 30  # blocks tried for removal from one cut; each trial crosses the curves again


def no_good_cuts(choice: Choice) -> Iterator[Floats]:
    """Yield a cut for the first period that does not balance, or one for each block that loses."""
    blocks = choice.market.blocks
    if not choice.balanced:
        period = choice.crossings.index(None)
        surplus = float(np.sign((choice.accepted * blocks.sign) @ blocks.mw[:, period]))
        yield _cut(choice, surplus, blocks.mw[:, period], partial(_is_unbalanced, period, surplus))
    elif (losers := choice.accepted & blocks.must_lose(*choice.bounds)).any():
        for loser in np.flatnonzero(losers).tolist():
            overlap = blocks.mw @ blocks.mw[loser]
            yield _cut(choice, blocks.sign[loser], overlap, partial(_loses, loser))
    elif choice.prices is None:  # each could break even, but not all at once
        yield np.where(choice.accepted, 1.0, -1.0)


def _cut(choice: Choice, side: float, effect: Floats, fails: Callable[[Choice], bool]) -> Floats:
    """Mark the blocks that could relieve a side, except those that even together do not."""
    market = choice.market
    could_help = (effect > 0) & (choice.accepted == (market.blocks.sign == side))
    marks = np.where(choice.accepted, 1.0, -1.0) * could_help
    relievers = np.flatnonzero(could_help)
    for block in relievers[effect[relievers].argsort(kind="stable")][:_MOST_TRIALS]:
        trial = market.choose(choice.accepted ^ (np.arange(len(marks)) == block), choice)
        if fails(trial):
            choice, marks[block] = trial, 0.0
    return np.asarray(marks)


def _is_unbalanced(period: int, side: float, choice: Choice) -> bool:
    blocks = choice.market.blocks
    surplus = (choice.accepted * blocks.sign) @ blocks.mw[:, period]
    return choice.crossings[period] is None and bool(surplus * side > 0)


def _loses(block: int, choice: Choice) -> bool:
    if not (choice.accepted[block] and choice.balanced):
        return False
    return bool(choice.market.blocks.must_lose(*choice.bounds)[block])
