"""The look that all charts share."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.formats import clock

Trace = dict[str, Any]
Values = Sequence[float | None]
Periods = Horizon | int
"""A chart runs over a day, or over a number of periods that have no clock times."""

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, YELLOW, INK, GREY = "#56b4e9", "#d55e00", "#f0e442", "#1b2733", "#9aa7b3"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, INK)
DASHES = ("solid", "dash", "dot", "dashdot")
PRICE, POWER = "Price per MWh", "Power (MW)"

_ABOVE: dict[str, object] = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
_LONGEST_LABEL = 28
_TITLE_PIXELS, _TOOLBAR_PIXELS = 100, 36


def label(text: str) -> str:
    """Escape a text, since plotly reads tags and entities in every string that it shows."""
    return escape(text, quote=False)


def short_label(name: str) -> str:
    """Shorten a name for an axis or a legend. A name that is cut keeps both its ends."""
    half = _LONGEST_LABEL // 2
    return label(name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half:]}")


def axis(title: str, **more: object) -> dict[str, object]:
    look = {
        "gridcolor": "#e8ecf0",
        "zerolinecolor": "#b9c4ce",
        "automargin": True,
        "ticklabelstandoff": 4,
    }
    named = {"title": {"text": label(title), "standoff": 8}}
    return named | look | {"fixedrange": True, "hoverformat": ",.5~r"} | more


def named_axis(
    title: str, names: Sequence[str], every: int = 1, **more: object
) -> dict[str, object]:
    """Make an axis of positions in `names`, so that plotly reads no name as a number or a date."""
    ticks = {
        "tickvals": list(range(0, len(names), every)),
        "ticktext": [*map(short_label, names[::every])],
    }
    return axis(title, **ticks, showgrid=False, zeroline=False, **more)


def period_labels(periods: Periods) -> list[str]:
    return clock(periods) if isinstance(periods, Horizon) else [*map(str, range(1, periods + 1))]


def time_axis(periods: Periods) -> dict[str, object]:
    starts = period_labels(periods)
    if isinstance(periods, Horizon):
        title, step = f"Time in {periods.timezone}", 4 * 60 // periods.period_minutes
    else:
        title, step = "Period", 1 + periods // 12
    ticks = {"tickmode": "linear", "tick0": 0, "dtick": step}
    order = {"type": "category", "categoryorder": "array", "categoryarray": starts}
    return axis(title, **ticks, **order, range=[-0.5, len(starts) - 0.5], showgrid=False)


def colour_bar(title: str) -> dict[str, object]:
    """Place a colour bar above the chart, which leaves the chart the whole width of a phone."""
    place = _ABOVE | {"xanchor": "left", "lenmode": "pixels", "len": 180}
    return place | {"title": {"text": label(title), "side": "top"}, "thickness": 8}


def chart(
    title: str,
    traces: Sequence[Trace],
    x: Mapping[str, object],
    y: Mapping[str, object],
    wide: bool = False,
    **layout: object,
) -> Chart:
    look = {
        "height": 340,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 10, "r": 10, "t": 12, "b": 10},
        "legend": _ABOVE | {"traceorder": "normal"},
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "barmode": "relative",
        "dragmode": False,
    }
    return Chart(title, {"data": traces, "layout": look | {"xaxis": x, "yaxis": y} | layout}, wide)


def standalone(chart: Chart) -> dict[str, Any]:
    """Return a figure for use outside a page: it carries its title, and can be zoomed."""
    text = json.dumps(chart.figure)
    figure: dict[str, Any] = json.loads(text)
    layout = figure["layout"]
    layout["margin"] |= {"t": _TITLE_PIXELS, "r": _TOOLBAR_PIXELS}
    layout["height"] += _TITLE_PIXELS
    place = {} if '"colorbar"' in text else {"y": 0.95}  # plotly lifts it over a colour bar itself
    layout["title"] = {"text": label(chart.title), "x": 0.01} | place
    layout |= {"template": "none", "modebar": {"orientation": "v"}}
    layout["dragmode"] = layout["dragmode"] or "zoom"
    for name in layout.keys() & {"xaxis", "yaxis", "yaxis2"}:
        layout[name].pop("fixedrange", None)
    for trace in figure["data"]:
        is_steps = trace.get("line", {}).get("shape") == "hvh"
        if is_steps and (len(trace["y"]) == 1 or None in trace["y"]):
            trace["mode"] = "lines+markers"  # a value without a neighbour draws no line
    return figure


def column(rows: Iterable[object], field: str) -> list[Any]:
    return [getattr(row, field) for row in rows]


def day_chart(
    title: str, periods: Periods, unit: str, traces: Sequence[Trace], **layout: Any
) -> Chart:
    """Chart traces that have a value for each period."""
    starts = period_labels(periods)
    over_time = [{"x": starts} | trace for trace in traces]
    return chart(title, over_time, time_axis(periods), layout.pop("y", axis(unit)), **layout)


def line(name: str, y: Values, colour: str, dash: str = "solid", /, **more: object) -> Trace:
    """Draw a line in steps, since each value holds for its whole period."""
    style = {"color": colour, "dash": dash, "width": 2, "shape": "hvh"}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": short_label(name),
        "y": y,
        "line": style,
    } | more


def threshold(name: str, value: float, count: int, dash: str = "dash", /, **more: object) -> Trace:
    style = {"color": INK, "dash": dash, "width": 1}
    return line(name, [value] * count, INK, line=style, hoverinfo="skip", **more)


def bars(name: str, y: Values, colour: str, pattern: str = "", /, **more: object) -> Trace:
    hatching = {"shape": pattern, "fillmode": "overlay", "fgcolor": "#fff", "size": 6}
    marker = {"color": colour, "pattern": hatching}
    return {"type": "bar", "name": short_label(name), "y": y, "marker": marker} | more


def lines(series: Mapping[str, Values]) -> list[Trace]:
    """Draw lines that differ in both colour and dashes. Yellow is too faint for a line."""
    colours = [colour for colour in COLOURS if colour != YELLOW]
    return [
        line(name, values, colours[at % len(colours)], DASHES[at % len(DASHES)])
        for at, (name, values) in enumerate(series.items())
    ]


def band(name: str, low: Values, high: Values, opacity: float) -> list[Trace]:
    edge = {"line": {"width": 0}, "legendgroup": name}
    fill = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{opacity})"}
    return [line(name, low, BLUE, **edge, showlegend=False), line(name, high, BLUE, **edge, **fill)]


def heat_map(
    title: str,
    periods: Periods,
    rows: tuple[str, Sequence[str]],
    values: Sequence[Values],
    unit: str,
    **look: object,
) -> Chart:
    """Chart values by row and period. `rows` has the title of the rows' axis, and their names."""
    kind, names = rows
    trace = {
        "type": "heatmap",
        "z": values,
        "colorscale": "Cividis",
        "colorbar": colour_bar(unit),
        "text": [[label(name)] * len(day) for name, day in zip(names, values, strict=True)],
        "hovertemplate": "%{text}, %{x}: %{z:,.2f}<extra></extra>",
        "hoverongaps": False,
    }
    y = named_axis(kind, names, 1 + len(names) // 26, autorange="reversed")
    height = min(560, max(340, 140 + 18 * len(names)))
    return day_chart(title, periods, "", [trace | look], y=y, hovermode="closest", height=height)
