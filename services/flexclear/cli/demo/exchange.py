"""The demo's day at the exchange."""

from flexclear.cli.demo.cast import OPERATOR, Cast, in_hours
from flexclear.cli.demo.weather import LOAD_SHAPE
from flexclear.contracts.drx.api import NewAuction
from flexclear.contracts.registry import Role
from flexclear.core.orderbook.orders import Order
from flexclear.core.time import Horizon

# Each step's MW, and the prices of its first and last MW.
_SUPPLY = {
    "heat-pumps": ((8, 18, 30), (10, 45, 70), (8, 110, 110)),
    "ev-chargers": ((6, 25, 25), (12, 52, 52), (10, 85, 130)),
    "factories": ((10, 75, 75), (15, 140, 190)),
}
_BUYERS = {"city-retail": (34, 210), "river-energy": (22, 150)}  # MW and first price at the peak
_FURNACE = Order(
    id="furnace",
    side="sell",
    period=17,
    to_period=20,
    block="furnace",
    quantity_mw=5,
    price_per_mwh=55,
)


def play(cast: Cast, horizon: Horizon, tomorrow: Horizon) -> str:
    drx, limits = cast.operator.drx, {"price_floor_per_mwh": -500, "price_cap_per_mwh": 3000}
    today = drx.open_auction(NewAuction(horizon=horizon, gate_at=in_hours(1), **limits)).id
    for name, steps in _SUPPLY.items():
        seller = cast.join(name, Role.AGGREGATOR).drx
        seller.register_resource(OPERATOR, "portfolio")
        offers = [
            _order(f"{period}-{step}", "sell", period, *terms)
            for period in range(1, 25)
            for step, terms in enumerate(steps, start=1)
        ]
        if name == "factories":
            offers.append(_FURNACE)
        seller.orders.post(today, offers)
    for name, (mw, price) in _BUYERS.items():
        bids = [
            _order(str(period), "buy", period, round(mw * share**3, 2), round(price * share**2), 10)
            for period, share in enumerate(LOAD_SHAPE, start=1)
        ]
        cast.join(name, Role.BUYER).drx.orders.post(today, bids)
    drx.clear_auction(today)
    drx.open_auction(NewAuction(horizon=tomorrow, gate_at=in_hours(4.5), **limits))
    result = drx.result(today)
    traded = sum(period.volume_mw for period in result.periods)
    return f"The exchange trades {traded:,.1f} MWh, for a welfare of {result.welfare:,.2f}."


def _order(name: str, side: str, period: int, mw: float, first: float, last: float) -> Order:
    prices = {"price_per_mwh": first, "end_price_per_mwh": last}
    return Order(id=name, side=side, period=period, quantity_mw=mw, **prices)
