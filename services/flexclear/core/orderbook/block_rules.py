"""The constraints on the choice of block orders that the exchange and the coupling share."""

from collections.abc import Sequence

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import NONE


def add_block_links(model: Formulation, blocks: Blocks, accepted: Linear) -> None:
    """A block is accepted only with its parent, and of an exclusive group at most one is."""
    model.require("linked", accepted <= accepted[blocks.parent], where=blocks.parent != NONE)
    members = np.flatnonzero(blocks.group != NONE)
    by_group = accepted[members].grouped(0, blocks.group[members], blocks.group.max(initial=0) + 1)
    model.require("exclusive", by_group <= 1)


def add_no_good_cuts(model: Formulation, cuts: Sequence[Floats], accepted: Linear) -> None:
    """In each cut, a block that is marked 1 is rejected, or one that is marked -1 is accepted."""
    marks = np.reshape(cuts, (-1, *accepted.shape))
    model.require("no_good_cut", marks @ accepted <= (marks > 0).sum(axis=1) - 1)
