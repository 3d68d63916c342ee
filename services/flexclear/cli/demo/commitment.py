"""The demo's unit commitment and tariff study, on the papers' 6-bus network."""

from flexclear.cli.demo.cast import Cast, in_hours
from flexclear.cli.demo.weather import LOAD_SHAPE, draw_wind
from flexclear.contracts.iso.api import NewAuction, NewTariffStudy
from flexclear.contracts.iso.offers import ContractRow, UnitRow
from flexclear.contracts.iso.system import LoadRow, RenewableRow
from flexclear.contracts.registry import Role
from flexclear.core.time import Horizon
from flexclear.studies import six_bus

_PEAK_MW = {3: 62, 4: 115, 5: 115}
# Bus, least and most MW, price, cost of a start, and reserve MW.
_UNITS = {
    "coal": (1, 80, 240, 28, 4000, 30),
    "gas": (2, 25, 90, 62, 600, 30),
    "biomass": (6, 10, 30, 41, 150, 5),
    "peaker": (6, 5, 40, 135, 50, 25),
}
# Bus, kind, MW and price.
_CONTRACTS = {"factories": (4, "curtail", 9, 70), "heat-pumps": (5, "shift", 8, 14)}
_EVENING = range(17, 22)
_STUDY = {
    "base_tariff_per_mwh": 70,
    "groups": {"night": [*range(1, 7), 23, 24], "day": [*range(7, 17), 22], "evening": [*_EVENING]},
    "customers": [
        {
            "responsive_share": 0.25,
            "elasticity": {
                "night": {"night": -0.02, "day": 0.005, "evening": 0.02},
                "day": {"night": 0.005, "day": -0.02, "evening": 0.01},
                "evening": {"night": 0.02, "day": 0.01, "evening": -0.08},
            },
        }
    ],
    "programmes": [
        {"name": "cheap nights", "kind": "time_of_use", "tariff_per_mwh": {"night": 35}},
        {"name": "critical peak", "kind": "critical_peak", "tariff_per_mwh": {"evening": 140}},
        {"name": "evening rebate", "kind": "emergency", "incentive_per_mwh": {"evening": 25}},
    ],
    "options": {"gap": 0.005},
}


def play(cast: Cast, horizon: Horizon) -> str:
    iso = cast.operator.iso
    auction_id = iso.open_auction(_system(cast, horizon)).id
    units = [
        UnitRow(
            id=name,
            bus=bus,
            min_mw=least,
            max_mw=most,
            price_per_mwh=price,
            start_cost=start,
            min_up_hours=2,
            initial_on=name == "coal",
            **dict.fromkeys(("reserve_up_mw", "reserve_down_mw"), reserve),
            **dict.fromkeys(("reserve_up_price_per_mwh", "reserve_down_price_per_mwh"), 9),
        )
        for name, (bus, least, most, price, start, reserve) in _UNITS.items()
    ]
    cast.join("power-plants", Role.GENERATOR).iso.units.post(auction_id, units)
    for name, (bus, kind, mw, price) in _CONTRACTS.items():
        window = {"period": 8, "to_period": 21, "max_mw": mw, "real_time_max_mw": mw}
        contract = ContractRow(
            id=kind, bus=bus, kind=kind, price_per_mwh=price, max_hours=4, **window
        )
        cast.join(name, Role.AGGREGATOR).iso.contracts.post(auction_id, [contract])
    iso.clear_auction(auction_id)
    study = iso.start_tariff_study(NewTariffStudy(auction_id=auction_id, **_STUDY))
    cost, best = iso.result(auction_id).cost, iso.tariff_study(study.id).outcomes[0].name
    return f"Four units are committed for {cost:,.0f}. The best of four tariffs is '{best}'."


def _system(cast: Cast, horizon: Horizon) -> NewAuction:
    iso = cast.operator.iso
    grid_id = iso.upload_grid("Six buses", six_bus.NETWORK.lines or []).id
    load = [
        LoadRow(period=period, bus=bus, mw=mw * share)
        for bus, mw in _PEAK_MW.items()
        for period, share in enumerate(LOAD_SHAPE, start=1)
    ]
    set_id, mean_mw = draw_wind(cast.operator, horizon, "wind", rated_mw=50)
    wind = [
        RenewableRow(id="wind", bus=5, period=at + 1, max_mw=mw) for at, mw in enumerate(mean_mw)
    ]
    return NewAuction(
        load_id=iso.upload_load(grid_id, horizon, load).id,
        renewables_id=iso.upload_renewables(grid_id, horizon, wind).id,
        scenario_set_id=set_id,
        lost_load_per_mwh=3000,
        gate_at=in_hours(1),
    )
