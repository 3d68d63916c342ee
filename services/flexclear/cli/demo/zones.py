"""The demo's coupling: a windy north, and cities behind links that fill up."""

from flexclear.cli.demo.cast import Cast, in_hours
from flexclear.cli.demo.weather import LOAD_SHAPE, WIND_M_PER_S
from flexclear.contracts.coupling.api import NewAuction
from flexclear.contracts.coupling.market import Link, ResponseOffer, ZonalOrder, Zone, ZoneForecast
from flexclear.contracts.registry import Role
from flexclear.core.time import Horizon

# Peak demand and wind in MW, and the prices of the first and last of the plants' 900 MW.
_ZONES = {
    "north": (450, 900, 15, 70),
    "west": (700, 200, 35, 110),
    "east": (600, 300, 25, 95),
    "city": (1100, 0, 60, 190),
    "south": (800, 100, 45, 140),
}
_LINKS = (
    *(("north", "west", 350), ("north", "east", 300), ("west", "city", 250)),
    *(("east", "city", 250), ("east", "south", 200), ("south", "city", 150)),
)


def play(cast: Cast, horizon: Horizon, tomorrow: Horizon) -> str:
    pools = {zone: cast.join(f"{zone}-pool", Role.ZONE).coupling for zone in _ZONES}
    request = NewAuction(
        horizon=horizon,
        gate_at=in_hours(6),
        price_floor_per_mwh=-500,
        price_cap_per_mwh=3000,
        zones=[Zone(name=zone, nemo_id=f"{zone}-pool") for zone in _ZONES],
        links=[
            Link(from_zone=start, to_zone=end, capacity_mw=mw)
            for one, other, mw in _LINKS
            for start, end in ((one, other), (other, one))
        ],
    )
    coupling, periods = cast.operator.coupling, range(1, 25)
    today = coupling.open_auction(request).id
    for zone, (peak_mw, wind_mw, first, last) in _ZONES.items():
        forecasts = [
            ZoneForecast(
                zone=zone, period=at, demand_mw=peak_mw * load, wind_mw=wind_mw * (wind / 11) ** 3
            )
            for at, load, wind in zip(periods, LOAD_SHAPE, WIND_M_PER_S, strict=True)
        ]
        plants = {"zone": zone, "side": "sell", "quantity_mw": 900, "end_price_per_mwh": last}
        orders = [
            ZonalOrder(id=str(at), period=at, price_per_mwh=first, **plants) for at in periods
        ]
        pools[zone].forecasts.post(today, forecasts)
        pools[zone].orders.post(today, orders)
    for name, zone, mw, price in (("heat-pumps", "city", 40, 112), ("factories", "south", 30, 105)):
        terms = {"zone": zone, "quantity_mw": mw, "price_per_mwh": price}
        offers = [ResponseOffer(id=str(at), period=at, **terms) for at in periods]
        cast.join(name, Role.AGGREGATOR).coupling.offers.post(today, offers)
    coupling.clear_auction(today)
    coupling.open_auction(request.model_copy(update={"horizon": tomorrow}))
    rent = coupling.result(today).congestion_rent
    return f"Five zones are coupled, with a congestion rent of {rent:,.2f}."
