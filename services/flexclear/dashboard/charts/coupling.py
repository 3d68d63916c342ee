"""Coupled zones: a map of one period, and the day's prices and flows."""

from collections import defaultdict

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
    """Return the period with the most congestion rent, or else with the highest price."""
    rents: dict[int, float] = defaultdict(float)
    for flow in result.flows:
        rents[flow.period] += flow.congestion_rent
    best = max(
        result.prices, key=lambda cell: (rents[cell.period], cell.price_per_mwh or 0), default=None
    )
    return best.period if best else 1


def day_charts(result: Result, horizon: Horizon) -> dict[str, Chart]:
    count = horizon.period_count
    prices: dict[str, list[float | None]] = defaultdict(lambda: [None] * count)
    response = [0.0] * count
    for cell in result.prices:
        prices[cell.zone][cell.period - 1] = cell.price_per_mwh
        response[cell.period - 1] += cell.demand_response_mw
    flows = {f"{start} → {end}": mw for (start, end), mw in _net_flows(result, count).items()}
    charts = {"prices": _over_the_day("Prices", "Zone", f.PRICE, prices, horizon)}
    if flows:
        charts["flows"] = _over_the_day("Flows", "Link", f.POWER, flows, horizon)
    if any(response):
        title = "Demand response"
        bars = [f.bars(title, response, f.GREEN)]
        charts["demand_response"] = f.day_chart(title, horizon, f.POWER, bars, height=260)
    return charts


def zone_map(result: Result, period: int, count: int) -> Chart:
    zones = [cell for cell in result.prices if cell.period == period]
    at = {cell.zone: number for number, cell in enumerate(zones)}
    flows = _net_flows(result, count)
    places = layout(neighbours_of(len(at), [(at[start], at[end]) for start, end in flows]))
    full = {
        frozenset((flow.from_zone, flow.to_zone))
        for flow in result.flows
        if flow.period == period and flow.congestion_rent > 0.005
    }
    traces, arrows, labels = [], [], []
    for name, colour, dash, width in (("Link", f.GREY, "dot", 2), ("Full link", f.RED, "solid", 4)):
        pairs = [pair for pair in flows if (frozenset(pair) in full) == (name != "Link")]
        stops = [[places[at[start]], places[at[end]], (np.nan, np.nan)] for start, end in pairs]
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
    traces.append(points([arrow[0] for arrow in arrows], [arrow[2] for arrow in arrows], heads))
    is_labelled = len(zones) <= _MOST_LABELS
    texts = [
        f"{f.short_label(cell.zone)}<br>{number(cell.price_per_mwh) or 'no price'}"
        for cell in zones
    ]
    known = [cell.price_per_mwh for cell in result.prices if cell.price_per_mwh is not None]
    circles = {
        "size": 58 if len(zones) <= _MOST_LINES else 52 if is_labelled else 14,
        "color": [cell.price_per_mwh for cell in zones],
        "colorscale": "Cividis",
        "cmin": min(known, default=0),
        "cmax": max(known, default=1),
        "colorbar": f.colour_bar(f.PRICE),
    }
    traces.append(points([*places], texts, circles))
    labels += [_label(text, place) for text, place in zip(texts, places, strict=True)]
    height = 480 if len(zones) <= _MOST_LINES else 820
    title = "Prices per MWh, and flows"
    return map_chart(title, traces, annotations=labels * is_labelled, height=height)


def _label(text: str, place: Floats, **look: object) -> dict[str, object]:
    x, y = place.tolist()
    return {"text": text, "x": x, "y": y, "showarrow": False, "bgcolor": "#ffffffe0"} | look


def _net_flows(result: Result, count: int) -> dict[tuple[str, str], list[float | None]]:
    """Net the flows between each pair of zones, in the direction that has more over the day."""
    net: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0] * count)
    for flow in result.flows:
        first, second = sorted((flow.from_zone, flow.to_zone))
        net[first, second][flow.period - 1] += flow.mw if first == flow.from_zone else -flow.mw
    return dict(
        (pair, list(mw)) if sum(mw) >= 0 else ((pair[1], pair[0]), [-flow for flow in mw])
        for pair, mw in net.items()
    )


def _over_the_day(
    title: str, kind: str, unit: str, series: dict[str, list[float | None]], horizon: Horizon
) -> Chart:
    if len(series) > _MOST_LINES:
        return f.heat_map(title, horizon, (kind, [*series]), [*series.values()], unit)
    return f.day_chart(title, horizon, unit, f.lines(series), showlegend=True)
