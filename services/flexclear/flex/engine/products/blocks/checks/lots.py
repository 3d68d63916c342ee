"""Blocks as the lots from which the verifier tries to make a better purchase."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.flex.engine.products.blocks.checks.book import BlockBook, mva_per_mw
from flexclear.flex.engine.verifier.flows import MW
from flexclear.flex.engine.verifier.lots import Injection, Lot

_PAYBACK_PERIODS = 3
"""Payback is spread over so many periods, if as many have room for all of it."""


def bought_lots(book: BlockBook) -> Iterator[Lot]:
    for number in np.flatnonzero(book.bought_mw * ~book.has_timing * book.has_bus).tolist():
        block, mw = book.blocks[number], float(book.bought_mw[number])
        lot = _activation(book, block, mw, block.min_quantity_mw)
        yield _paying_back(lot, book.paybacks[block.id])


def offered_lots(book: BlockBook) -> Iterator[Lot]:
    """Yield what is unsold of each block. Its payback is placed only if it is worth a trial."""
    for number in np.flatnonzero(book.is_eligible).tolist():
        block, sold_mw = book.blocks[number], float(book.bought_mw[number])
        unsold_mw, factor = float(book.most_mw[number]) - sold_mw, float(book.factor_today[number])
        least_mw = 0.0 if sold_mw else block.min_quantity_mw
        if unsold_mw > MW and unsold_mw >= least_mw:
            lot = _activation(book, block, unsold_mw, least_mw)
            complete = partial(_with_payback, book, block, factor, lot)
            yield replace(lot, complete=complete) if factor else lot


def _activation(book: BlockBook, block: Block, mw: float, least_mw: float) -> Lot:
    injection = Injection(block.period, block.bus, mva_per_mw(block))
    cost_per_mw = block.price_per_mwh * book.day.case.horizon.period_hours
    return Lot(block.id, [injection], mw, least_mw, cost_per_mw)


def _with_payback(book: BlockBook, block: Block, factor: float, lot: Lot) -> Lot | None:
    """Put today's payback where there is most room. Return None if its cap leaves too little."""
    owed, cap = factor * lot.mw, block.payback_cap_mw or np.inf
    landed, placed = book.paybacks.get(block.id, {}), dict[int, float]()
    room = {period: _room_mw(book, block, period, owed) for period in book.window(block)}
    roomy_count = sum(mw >= owed for mw in room.values())
    part = owed / min(max(roomy_count, 1), _PAYBACK_PERIODS)
    for period in sorted(room, key=lambda when: (-room[when], book.day.after[when].worst_excess)):
        mw = min(part, cap - landed.get(period, 0.0), owed - sum(placed.values()))
        if mw > MW:
            placed[period] = mw
    mw = min(sum(placed.values()) / factor, lot.mw)
    mw = lot.mw if mw > lot.mw - 1e-9 else mw
    return _paying_back(replace(lot, mw=mw), placed) if mw >= max(lot.least_mw, MW) else None


def _room_mw(book: BlockBook, block: Block, period: int, owed: float) -> float:
    """Return how much of what the block owes the period's followed limits could take."""
    probe, per_mw = book.day.after[period], book.payback_effects(block, period).per_mw[:, 0]
    room = np.maximum(-probe.excess[probe.limits], 1e-9)[per_mw > 0] / per_mw[per_mw > 0]
    return float(room.min(initial=owed))


def _paying_back(lot: Lot, mw_by_period: Mapping[int, float]) -> Lot:
    _, bus, per_mw = lot.injections[0]
    paybacks = [
        Injection(period, bus, -per_mw * mw / lot.mw) for period, mw in mw_by_period.items()
    ]
    return replace(lot, injections=[*lot.injections, *paybacks])
