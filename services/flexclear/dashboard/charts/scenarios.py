"""Scenario sets, forecasts and series."""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.scenarios import Fan, Forecast, Point, SetSummary
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f
from flexclear.dashboard.formats import percent

_MOST_BANDS = 3


def fan_chart(fan: Fan, summary: SetSummary) -> Chart:
    """Chart a site's quantiles and scenarios. The likelier a scenario, the thicker its line."""
    traces = _bands(fan.levels, fan.quantiles)
    likeliest = fan.scenarios[0].probability
    median = fan.quantiles[len(fan.levels) // 2]
    traces.append(f.line("Median", median, f.INK, line={"color": f.INK, "dash": "dash"}))
    is_whole = len(fan.scenarios) == summary.count
    kind = "Kept scenarios" if summary.reduction else "Scenarios"
    for at, scenario in enumerate(fan.scenarios):
        width = 0.6 + 1.6 * scenario.probability / likeliest if is_whole else 0.7
        about = f"scenario {scenario.scenario} ({percent(scenario.probability)})"
        look = {"line": {"color": f.RED, "width": width}, "showlegend": not at, "legendgroup": "s"}
        name = kind if is_whole else f"{len(fan.scenarios)} of the {kind.lower()}"
        hover = f"%{{y}}<extra>{about}</extra>"
        traces.append(f.line(name, scenario.values, f.RED, hovertemplate=hover, **look))
    layout = {"wide": True, "height": 420, "hovermode": "closest"}
    return f.day_chart(fan.site, summary.horizon, summary.unit, traces, **layout)


def forecast_chart(forecast: Forecast, actual: f.Values) -> Chart:
    quantiles = np.transpose([point.quantiles for point in forecast.points]).tolist()
    values = [point.value for point in forecast.points]
    traces = [
        *_bands(forecast.levels, quantiles),
        f.line("Forecast", values, f.BLUE, line={"color": f.BLUE}),
    ]
    if any(value is not None for value in actual):
        traces.append(f.line("Actual", actual, f.RED, mode="markers", marker={"color": f.RED}))
    title = "Forecast against actual"
    return f.day_chart(title, forecast.horizon, forecast.unit, traces, wide=True, height=400)


def series_chart(title: str, points: Sequence[Point], unit: str) -> Chart:
    starts = [f"{point.start:%Y-%m-%d %H:%M}" for point in points]
    style = {"color": f.BLUE, "width": 1.2}
    trace = f.line("", [point.value for point in points], f.BLUE, x=starts, line=style)
    x = f.axis("Time in UTC", type="date", hoverformat="%Y-%m-%d %H:%M")
    return f.chart(title, [trace], x, f.axis(unit), wide=True)


def _bands(levels: Sequence[float], quantiles: Sequence[f.Values]) -> list[f.Trace]:
    """Shade the bands between pairs of quantiles, from the outermost pair inwards."""
    pairs = len(levels) // 2
    traces = []
    for at in range(0, pairs, 1 + (pairs - 1) // _MOST_BANDS or 1):
        name = f"{100 * levels[at]:g} to {100 * levels[-1 - at]:g} %"
        opacity = 0.12 + 0.2 * at / pairs
        traces += f.band(name, quantiles[at], quantiles[-1 - at], opacity)
    return traces
