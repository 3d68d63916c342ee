"""The 6-bus system of Talari et al. (2018): Tables I to III, and what other sources add."""

from datetime import date

from flexclear.contracts.iso.offers import Contract, Step, Unit, Window
from flexclear.contracts.iso.system import Line, Load, Network
from flexclear.core.time import Horizon

HORIZON = Horizon(day=date(2018, 9, 3), timezone="UTC")
LOAD_MW = (
    175.19, 165.15, 158.67, 154.73, 155.06, 160.48, 173.39, 177.60, 186.81, 206.96, 228.61, 236.10,
    242.18, 243.60, 248.86, 255.79, 256.00, 246.74, 245.97, 237.35, 237.31, 232.67, 195.93, 195.60,
)  # fmt: skip
LOADS = [
    Load(bus=bus, mw=[round(share * mw, 6) for mw in LOAD_MW])
    for bus, share in {3: 0.2, 4: 0.4, 5: 0.4}.items()
]
_BRANCHES = (
    (1, 2, 0.170, 200),
    (2, 3, 0.037, 100),
    (1, 4, 0.258, 100),
    (2, 4, 0.197, 100),
    (4, 5, 0.037, 100),
    (5, 6, 0.140, 100),
    (3, 6, 0.018, 100),
)
NETWORK = Network(
    buses=[1, 2, 3, 4, 5, 6],
    lines=[
        Line(id=f"L{number}", from_bus=start, to_bus=end, reactance_pu=x, capacity_mw=mw)
        for number, (start, end, x, mw) in enumerate(_BRANCHES, start=1)
    ],
)
# Bus, price, least and most MW, start, stop, ramp, hours up and down, reserve MW, its two prices.
_TABLE_I = {
    "G1": (1, 13.5, 100, 220, 100, 50, 100, 4, 4, 110, 15, 10),
    "G2": (2, 40.0, 10, 100, 200, 100, 60, 3, 2, 50, 45, 35),
    "G3": (6, 17.7, 10, 40, 0, 0, 30, 1, 1, 15, 20, 15),
}
DAY_AHEAD_PRICES = (10, 11, 12, 13, 14)
REAL_TIME_FIRST_PRICES = (6, 8, 11, 14, 20, 24, 30, 35)
"""Step K1 has these prices in the eight price sets. Each further step costs 1 more."""
CASE_2_FIRST_PRICE = REAL_TIME_FIRST_PRICES[2]


def paper_units() -> list[Unit]:
    """Return Table I's units. The paper gives no initial state, so only G1 starts as on."""
    units = []
    for name, row in _TABLE_I.items():
        bus, price, least, most, start, stop, ramp, up, down, reserve, *fees = row
        terms = {
            "id": name,
            "bus": bus,
            "min_mw": least,
            "steps": [Step(max_mw=most, price_per_mwh=price)],
            "starts": [{"start_cost": start}],
            "stop_cost": stop,
            **dict.fromkeys(("ramp_up_mw_per_hour", "ramp_down_mw_per_hour"), ramp),
            **dict.fromkeys(("start_mw", "stop_mw"), ramp),
            "min_up_hours": up,
            "min_down_hours": down,
            "initial_on": name == "G1",
            **dict.fromkeys(("reserve_up_mw", "reserve_down_mw"), reserve),
            "reserve_up_price_per_mwh": fees[0],
            "reserve_down_price_per_mwh": fees[1],
        }
        units.append(Unit.model_validate(terms))
    return units


def paper_contracts(load: Load, first_price: float | None = CASE_2_FIRST_PRICE) -> list[Contract]:
    """Return five steps of curtailment and five of shifting, by (44) and (45).

    Without `first_price` there is no response in real time. The paper prints no durations or
    calls: here a call lasts from two to six hours, twice a day at most.
    """

    def window(hour: int, step: int) -> Window:
        share = 0.01 * load.mw[hour - 1]
        real_time = {
            "real_time_min_mw": round(max(share - 0.48, 0), 6),
            "real_time_max_mw": round(max(share - 0.01, 0), 6),
            "real_time_price_per_mwh": (first_price or 0) + step,
        }
        return Window(
            period=hour,
            to_period=hour,
            min_mw=round(max(share - 0.58, 0), 6),
            max_mw=round(share, 6),
            price_per_mwh=DAY_AHEAD_PRICES[step],
            **({} if first_price is None else real_time),
        )

    return [
        Contract.model_validate(
            {
                "id": f"{kind} {load.bus} K{step + 1}",
                "participant": f"DRA {load.bus}",
                "bus": load.bus,
                "kind": kind,
                "min_hours": 2,
                "max_hours": 6,
                "max_calls": 2,
                "windows": [window(hour, step) for hour in range(10, last_hour + 1)],
                **({"recovery_mw": 2, "real_time_recovery_mw": 1.5} if kind == "shift" else {}),
            }
        )
        for kind, last_hour in (("curtail", 16), ("shift", 18))
        for step in range(len(DAY_AHEAD_PRICES))
    ]
