"""The case study of the demand response exchange, through the real engines."""

import json
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.contracts.drx.advice import Seller, SimulationRequest
from flexclear.contracts.drx.clearing import FullResult, Rules
from flexclear.contracts.scenarios import Backtest, NewBacktest, SeriesFormat, SeriesKind
from flexclear.core.errors import InputError
from flexclear.core.files.disk import read_file
from flexclear.core.progress import Progress, silent
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import Series, instant
from flexclear.core.time import Horizon
from flexclear.drx.engine.advice.buyer import demand_curves
from flexclear.drx.engine.advice.simulation import simulate
from flexclear.drx.engine.case import ExchangeCase, read_orders
from flexclear.drx.engine.clearing import clear
from flexclear.scenarios.engine.forecasting.forecast import backtest, forecast
from flexclear.scenarios.engine.forecasting.history import prepare
from flexclear.scenarios.engine.units import in_unit_of
from flexclear.studies import pages
from flexclear.studies.report import Figure, Finding, Listing, Report

THETA = (0.9, 0.85, 0.78, 0.38, 0.2)  # Table 1
REQUIRED_SHARE = 0.2
# The paper prints none of the following.
SELLERS = [
    Seller(a=a, bm=bm, capacity_mw=60)
    for a, bm in ((1, 10), (1.5, 12), (2, 15), (2.5, 20), (3, 25))
]
BUYERS = {"retailer": 0.5, "tso": 0.3, "distributor": 0.2}  # shares of the load
PEAK_MW = 500.0

_DAY = Horizon(day="2002-02-20", timezone="Europe/Madrid")
_SETTLED = (27.2194, 23.0198, 22.7476, 25.5084, 29.0157, 59.9362)  # each seller's b, and the price
_OTHER_SERIES = "The paper's series are not published."


def run(
    load: Path | None = None, prices: Path | None = None, progress: Progress = silent
) -> Report:
    """Run the study. With files, its day is the last one that both cover whole."""
    if (load is None) != (prices is None):
        raise InputError("give both --load and --prices, or neither")
    series = (
        {"load": _read(load, "load"), "price": _read(prices, "price")}
        if load and prices
        else _stand_ins()
    )
    last = instant(
        min(int(past.edges[1:][np.isfinite(past.values)][-1]) for past in series.values())
    )
    day = _DAY.model_copy(
        update={"day": last.astimezone(ZoneInfo(_DAY.timezone)).date() - timedelta(1)}
    )
    progress("forecasting", 0.0)
    load_mw, load_errors = _forecast(series["load"], "load", day)
    price, price_errors = _forecast(series["price"], "price", day)
    load_mw = [mw * PEAK_MW / max(load_mw) for mw in load_mw]
    progress("clearing", 0.7)
    result = clear(_auction(day, load_mw, price))
    game = simulate(SimulationRequest(sellers=SELLERS, required_mw=100))
    figures = [
        Figure(
            name=f"Daily {name} error {equation}, %",
            published=published,
            ours=round(100 * error, 2),
            note=_OTHER_SERIES,
            source="section 5",
        )
        for name, equation, published, error in (
            ("price", "(10)", 9.7, price_errors.daily_error),
            ("load", "(11)", 1.4, load_errors.daily_error),
        )
        if error is not None  # it divides by the actual value
    ]
    settled = {f"b of {seller.name}": seller.b for seller in game.sellers}
    settled["price"] = game.price_per_mwh
    figures += [
        Figure(
            name=f"Settled {name}",
            published=reference,
            ours=round(ours, 4),
            origin="worked_out",
            source="(8) and (9), for the stand-in costs and 100 MW",
        )
        for (name, ours), reference in zip(settled.items(), _SETTLED, strict=True)
    ]
    findings = {
        "Rounds until the sellers settle": game.rounds,
        "Mark-up of the settled price": game.markup_per_mwh,
        "Price forecast: MAE": price_errors.mae,
        "Price forecast: MAE relative to naive": price_errors.relative_mae,
        "Load forecast: MAE, in the series' MW": load_errors.mae,
        "Load forecast: MAE relative to naive": load_errors.relative_mae,
        "Traded DR, MWh": sum(period.volume_mw for period in result.periods),
        "Total benefit": result.welfare,
    }
    origin = f"Your series stand in, for {day.day}" if load else "Seeded synthetic series stand in"
    return Report(
        source="Arasteh and others, Bidding Strategy in Demand Response Exchange Market (2013)",
        stand_ins=f"{origin}, with the load scaled to a peak of {PEAK_MW:g} MW. "
        "The sellers' costs and the buyers' shares are made up.",
        figures=figures,
        findings=[
            Finding(name=name, ours=round(ours, 3))
            for name, ours in findings.items()
            if ours is not None
        ],
        tables=[_hours(result, load_mw, price)],
        sections=lambda: pages.drx_sections(result, day),
    )


def _read(path: Path, kind: SeriesKind) -> Series:
    file = read_file(path, lambda content: read_series(content, SeriesFormat()))
    return in_unit_of(kind, file.series, file.unit)[0]


def _stand_ins() -> dict[str, Series]:
    """Make up eight weeks of load and prices, with two daily peaks and quieter weekends."""
    random, hours = np.random.default_rng(0), np.arange(-56 * 24, 24)
    peaks = sum(
        height * np.exp(-(((hours % 24 - at) / width) ** 2))
        for height, at, width in ((0.25, 11.5, 4), (0.33, 19.5, 3))
    )
    shape = (0.65 + peaks) * np.where((hours // 24 + _DAY.day.weekday()) % 7 >= 5, 0.93, 1)
    noise = [
        np.convolve(random.normal(size=len(hours)), 0.85 ** np.arange(24))[: len(hours)]
        for _ in range(2)
    ]
    edges = int(_DAY.start.timestamp()) + 3600 * np.append(hours, 24)
    load = shape * (1 + 0.006 * noise[0])
    return {
        "load": Series(edges, PEAK_MW * load),
        "price": Series(edges, 75 * load**2.5 * np.exp(0.05 * noise[1])),
    }


def _forecast(series: Series, kind: str, day: Horizon) -> tuple[list[float], Backtest]:
    request = NewBacktest(series_id=kind, horizon=day, method="sarima", days=1)
    history = prepare(request, {kind: series}, days=1, is_price=kind == "price")
    values = [point.value for point in forecast(request, history, "").points]
    return values, backtest(request, history, "")


def _auction(day: Horizon, load_mw: list[float], prices: list[float]) -> ExchangeCase:
    rules = Rules(horizon=day, price_floor_per_mwh=-500, price_cap_per_mwh=3000)
    orders = [
        curve.model_dump() | {"id": f"{buyer} {curve.id}", "participant": buyer}
        for buyer, share in BUYERS.items()
        for curve in demand_curves([share * mw for mw in load_mw], prices, rules)
    ]
    table = json.dumps([*orders, *_offers(load_mw)]).encode()
    return ExchangeCase(**dict(rules), orders=read_orders(table, rules))


def _offers(load_mw: list[float]) -> Iterator[dict[str, object]]:
    """Yield each hour's offers, at the price `b` that the sellers settle on for the DR needed."""
    for period, mw in enumerate(load_mw, start=1):
        game = simulate(SimulationRequest(sellers=SELLERS, required_mw=REQUIRED_SHARE * mw))
        for seller, settled, theta in zip(SELLERS, game.sellers, THETA, strict=True):
            yield {
                "id": f"{settled.name} {period}",
                "participant": settled.name,
                "period": period,
                "side": "sell",
                "a": seller.a,
                "b": settled.b,
                "theta": theta,
                "quantity_mw": seller.capacity_mw,
            }


def _hours(result: FullResult, load_mw: list[float], prices: list[float]) -> Listing:
    fills = {fill.order: fill.mw for fill in result.fills}
    numbers = range(1, len(SELLERS) + 1)
    rows = [
        [
            *(hour.period, mw, price, hour.volume_mw),
            *(fills[f"seller {number} {hour.period}"] for number in numbers),
            hour.price_per_mwh,
            hour.buyer_surplus + hour.seller_surplus,
        ]
        for hour, mw, price in zip(result.periods, load_mw, prices, strict=True)
    ]
    sellers = [f"Seller {number}" for number in numbers]
    return Listing(
        title="By hour, as in Figures 5, 6 and 8 to 10",
        columns=["Hour", "Load MW", "Energy price", "Traded MW", *sellers, "DR price", "Benefit"],
        rows=[[value and round(value, 2) for value in row] for row in rows],
    )
