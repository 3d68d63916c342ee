"""A case of the real-time DR paper's large size, from the RTS-GMLC files.

The grid, units, load, hydro and solar are the files'. The rest are stand-ins:

- Each of the four wind plants is cut into farms. They stand at its bus and the next ones.
- A scenario adds another day's real forecast errors to this day's forecast.
- The 35 largest loads have an aggregator with the paper's ten contracts.
- Reserve costs a quarter of a unit's mean marginal cost, and reaches as far as ten minutes' ramp.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from flexclear.contracts.iso.offers import Unit
from flexclear.contracts.iso.system import Line, Load, Network, Renewable
from flexclear.core.scenario_set import Scenario
from flexclear.core.time import Horizon
from flexclear.iso.engine.case import CommitmentCase
from flexclear.studies.six_bus import paper_contracts

FARMS, AGGREGATORS = 30, 35
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")


def rts_case(folder: Path, day: date, scenario_count: int = 10) -> CommitmentCase:
    buses = pd.read_csv(folder / "bus.csv", index_col="Bus ID")
    plants = pd.read_csv(folder / "gen.csv", index_col="GEN UID")
    at = day.timetuple().tm_yday - 1
    regional = _days(folder / "DAY_AHEAD_regional_Load.csv")
    shares = buses["MW Load"] / buses.groupby("Area")["MW Load"].transform("sum")
    loads = [
        Load(bus=bus, mw=(share * regional[str(buses.Area[bus])][at]).round(3).tolist())
        for bus, share in shares[shares > 0].items()
    ]
    largest = sorted(loads, key=lambda load: -sum(load.mw))[:AGGREGATORS]
    others = [
        Renewable(
            id=name,
            bus=int(plants["Bus ID"][name]),
            min_mw=(days[at] * (kind != "pv")).tolist(),
            max_mw=days[at].tolist(),
        )
        for kind in ("hydro", "pv", "rtpv")
        for name, days in _days(folder / f"DAY_AHEAD_{kind}.csv").items()
    ]
    farms, scenarios = _wind(folder, plants, list(buses.index), at, scenario_count)
    return CommitmentCase(
        horizon=Horizon(day=day, timezone="UTC"),
        periods=24,
        lost_load_per_mwh=1000,
        reserve_up_mw=(0.03 * sum(days[at] for days in regional.values())).round(3).tolist(),
        network=Network(buses=list(buses.index), lines=_lines(folder)),
        loads=loads,
        units=[_unit(*row) for row in plants[plants["Unit Type"].isin(_THERMAL)].iterrows()],
        renewables=farms + others,
        contracts=[contract for load in largest for contract in paper_contracts(load)],
        scenarios=scenarios,
    )


def _days(path: Path) -> dict[str, np.ndarray]:
    """By column, the hourly means of each day."""
    frame = pd.read_csv(path).iloc[:, 4:]
    return {name: frame[name].to_numpy(float).reshape(366, 24, -1).mean(axis=2) for name in frame}


def _lines(folder: Path) -> list[Line]:
    return [
        Line(
            id=row["UID"],
            from_bus=row["From Bus"],
            to_bus=row["To Bus"],
            reactance_pu=row["X"] * (row["Tr Ratio"] or 1),
            capacity_mw=row["Cont Rating"],
            emergency_mw=row["STE Rating"],
        )
        for _, row in pd.read_csv(folder / "branch.csv").iterrows()
    ]


def _unit(name: str, row: pd.Series) -> Unit:
    fuel, least, most = row["Fuel Price $/MMBTU"], row["PMin MW"], row["PMax MW"]
    prices = np.maximum.accumulate(
        [row[f"HR_incr_{k}"] * fuel / 1000 + row["VOM"] for k in (1, 2, 3)]
    )
    ends = [round(row[f"Output_pct_{k}"] * most, 2) for k in (1, 2)] + [most]
    at_minimum = least * (row["HR_avg_0"] * fuel / 1000 + row["VOM"])
    starts = {
        max(row[f"Start Time {heat} Hr"], row["Min Down Time Hr"]): row[f"Start Heat {heat} MBTU"]
        * fuel
        for heat in ("Hot", "Warm", "Cold")
    }
    ramp, is_on = row["Ramp Rate MW/Min"], row["Unit Type"] != "CT" and row["Fuel"] != "Oil"
    return Unit(
        id=name,
        bus=row["Bus ID"],
        min_mw=least,
        steps=[{"max_mw": mw, "price_per_mwh": p} for mw, p in zip(ends, prices, strict=True)],
        no_load_per_hour=at_minimum - prices[0] * least,
        starts=[{"start_after_hours": h, "start_cost": c} for h, c in sorted(starts.items())],
        min_up_hours=row["Min Up Time Hr"],
        min_down_hours=row["Min Down Time Hr"],
        ramp_up_mw_per_hour=60 * ramp,
        ramp_down_mw_per_hour=60 * ramp,
        start_mw=least,
        stop_mw=least,
        must_run=row["Unit Type"] == "NUCLEAR",
        initial_on=is_on,
        initial_mw=least if is_on else None,
        reserve_up_mw=10 * ramp,
        reserve_down_mw=10 * ramp,
        reserve_up_price_per_mwh=prices.mean() / 4,
        reserve_down_price_per_mwh=prices.mean() / 4,
    )


def _wind(
    folder: Path, plants: pd.DataFrame, buses: list[int], at: int, count: int
) -> tuple[list[Renewable], list[Scenario]]:
    forecasts, actuals = _days(folder / "DAY_AHEAD_wind.csv"), _days(folder / "REAL_TIME_wind.csv")
    names = [list(forecasts)[number % len(forecasts)] for number in range(FARMS)]
    error_days = np.random.default_rng(0).permutation(366)[:count]
    farms, available = [], {}
    for number, name in enumerate(names):
        place = buses.index(plants["Bus ID"][name]) + number // len(forecasts) % 3
        share, forecast = 1 / names.count(name), forecasts[name][at]
        errors = (actuals[name] - forecasts[name])[error_days]
        farm = f"{name}_{number + 1}"
        available[farm] = share * (forecast + errors).clip(0, plants["PMax MW"][name])
        most = (share * forecast).round(3).tolist()
        farms.append(Renewable(id=farm, bus=buses[place], min_mw=[0] * 24, max_mw=most))
    return farms, [
        Scenario(
            probability=1 / count,
            available_mw={farm: mw[number].round(3).tolist() for farm, mw in available.items()},
        )
        for number in range(count)
    ]
