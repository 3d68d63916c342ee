"""Small commitment cases."""

from flexclear.iso.engine.case import CommitmentCase

TRIANGLE = {
    "buses": [1, 2, 3],
    "lines": [
        {"id": f"{a}-{b}", "from_bus": a, "to_bus": b, "reactance_pu": 0.1, "capacity_mw": mw}
        for a, b, mw in ((1, 2, 500), (2, 3, 500), (1, 3, 80))
    ],
}


def unit(name, max_mw, price, **terms):
    return {"id": name, "steps": [{"max_mw": max_mw, "price_per_mwh": price}], **terms}


def reserve(mw, price, direction="up"):
    return {f"reserve_{direction}_mw": mw, f"reserve_{direction}_price_per_mwh": price}


def contract(name, first, last, max_mw, price, window=None, **terms):
    place = {"period": first, "to_period": last, "max_mw": max_mw, "price_per_mwh": price}
    return {"id": name, "windows": [place | (window or {})], **terms}


def contract_row(name):
    return {"id": name, "bus": 3, "period": 1, "to_period": 2, "max_mw": 4, "price_per_mwh": 9}


def wind(forecast, *scenarios, bus=None):
    """The fields of a case with one farm, and equally likely scenarios."""
    return {
        "renewables": [
            {"id": "wind", "bus": bus, "min_mw": [0] * len(forecast), "max_mw": forecast}
        ],
        "scenarios": [
            {"probability": 1 / len(scenarios), "available_mw": {"wind": mw}} for mw in scenarios
        ],
    }


def day(load, *units, bus=None, **fields):
    given = {"periods": len(load), "loads": [{"bus": bus, "mw": load}], "units": units}
    return CommitmentCase.model_validate(given | {"options": {"gap": 0}} | fields)


def windy(**fields):
    """100 MW of load, and wind of 10 or 30 MW. Reserve costs 5, and real-time DR 1 and then 22."""
    real_time = {"real_time_max_mw": 4, "real_time_price_per_mwh": 22}
    given = {
        **wind([20, 20], [10, 10], [30, 30]),
        "lost_load_per_mwh": 1000,
        "contracts": [contract("mill", 1, 2, 4, 21, real_time)],
    }
    gas = unit("gas", 200, 20, **reserve(50, 5), **reserve(50, 6, "down"))
    return day([100, 100], gas, **given | fields)
