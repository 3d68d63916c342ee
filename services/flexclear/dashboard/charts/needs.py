"""When in the year a constraint needs flexibility, and for how long."""

from flexclear.contracts.flex.need_scans import Constraint
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts.figure import BLUE, axis, chart, colour_bar, named_axis

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HOURS = [f"{hour:02}:00" for hour in range(24)]


def calendar(constraint: Constraint) -> Chart:
    peaks = {(cell.month, cell.hour): cell.peak_mw for cell in constraint.hour_peaks}
    trace = {
        "type": "heatmap",
        "z": [[peaks.get((month, hour)) for hour in range(24)] for month in range(1, 13)],
        "text": [[f"{month}, {hour}" for hour in _HOURS] for month in _MONTHS],
        "zmin": 0,
        "zmax": constraint.peak_mw,
        "colorscale": "Cividis",
        "reversescale": True,
        "colorbar": colour_bar("Peak need (MW)"),
        "hovertemplate": "%{text}: %{z:,.3f} MW<extra></extra>",
        "hoverongaps": False,
    }
    x = named_axis("Local time", _HOURS, every=4, range=[-0.5, 23.5])
    y = named_axis("", _MONTHS, range=[11.5, -0.5])
    return chart("Need by month and hour", [trace], x, y, hovermode="closest")


def duration(constraint: Constraint) -> Chart:
    """Add up the windows' duration curves, in which each period counts at the top of its slice."""
    slices = []
    for curve in (window.duration_curve for window in constraint.windows):
        hours_above = [*(level.hours for level in curve[1:]), 0.0]
        slices += [(at.mw, at.hours - above) for at, above in zip(curve, hours_above, strict=False)]
    hours, mw = [0.0], []
    for level_mw, level_hours in sorted(slices, reverse=True):
        hours.append(hours[-1] + level_hours)
        mw.append(level_mw)
    trace = {
        "type": "scatter",
        "mode": "lines",
        "name": "At most (MW)",
        "x": hours,
        "y": [*mw, 0.0],
        "line": {"color": BLUE, "width": 2, "shape": "hv"},
        "fill": "tozeroy",
    }
    x, y = axis("Hours", rangemode="tozero"), axis("Need (MW)", rangemode="tozero")
    return chart("Duration of the need, in the windows' levels", [trace], x, y)
