"""A seller's best offers for a day, from what earlier auctions published and its own orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.contracts.drx.advice import Cost, Expectation, Segment
from flexclear.contracts.drx.clearing import Curve, PeriodResult, Rules
from flexclear.core.arrays import Floats
from flexclear.core.orderbook.book import Book
from flexclear.core.orderbook.curves import Curves, Segments, curves_by_period
from flexclear.core.time import Horizon
from flexclear.drx.engine.advice.seller import Prospect, Residual, offer_mw

_LEAST_MW, _DECIMALS = 1e-6, 6


@dataclass(frozen=True)
class Precedent:
    """A precedent is an earlier auction, as one seller may see it."""

    rules: Rules
    periods: Sequence[PeriodResult]
    curves: Sequence[Curve]
    own_offers: Book
    own_fill_mw: Floats

    def residual(self, period: int, rules: Rules) -> Residual:
        """Estimate the demand that rivals leave in a period, from the same time of this day."""
        at, book = self._like(period, rules.horizon), self.own_offers
        published = {curve.side: curve for curve in self.curves if curve.period == at + 1}
        everybodys, sellers = _segments(published.get("sell"), 1), self._own_curves[at].sells
        buys = _segments(published.get("buy"), -1)
        limits = (rules.price_floor_per_mwh, rules.price_cap_per_mwh)
        curves = Curves(_with_corners(everybodys, of=sellers), buys, *limits)
        own_supply = Curves(_with_corners(sellers, of=everybodys), buys, *limits).supply
        rows = book.block_rows
        own_block_mw = self.own_fill_mw[rows] @ (
            (book.period[rows] <= at) & (at <= book.last_period[rows])
        )
        prices = curves.prices.repeat(2)
        allowed = (rules.price_floor_per_mwh <= prices) & (prices <= rules.price_cap_per_mwh)
        return Residual.of(
            (curves.supply - own_supply)[allowed] + self.periods[at].block_sell_mw - own_block_mw,
            curves.demand[allowed] + self.periods[at].block_buy_mw,
            prices[allowed],
            rules.required_mw.get(period, 0.0),
        )

    @cached_property
    def _own_curves(self) -> list[Curves]:
        return [curves for curves, _, _ in curves_by_period(self.own_offers, 0.0, 0.0)]

    @cached_property
    def _times(self) -> list[str]:
        return [self.rules.horizon.local_time(period.period) for period in self.periods]

    def _like(self, period: int, horizon: Horizon) -> int:
        """Return the position of the last period that had begun by the same time of the clock."""
        begun = [time for time in self._times if time <= horizon.local_time(period)]
        return self._times.index(max(begun)) if begun else 0


def best_offers(
    cost: Cost, rules: Rules, precedents: Sequence[Precedent]
) -> tuple[list[Segment], list[Expectation]]:
    orders, expectations, cap = [], [], rules.price_cap_per_mwh
    for period in range(1, rules.horizon.period_count + 1):
        prospect = Prospect(cost, [earlier.residual(period, rules) for earlier in precedents])
        b = min(max(round(prospect.best(), _DECIMALS), rules.price_floor_per_mwh), cap)
        if (quantity := offer_mw(cost, b, cap)) < _LEAST_MW:
            continue
        price, mw, profit = (
            round(float(figure[0]), _DECIMALS) + 0.0 for figure in prospect.outcome(np.array([b]))
        )
        orders.append(
            Segment(
                id=f"offer-{period}",
                side="sell",
                period=period,
                quantity_mw=round(quantity, _DECIMALS),
                price_per_mwh=b,
                end_price_per_mwh=min(round(b + prospect.slope * quantity, _DECIMALS), cap),
            )
        )
        profit *= rules.horizon.period_hours
        expectations.append(
            Expectation(period=period, b=b, price_per_mwh=price, mw=mw, profit=profit)
        )
    return orders, expectations


def _segments(curve: Curve | None, sign: int) -> Segments:
    prices, mw = (np.array(curve.price_per_mwh), np.array(curve.mw)) if curve else np.zeros((2, 0))
    return Segments(sign * prices[:-1], sign * prices[1:], np.diff(mw))


def _with_corners(segments: Segments, of: Segments) -> Segments:
    """Add another curve's vertices to this one, so that the two can be subtracted."""
    start, end = np.append(segments.start, of.start), np.append(segments.end, of.end)
    return Segments(start, end, np.append(segments.mw, 0 * of.mw))
