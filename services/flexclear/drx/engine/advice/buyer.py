"""A buyer's demand curves from forecasts of its load and the energy price: the paper's (1)."""

from collections.abc import Iterator, Sequence

from flexclear.contracts.drx.advice import Segment
from flexclear.core.orderbook.orders import PriceLimits

_LEAST_MW, _DECIMALS = 1e-6, 6


def base_period(prices: Sequence[float]) -> int:
    return prices.index(min(prices)) + 1


def demand_curves(
    load_mw: Sequence[float], prices: Sequence[float], limits: PriceLimits
) -> Iterator[Segment]:
    """Yield curves that fall from each period's price to the base's, over their loads' difference.

    What lies above the cap is bid at the cap, and what lies below the floor is left out.
    """
    base = base_period(prices) - 1
    floor, cap = limits.price_floor_per_mwh, limits.price_cap_per_mwh
    for at, (mw, price) in enumerate(zip(load_mw, prices, strict=True)):
        length, fall = abs(mw - load_mw[base]), price - prices[base]
        start, end = min(price, cap), max(prices[base], floor)
        capped = 1.0 if end >= cap else (price - start) / (fall or 1)
        between = (start - end) / fall if fall else 1.0 * (floor <= price < cap)
        for name, share, ends in (("capped-", capped, (cap, cap)), ("", between, (start, end))):
            if share * length >= _LEAST_MW:
                first, last = (min(max(round(edge, _DECIMALS), floor), cap) for edge in ends)
                yield Segment(
                    id=f"demand-{name}{at + 1}",
                    side="buy",
                    period=at + 1,
                    quantity_mw=round(share * length, _DECIMALS),
                    price_per_mwh=first,
                    end_price_per_mwh=last,
                )
