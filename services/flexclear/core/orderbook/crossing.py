"""Where one period's curves cross, given the blocks that are accepted and the required volume."""

from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

from flexclear.core.orderbook.curves import Curves


class Tangent(NamedTuple):
    """The curves' welfare per hour is at most `constant`, plus these prices on the blocks' MW."""

    constant: float
    per_mw_sold: float
    per_mw_bought: float


@dataclass(frozen=True)
class Crossing:
    curves: Curves
    required_mw: float
    block_sell_mw: float
    block_buy_mw: float
    positions: tuple[float, float]
    lowest: float
    highest: float
    """From `lowest` to this price, every curve can be filled as it asks."""

    @property
    def ends(self) -> list[float]:
        """Return those of the lowest and highest price that are not just the floor or the cap."""
        floor, cap = self.curves.prices[0], self.curves.prices[-1]
        if self.lowest == self.highest:
            return [self.lowest]
        return [price for price in (self.lowest, self.highest) if floor < price < cap]

    def aim(self, otherwise: float = 0.0) -> float:
        """Return the price that holds unless a block would lose at it: the middle of the range."""
        ends = self.ends or [min(max(otherwise, self.lowest), self.highest)]
        return sum(ends) / len(ends)

    def volumes(self, price: float) -> tuple[float, float, float]:
        """Return the MW of sellers, buyers and the operator. At a tie, as much trades as can."""
        is_point = self.lowest == self.highest
        position = self.positions[0] if is_point else self.curves.position_of(price)
        supply, demand = self.curves.most_mw(position)
        total = min(supply + self.block_sell_mw, max(demand + self.block_buy_mw, self.required_mw))
        left = max(total - self.block_buy_mw, 0.0)
        return max(total - self.block_sell_mw, 0.0), min(demand, left), max(left - demand, 0.0)

    def tangent(self, least_value: float) -> Tangent:
        """Return the welfare's tangent. The operator's MW count as next bids, or `least_value`."""
        curves, price = self.curves, self.aim()
        value, missing = price, self.required_mw - self.block_buy_mw
        if missing > 0:
            _, position = curves.span(-curves.demand, -missing)
            value = min(curves.price_at(position) if isfinite(position) else least_value, price)
            value = min(max(value, least_value), price)
        surplus = curves.surpluses(price)[0] + curves.surpluses(value)[1]
        return Tangent(surplus - (price - value) * self.required_mw, price, value)

    def welfare(self, least_value: float) -> float:
        """Return the curves' welfare per hour, which their tangent touches here."""
        constant, per_mw_sold, per_mw_bought = self.tangent(least_value)
        return constant + per_mw_sold * self.block_sell_mw - per_mw_bought * self.block_buy_mw


def cross(curves: Curves, required_mw: float, sold_mw: float, bought_mw: float) -> Crossing | None:
    """Cross the curves around these MW of blocks, or return None if they cannot balance them."""
    first, last = curves.span(curves.excess, bought_mw - sold_mw)
    if first > len(curves.excess):
        return None
    if required_mw > bought_mw:
        top = len(curves.supply) - 1
        least, most = (min(at, top) for at in curves.span(curves.supply, required_mw - sold_mw))
        first, last = max(first, least), max(last, most)
    if last < 0:
        return None
    prices = curves.price_at(first), curves.price_at(last)
    return Crossing(curves, required_mw, sold_mw, bought_mw, (first, last), *prices)
