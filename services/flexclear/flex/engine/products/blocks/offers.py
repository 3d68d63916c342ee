"""Blocks as offers in the model.

Divisible blocks that differ in nothing but their size are *pooled* into one offer, so that they
share a tie pro rata.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.model.offers import DUST_MW, Moves, Offers, Slots
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.products.blocks.midnight import split_at_midnight

DECIMALS = 8
"""The MW of an award are rounded to so many."""
_ROUNDING_MW = 10.0**-DECIMALS


class _Terms(NamedTuple):
    """Blocks with equal terms are pooled."""

    period: int
    place: int
    direction: str
    price_per_mwh: float
    reactive_mvar_per_mw: float
    payback_factor: float
    window: tuple[int, int]
    payback_cap_per_mw: float
    fee: float
    unique_id: str
    """The id of a block with a minimum or a fee, which keeps it out of any pool."""
    resource: str
    """The resource whose limits tie the block to others, if the model holds these limits."""


class BlockOffers(Offers):
    may_be_left_out = True

    def __init__(self, pools: Sequence[list[Block]], network: Network, later_only: bool) -> None:
        """With `later_only`, payback may land only after the block's period."""
        self.pools, samples = pools, [pool[0] for pool in pools]
        moves = Moves(
            offer=np.arange(len(pools)),
            period=np.array([block.period for block in samples], np.intp),
            node=places_of(samples, network),
            mva_per_mw=np.array([mva_per_mw(block) for block in samples], complex),
        )
        super().__init__(
            quantity_mw=np.array([sum(block.quantity_mw for block in pool) for pool in pools]),
            min_quantity_mw=np.array([block.min_quantity_mw for block in samples]),
            price_per_mwh=np.array([block.price_per_mwh for block in samples]),
            moves=moves,
        )
        self.splits = [split_at_midnight(block, network, later_only) for block in samples]
        self.payback_factor = np.array([split.factor_today for split in self.splits])
        self.most_mw = self._within_next_days_cap()
        windows = [_window(block, network, later_only) for block in samples]
        first, last = np.array(windows, np.intp).reshape(-1, 2).T[..., None]
        periods = np.arange(network.period_count + 1)
        in_window = (first <= periods) & (periods <= last) & (periods != moves.period[:, None])
        offer, period = np.nonzero(in_window)
        cap_mw = np.array(
            [
                sum(most_payback_mw(block, split.factor_today) for block in pool)
                for pool, split in zip(pools, self.splits, strict=True)
            ]
        )
        landing = places_of(samples, network, of_payback=True)
        self.slots = Slots(offer, period, landing[offer], -moves.mva_per_mw[offer], cap_mw[offer])

    def shares(self, activation_mw: Floats) -> Iterator[tuple[int, Block, float]]:
        """Share each offer's MW among its blocks. Yield the offer, the block and its MW."""
        for offer in np.flatnonzero(activation_mw > DUST_MW).tolist():
            for block in self.pools[offer]:
                share = block.quantity_mw / self.quantity_mw[offer]
                mw = round(float(share * activation_mw[offer]), DECIMALS)
                if mw := block.quantity_mw if mw > block.quantity_mw - DUST_MW else mw:
                    yield offer, block, max(mw, block.min_quantity_mw)

    def _within_next_days_cap(self) -> Floats:
        """Return the most MW of each offer, which is none if the cap rules out its minimum."""
        shares = [
            min(split.most_activation_mw / pool[0].quantity_mw, 1.0)
            for pool, split in zip(self.pools, self.splits, strict=True)
        ]
        most_mw, least_mw = self.quantity_mw * shares, self.min_quantity_mw
        return np.where(most_mw < least_mw - _ROUNDING_MW, 0.0, np.maximum(most_mw, least_mw))


def pooled(
    blocks: Sequence[Block],
    network: Network,
    later_only: bool,
    fees_count: bool = False,
    by_resource: bool = False,
) -> list[list[Block]]:
    """Group the blocks into pools, in an order that does not depend on theirs."""
    pools: dict[_Terms, list[Block]] = defaultdict(list)
    for block in blocks:
        fee = (block.reservation_fee or 0.0) if fees_count else 0.0
        terms = _Terms(
            block.period,
            place_of(block, network),
            block.direction,
            block.price_per_mwh,
            block.reactive_mvar_per_mw,
            block.payback_factor,
            _window(block, network, later_only),
            round(most_payback_mw(block, block.payback_factor) / block.quantity_mw, 12),
            fee,
            block.id if block.min_quantity_mw or fee else "",
            (block.resource or "") if by_resource else "",
        )
        pools[terms].append(block)
    return [pools[terms] for terms in sorted(pools)]


def mva_per_mw(block: Block) -> complex:
    """Return what activating one MW of the block injects."""
    return SIGN[block.direction] * complex(1, block.reactive_mvar_per_mw)


def place_of(block: Block, network: Network, of_payback: bool = False) -> int:
    """Return where the block injects. Payback comes from the members that go the other way."""
    sign = -SIGN[block.direction] if of_payback else SIGN[block.direction]
    return network.portfolios.place(block.portfolio, block.bus, sign)


def places_of(blocks: Sequence[Block], network: Network, of_payback: bool = False) -> Integers:
    return np.array([place_of(block, network, of_payback) for block in blocks], np.intp)


def effects_of(blocks: Sequence[Block], network: Network, by_place: Complexes) -> Floats:
    """Turn rows of effects by place into the same rows by block, for one MW of each."""
    injected = np.array([mva_per_mw(block) for block in blocks], complex)
    return np.asarray((by_place[:, places_of(blocks, network)] * injected.conj()).real)


def most_payback_mw(block: Block, factor: float) -> float:
    """Return the most that one period can take, if the block pays back by this factor."""
    return min(factor * block.quantity_mw, block.payback_cap_mw or np.inf)


def _window(block: Block, network: Network, later_only: bool) -> tuple[int, int]:
    """Return the first and last period of the block's payback. An empty window is (1, 0)."""
    first = max(block.payback_from or 1, block.period if later_only else 1)
    last = block.payback_to or network.period_count
    # The block's period is trimmed off either end.
    first, last = first + (first == block.period), last - (last == block.period)
    return (first, last) if block.payback_factor and first <= last else (1, 0)
