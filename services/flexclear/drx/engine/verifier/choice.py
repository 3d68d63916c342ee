"""The choice of blocks: what a period is worth with other blocks, by the exchange's rules."""

from functools import cache

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.orderbook.checks.block_table import BlockTable
from flexclear.core.orderbook.checks.merit_order import MeritOrder
from flexclear.core.orderbook.checks.single_changes import (
    ChangeTrial,
    Crossed,
    Effort,
    allowed_gain,
)
from flexclear.core.orderbook.checks.submitted import ABSENT
from flexclear.drx.engine.verifier.answer import Answer


def change_trial(answer: Answer, blocks: BlockTable, gap: float) -> ChangeTrial:
    rules, accepted = answer.rules, answer.outcome.accepted
    floor, cap = rules.price_floor_per_mwh, rules.price_cap_per_mwh
    least_value = float(np.clip(min(answer.start.min(), answer.end.min(), 0), floor, cap))
    market_of = cache(lambda period: _Period(answer, period, least_value))
    welfare = answer.by_side(answer.gain).sum(axis=0)
    is_required = (answer.stated("operator_mw") > 0) | (answer.stated("unmet_mw") > 0)
    sold, bought = blocks.volumes(accepted)
    for period in np.flatnonzero(is_required).tolist():
        if crossed := market_of(period).cross(sold[0, period], bought[0, period]):
            is_traded = (answer.period == period) & (answer.block != ABSENT)
            block_cost = (answer.sign * answer.mw)[is_traded] @ answer.start[is_traded]
            welfare[period] = crossed.welfare - block_cost

    effort = Effort()

    def cross(period: int, sold_mw: Floats, bought_mw: Floats) -> Crossed | None:
        effort.add(market_of(period).size)
        return market_of(period).cross(sold_mw[0], bought_mw[0])

    # A block that buys where the operator does takes over its MW, and need not move the price.
    best_prices = (
        np.nan_to_num(answer.prices, nan=cap)[None],
        np.where(is_required, least_value, np.nan_to_num(answer.prices, nan=floor))[None],
    )
    allowance = allowed_gain(gap, welfare.sum())
    return ChangeTrial(blocks, accepted, answer.prices[None], best_prices, allowance, cross, effort)


class _Period:
    """In choosing blocks, the operator's MW are worth what the buyers' next bids offer, and beyond
    those `least_value`. A required MW that nobody sells costs the cap."""

    def __init__(self, answer: Answer, period: int, least_value: float) -> None:
        cells = np.flatnonzero((answer.period == period) & (answer.block == ABSENT))
        start, end, self._sells = answer.start[cells], answer.end[cells], answer.sells[cells]
        self._all = MeritOrder(np.minimum(start, end), np.maximum(start, end), answer.most[cells])
        self.size = len(cells)
        self._offers, self._bids = self._all.only(self._sells), self._all.only(~self._sells)
        self._required_mw, self._least_value = answer.required_mw[period], least_value
        self._limits = answer.rules.price_floor_per_mwh, answer.rules.price_cap_per_mwh
        self._published_price = np.nan_to_num(answer.prices[period])

    def cross(self, sold_mw: float, bought_mw: float) -> Crossed | None:
        """Clear the curves around blocks that sell and buy so much."""
        offers, bids, required_mw = self._offers, self._bids, self._required_mw
        noise_mw, most_bought_mw = self._all.noise_mw, bids.total_mw + bought_mw
        if bought_mw > sold_mw + offers.total_mw + noise_mw:
            return None
        if sold_mw > max(most_bought_mw, required_mw) + noise_mw:
            return None
        volume_mw, lowest, highest = required_mw, -np.inf, -np.inf
        if sold_mw <= most_bought_mw + noise_mw:
            fills = self._all.fills_for(most_bought_mw - sold_mw)
            lowest, highest = self._all.price_range(fills)
            volume_mw = max(volume_mw, sold_mw + fills[self._sells].sum())
        if required_mw > bought_mw and required_mw >= sold_mw - noise_mw:
            least, most = offers.price_range(offers.fills_for(required_mw - sold_mw))
            is_unmet = required_mw > sold_mw + offers.total_mw + noise_mw
            lowest, highest = max(lowest, np.inf if is_unmet else least), max(highest, most)
        unmet_mw = max(volume_mw - sold_mw - offers.total_mw, 0.0)
        cost = offers.cost_of(offers.fills_for(volume_mw - sold_mw)) + self._limits[1] * unmet_mw
        given_up = bids.fills_for(most_bought_mw - volume_mw)
        worth = bids.cost_of(bids.mw) - bids.cost_of(given_up)
        worth += self._least_value * max(volume_mw - most_bought_mw, 0.0)
        low, high = np.clip([[lowest], [highest]], *self._limits)
        return Crossed(worth - cost, low, high, np.clip(self._published_price, low, high))
