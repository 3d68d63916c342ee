"""Coupled zones: a map of one period, and the day's prices and flows."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from flexclear.contracts.coupling.clearing import Result
from flexclear.core.arrays import Floats
from flexclear.core.grid.layout import layout, neighbours_of
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f
from flexclear.dashboard.charts.grid import map_chart, points
from flexclear.dashboard.formats import number

_MOST_LINES, _MOST_LABELS = 7, 20


def tightest_period(result: Result) -> int:
    """That with the most congestion rent, or else with the highest price."""
    rents: dict[int, float] = defaultdict(float)
    for flow in result.flows:
        rents[flow.period] += flow.congestion_rent
    best = max(result.prices, key=lambda p: (rents[p.period], p.price_per_mwh or 0), default=None)
    return best.period if best else 1


def day_charts(result: Result, horizon: Horizon) -> dict[str, Chart]:
    count = horizon.period_count
    prices: dict[str, list[float | None]] = defaultdict(lambda: [None] * count)
    response = [0.0] * count
    for own in result.prices:
        prices[own.zone][own.period - 1] = own.price_per_mwh
        response[own.period - 1] += own.demand_response_mw
    flows = {f"{a} → {b}": mw for (a, b), mw in _net_flows(result, count).items()}
    charts = {"prices": _over_the_day("Prices", "Zone", f.PRICE, prices, horizon)}
    if flows:
        charts["flows"] = _over_the_day("Flows", "Link", f.POWER, flows, horizon)
    if any(response):
        title = "Demand response"
        bars = [f.bars(title, response, f.GREEN)]
        charts["demand_response"] = f.day_chart(title, horizon, f.POWER, bars, height=260)
    return charts


def zone_map(result: Result, period: int, count: int) -> Chart:
    zones = [own for own in result.prices if own.period == period]
    at, flows = {own.zone: n for n, own in enumerate(zones)}, _net_flows(result, count)
    places = layout(neighbours_of(len(at), [(at[a], at[b]) for a, b in flows]))
    full = {
        frozenset((flow.from_zone, flow.to_zone))
        for flow in result.flows
        if flow.period == period and flow.congestion_rent > 0.005
    }
    traces, arrows, labels = [], [], []
    for name, colour, dash, width in (("Link", f.GREY, "dot", 2), ("Full link", f.RED, "solid", 4)):
        pairs = [pair for pair in flows if (frozenset(pair) in full) == (name != "Link")]
        stops = [p for a, b in pairs for p in (places[at[a]], places[at[b]], (np.nan, np.nan))]
        x, y = np.reshape(stops, (-1, 2)).T.tolist()
        style = {"color": colour, "dash": dash, "width": width}
        traces.append(f.line(name, y, colour, x=x, line=style, hoverinfo="skip"))
    for pair, series in flows.items():
        if mw := round(series[period - 1] or 0, 3):
            start, end = pair if mw > 0 else pair[::-1]
            origin, way = places[at[start]], places[at[end]] - places[at[start]]
            size = f"{abs(mw):,.{0 if abs(mw) >= 100 else 1}f} MW"
            arrows.append((origin + 0.75 * way, way, f.label(f"{start} → {end}: {size}")))
            labels.append(_label(size, origin + 0.42 * way, font={"size": 10}))
    angles = [float(np.degrees(np.arctan2(*way))) for _, way, _ in arrows]
    heads = {"symbol": "arrow", "angle": angles, "size": 14, "color": f.INK}
    traces.append(_markers([own[0] for own in arrows], [own[2] for own in arrows], heads))
    is_labelled = len(zones) <= _MOST_LABELS
    texts = [
        f"{name}<br>{number(own.price_per_mwh) or 'no price'}"
        for name, own in zip(f.short_labels([*at]), zones, strict=True)
    ]
    known = [own.price_per_mwh for own in result.prices if own.price_per_mwh is not None]
    circles = {
        "size": 58 if len(zones) <= _MOST_LINES else 52 if is_labelled else 14,
        "color": [own.price_per_mwh for own in zones],
        "colorscale": "Cividis",
        "cmin": min(known, default=0),
        "cmax": max(known, default=1),
        "colorbar": f.colour_bar(f.PRICE),
    }
    traces.append(_markers([*places], texts, circles))
    labels += [_label(text, place) for text, place in zip(texts, places, strict=True)]
    height = 480 if len(zones) <= _MOST_LINES else 820
    title = "Prices per MWh, and flows"
    return map_chart(title, traces, annotations=labels * is_labelled, height=height)


def _markers(places: list[Floats], texts: list[str], marker: Mapping[str, object]) -> f.Trace:
    x, y = np.reshape(places, (-1, 2)).T.tolist()
    return points(x, y, texts, marker)


def _label(text: str, place: Floats, **look: object) -> dict[str, object]:
    x, y = place.tolist()
    return {"text": text, "x": x, "y": y, "showarrow": False, "bgcolor": "#ffffffe0"} | look


def _net_flows(result: Result, count: int) -> dict[tuple[str, str], list[float | None]]:
    """For each pair of zones, in the direction in which more flows over the day."""
    net: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0] * count)
    for flow in result.flows:
        first, second = sorted((flow.from_zone, flow.to_zone))
        net[first, second][flow.period - 1] += flow.mw if first == flow.from_zone else -flow.mw
    return {
        (a, b) if sum(mw) >= 0 else (b, a): [own if sum(mw) >= 0 else -own for own in mw]
        for (a, b), mw in net.items()
    }


def _over_the_day(
    title: str, kind: str, unit: str, series: dict[str, list[float | None]], horizon: Horizon
) -> Chart:
    if len(series) > _MOST_LINES:
        return f.heat_map(title, horizon, (kind, [*series]), [*series.values()], unit)
    return f.day_chart(title, horizon, unit, f.lines(series), showlegend=True)
