"""From a choice of blocks to prices, fills and payments."""

from decimal import Decimal

import numpy as np

from flexclear.contracts.drx.clearing import PeriodResult
from flexclear.core.arrays import Floats
from flexclear.core.money import payment
from flexclear.core.orderbook.book import NONE, Book
from flexclear.core.orderbook.curves import Segments
from flexclear.drx.engine.model.market import Choice
from flexclear.drx.engine.outcome import Outcome, Positions

_MW_DECIMALS, _PRICE_DECIMALS, _MONEY_DECIMALS = 9, 7, 6


def allocate(choice: Choice, hours: float) -> Outcome:
    assert choice.prices is not None
    market, book = choice.market, choice.market.book
    fills, periods = book.block_fills(choice.accepted), []
    prices = choice.prices.round(_PRICE_DECIMALS) + 0.0
    block_gains = _block_gains(book, fills, prices)
    for period, crossing in enumerate(choice.balanced):
        curves, price = crossing.curves, float(prices[period])
        sold_mw, bought_mw, operator_mw = crossing.volumes(choice.prices[period])
        sold, bought = curves.fills(sold_mw, bought_mw)
        fills[market.sell_rows[period]], fills[market.buy_rows[period]] = sold, bought
        volume = _mw(sold_mw + crossing.block_sell_mw)
        has_both_sides = len(curves.sells.mw) and len(curves.buys.mw)
        gains = _gain(curves.buys, bought, -price), _gain(curves.sells, sold, price)
        buyers, sellers = (hours * (gains + block_gains[period])).round(_MONEY_DECIMALS) + 0.0
        periods.append(
            PeriodResult(
                period=period + 1,
                price_per_mwh=price if volume or has_both_sides or crossing.required_mw else None,
                volume_mw=volume,
                buyer_surplus=buyers,
                seller_surplus=sellers,
                block_sell_mw=_mw(crossing.block_sell_mw),
                block_buy_mw=_mw(crossing.block_buy_mw),
                operator_mw=_mw(operator_mw),
                operator_cost=float(payment(_mw(operator_mw), hours, price)),
                unmet_mw=_mw(max(crossing.required_mw - volume, 0.0)),
            )
        )
    fills = np.where(fills < book.quantity_mw - 1e-9, fills.round(_MW_DECIMALS), book.quantity_mw)
    positions = _positions(book, fills)
    corners = [curves.corners(selling) for curves in market.curves for selling in (True, False)]
    payments = _payments(positions, prices, hours, len(book.participants))
    return Outcome(periods, fills, choice.accepted, positions, payments, corners)


def _mw(mw: float) -> float:
    return round(mw, _MW_DECIMALS) + 0.0


def _gain(segments: Segments, mw: Floats, price: float) -> float:
    return float(mw @ (price - segments.start - segments.rise * mw / segments.mw / 2))


def _block_gains(book: Book, fills: Floats, prices: Floats) -> Floats:
    """Return by period what the accepted blocks of buyers gain, and then those of sellers."""
    gains = np.zeros((book.period_count, 2))
    for row in book.block_rows[fills[book.block_rows] > 0].tolist():
        periods, sells = slice(book.period[row], book.last_period[row] + 1), int(book.sells[row])
        margins = prices[periods] - book.start_price[row]
        gains[periods, sells] += fills[row] * margins * (2 * sells - 1)
    return gains


def _positions(book: Book, fills: Floats) -> Positions:
    rows = np.flatnonzero(fills)
    keys = (2 * book.owner[rows] + book.sells[rows]) * book.period_count + book.period[rows]
    long = np.flatnonzero((book.block[rows] != NONE) & (book.last_period[rows] > book.period[rows]))
    further = (book.last_period - book.period)[rows[long]]
    steps = np.arange(further.sum()) - (further.cumsum() - further).repeat(further) + 1
    keys = np.concatenate([keys, keys[long].repeat(further) + steps])
    mw = np.concatenate([fills[rows], fills[rows[long]].repeat(further)])
    found, place = np.unique(keys, return_inverse=True)
    account, period = np.divmod(found, book.period_count)
    totals = np.bincount(place, mw).astype(float).round(_MW_DECIMALS)
    return Positions(account // 2, period, account % 2 == 1, totals)


def _payments(positions: Positions, prices: Floats, hours: float, count: int) -> list[Decimal]:
    amounts = [Decimal(0)] * count
    signed = np.where(positions.sells, positions.mw, -positions.mw)
    columns = (positions.owner.tolist(), signed.tolist(), prices[positions.period].tolist())
    for owner, mw, price in zip(*columns, strict=True):
        amounts[owner] += payment(mw, hours, price)
    return [*amounts, 0 - sum(amounts, Decimal(0))]
