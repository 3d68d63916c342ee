"""The case study of market coupling on 15 zones, through the real engines."""

import time
from datetime import date
from pathlib import Path

import numpy as np

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.contracts.coupling.market import Link, ResponseOffer, Slack, Zone, ZoneForecast
from flexclear.contracts.scenarios import NewSet, SeriesFormat
from flexclear.core.arrays import Floats
from flexclear.core.errors import InputError
from flexclear.core.files.disk import read_file
from flexclear.core.progress import Progress, silent
from flexclear.core.series.reader import read_series
from flexclear.core.time import Horizon
from flexclear.coupling.engine.case import CouplingCase, ZonalOrders
from flexclear.coupling.engine.clearing import clear
from flexclear.coupling.engine.instance.tables import scenarios_of
from flexclear.scenarios.engine.sampling.draws import draw_set
from flexclear.scenarios.engine.sampling.laws import site_laws
from flexclear.scenarios.engine.sampling.reduction import reduce_set
from flexclear.studies import pages
from flexclear.studies.report import Figure, Finding, Listing, Report

HORIZON = Horizon(day=date(2009, 1, 2), timezone="Europe/Madrid")
# The 15-bus radial system, with MW for its kW: each zone's feeding zone, and its peak load.
_RADIAL = {
    2: (1, 44.1), 3: (2, 70), 4: (3, 140), 5: (4, 44.1), 6: (2, 140), 7: (6, 140), 8: (6, 70),
    9: (2, 70), 10: (9, 44.1), 11: (3, 140), 12: (11, 70), 13: (12, 44.1), 14: (4, 70),
    15: (4, 140),
}  # fmt: skip
_MVAR_PER_MW = 1.0202
POTENTIAL, INSIDE, OUTSIDE = 0.2, 0.1, 0.045  # of a zone's load
FLAT_PRICES = ({3: 40.0, 5: 40.0}, {3: 40.0, 5: 35.0})  # Table I
# The paper prints none of the following, but for the numbers and sizes of the plants.
_EXPORTERS = {4: 48.0, 7: 51.0, 11: 54.0, 14: 58.0}  # their prices
_EXPORT_MW, _LINK_MW, _FARM_MW = 690 / 4, 2300.0, 100.0
_SOURCES = {"wind": (8, 13), "pv": (10, 15)}
_HOURS = np.arange(24) + 0.5


def run(prices: Path | None = None, progress: Progress = silent) -> Report:
    market = _read(prices) if prices else stand_in_prices()
    progress("drawing scenarios", 0.0)
    system = fifteen_zones(market)
    results, seconds = [], []
    following = (market + market.mean()) / 2
    for number, asked in enumerate([*FLAT_PRICES, {3: following, 5: following}], start=1):
        progress(f"case {number}", number / 4)
        case = with_response(system, asked)
        started = time.perf_counter()
        results.append(clear(case))
        seconds.append(time.perf_counter() - started)
    used = [_response_mw(result) for result in results]
    is_peak = market > market.mean()
    findings = [
        Finding(name=f"Case {number}: {name}", ours=round(value, 2))
        for number, (result, mw) in enumerate(zip(results, used, strict=True), start=1)
        for name, value in (
            ("cost", result.cost),
            ("MWh of DR", mw.sum()),
            ("MWh of DR off the peak", mw[~is_peak].sum()),
            ("MWh of DR for other zones", sum(fill.outside_mw for fill in result.response_fills)),
        )
    ]
    note = "CPLEX's solve alone. Ours includes building the model, the flows and verification."
    hours = zip(market.tolist(), results[0].slack, *(mw.tolist() for mw in used), strict=True)
    return Report(
        source="Talari et al. (2019): demand response between 15 coupled zones",
        stand_ins=f"Stand-ins: {'' if prices else 'made-up market prices, '}the load's shape, the "
        "exporters' prices, wind, sun and the price of reserve. In case 3, DR costs halfway "
        "between the hour's price and the day's mean.",
        figures=[
            Figure(
                name="Seconds for one case",
                published=1.52,
                ours=round(min(seconds), 2),
                note=note,
                source="the case study's text",
            )
        ],
        findings=findings,
        sections=lambda: pages.coupling_sections(results[-1], HORIZON, "Case 3"),
        tables=[
            Listing(
                title="Hours",
                columns=[
                    "Hour",
                    "Price",
                    "Slack MW",
                    "Reserve MW",
                    "DR case 1",
                    "Case 2",
                    "Case 3",
                ],
                rows=[
                    [slack.period, price, slack.mw, slack.reserve_mw, *mw]
                    for price, slack, *mw in hours
                ],
            )
        ],
    )


def stand_in_prices() -> Floats:
    return (50 - 12 * _bump(4, 2.5) + 5 * _bump(12, 3) + 22 * _bump(19.5, 1.7)).round(2)


def fifteen_zones(market: Floats) -> CouplingCase:
    """Build the paper's 15 zones without demand response. Zone 1 is the slack."""
    request = _weather()
    drawn = draw_set(request, site_laws(request, {}))
    forecasts = dict(zip(drawn.sites, drawn.values.mean(axis=0).round(3).tolist(), strict=True))
    shape = 0.75 - 0.2 * _bump(4, 3) + 0.1 * _bump(12, 3) + 0.25 * _bump(19.5, 2)
    names = [str(zone) for zone in (1, *_RADIAL)]
    periods = range(1, 25)
    return CouplingCase(
        horizon=HORIZON,
        price_floor_per_mwh=-500,
        price_cap_per_mwh=3000,
        zones=[Zone(name=name, dr_potential_share=POTENTIAL) for name in names],
        slack=Slack(
            zone="1",
            price_per_mwh=market.tolist(),
            reserve_price_per_mwh=(0.15 * abs(market)).tolist(),
        ),
        reactive=True,
        links=[
            Link(from_zone=str(start), to_zone=str(end), capacity_mw=_LINK_MW)
            for zone, (feeder, _) in _RADIAL.items()
            for start, end in ((zone, feeder), (feeder, zone))
        ],
        orders=ZonalOrders.of_rows(
            [
                (
                    f"{zone}/{period}",
                    str(zone),
                    "sell",
                    period,
                    _EXPORT_MW,
                    price,
                    *[None] * 5,
                    str(zone),
                )
                for zone, price in _EXPORTERS.items()
                for period in periods
            ]
        ),
        forecasts=[
            ZoneForecast(
                zone=str(zone),
                period=period,
                demand_mw=(mw := round(peak * shape[period - 1], 3)),
                demand_mvar=_MVAR_PER_MW * mw,
                **{
                    f"{source}_mw": forecasts[f"{zone}/{source}"][period - 1]
                    for source in _SOURCES
                    if zone in _SOURCES[source]
                },
            )
            for zone, (_, peak) in _RADIAL.items()
            for period in periods
        ],
        scenarios=scenarios_of(reduce_set(drawn, 10)[0], names),
    )


def with_response(
    system: CouplingCase, prices: dict[int, float] | dict[int, Floats]
) -> CouplingCase:
    offers = [
        ResponseOffer(
            id=f"DRA-{row.zone}/{row.period}",
            participant=f"DRA-{row.zone}",
            zone=row.zone,
            period=row.period,
            quantity_mw=POTENTIAL * row.demand_mw,
            price_per_mwh=np.broadcast_to(prices[int(row.zone)], 24)[row.period - 1],
            inside_share=INSIDE / POTENTIAL,
            outside_share=OUTSIDE / POTENTIAL,
        )
        for row in system.forecasts
        if int(row.zone) in prices
    ]
    return system.model_copy(update={"demand_response": offers})


def _weather() -> NewSet:
    """Describe the scenarios to draw. As in the paper, all zones have the same wind and sun."""
    sun = (450 * _bump(13, 2.2) * (abs(_HOURS - 13) < 5)).round(1)
    laws: dict[str, dict[str, object]] = {
        "wind": {"turbine": {"rated_mw": _FARM_MW}, "mean_m_per_s": {"values": [7.5]}},
        "pv": {
            "panel": {"rated_mw": _FARM_MW},
            "mean_w_per_m2": {"values": sun.tolist()},
            "variance": {"values": ((0.3 * sun) ** 2).tolist()},
        },
    }
    sites = [
        {"kind": kind, "name": f"{zone}/{kind}", **laws[kind]}
        for kind, zones in _SOURCES.items()
        for zone in zones
    ]
    return NewSet.model_validate({"horizon": HORIZON, "sites": sites, "site_correlation": 1})


def _read(path: Path) -> Floats:
    """Read 24 hourly prices from the file's first series."""
    series = read_file(path, lambda content: read_series(content, SeriesFormat(column="1"))).series
    if len(series.values) != 24 or not np.isfinite(series.values).all():
        raise InputError(f"{path.name} should hold 24 hourly prices, without a gap")
    return series.values


def _bump(hour: float, width: float) -> Floats:
    return np.exp(-(((_HOURS - hour) / width) ** 2) / 2)


def _response_mw(result: FullResult) -> Floats:
    mw = np.reshape([cell.demand_response_mw for cell in result.prices], (-1, 24))
    return np.asarray(mw.sum(axis=0))
