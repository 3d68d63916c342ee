"""The DSO's day: its risk, its worst element, and what was bought."""

from collections.abc import Iterable

from flexclear.contracts.flex.clearing import Cover, ElementDay, FullResult, Purchase
from flexclear.contracts.flex.risk import Risk, Strategy
from flexclear.core.grid.limits import Limits, Violation
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.formats import percent

_ACTIONS = {
    "firm": ("Buy firm", f.BLUE, ""),
    "firm_and_option": ("Buy both", f.GREEN, "x"),
    "option": ("Reserve options", f.ORANGE, "/"),
    "wait": ("Wait", f.GREY, ""),
}
_STAGES = (
    ("before", "Before", f.GREY, ""),
    ("after_firm", "After firm purchases", f.ORANGE, "/"),
    ("remaining", "With options", f.BLUE, ""),
)


def risk_chart(risk: Risk, strategy: Strategy, horizon: Horizon) -> Chart:
    count, traces = horizon.period_count, []
    for action, (name, *look) in _ACTIONS.items():
        percents = {at.period: 100 * at.probability for at in risk.periods if at.action == action}
        if percents:
            traces.append(f.bars(name, [*map(percents.get, range(1, count + 1))], *look))
    if insecure := {at.period for at in risk.periods if at.insecure}:
        marks = [101 if period in insecure else None for period in range(1, count + 1)]
        style = {"mode": "markers", "marker": {"symbol": "triangle-down", "color": f.RED}}
        traces.append(f.line("Congested after a fault", marks, f.RED, **style))
    low, high = strategy.min_probability, strategy.max_probability
    traces += [
        f.threshold(f"Sure above {percent(high, 0)}", 100 * high, count),
        f.threshold(f"Unlikely below {percent(low, 0)}", 100 * low, count, "dot"),
    ]
    y = f.axis("Probability (%)", range=[0, 103])
    return f.day_chart("Probability of congestion", horizon, "", traces, y=y, wide=True)


def day_charts(
    result: Purchase, worst: ElementDay | None, limits: Limits, horizon: Horizon
) -> dict[str, Chart]:
    """Chart the day. `worst` is the loading of the element with the worst overload."""
    charts = {
        "loading": _relief(result, worst, limits, horizon),
        "voltage": _voltage(result, limits, horizon),
    }
    return charts | ({"risk": _remaining_risk(result.cover, horizon)} if result.cover else {})


def grid_maps(
    result: FullResult, grid: GridMap, limits: Limits, period: int
) -> dict[str, list[Chart]]:
    """Map the loadings and the voltages of one period, each before and after the purchase."""
    at, branches = period - 1, result.loadings_percent
    loadings = {(day.element, day.index): (day.before[at], day.after[at]) for day in branches}
    voltages = {bus.index: (bus.before[at], bus.after[at]) for bus in result.voltages_pu}
    return {"loading": grid.loadings(loadings, limits), "voltage": grid.voltages(voltages, limits)}


def worst_day(result: FullResult) -> ElementDay | None:
    """Return the loadings of the element with the worst overload, if any is overloaded."""
    overload = worst_overload(result)
    place = overload and (overload.element, overload.index)
    return next((day for day in result.loadings_percent if (day.element, day.index) == place), None)


def _remaining_risk(cover: Cover, horizon: Horizon) -> Chart:
    risks = {risk.period: risk for risk in cover.risks}
    day = [risks.get(period) for period in range(1, horizon.period_count + 1)]
    traces = []
    for stage, name, *look in _STAGES:
        traces.append(f.bars(name, [100 * getattr(risk, stage, 0) for risk in day], *look))
    y = f.axis("Probability (%)", range=[0, 103])
    return f.day_chart("Probability of congestion", horizon, "", traces, y=y, barmode="overlay")


def intact(violations: Iterable[Violation]) -> list[Violation]:
    """Leave out the violations that it takes a fault to cause."""
    return [violation for violation in violations if violation.contingency is None]


def worst_overload(result: Purchase) -> Violation | None:
    """Return the worst overload of the intact grid, which is the one that the charts show."""
    overloads = [found for found in intact(result.congestions) if found.kind == "overload"]
    return max(overloads, key=lambda overload: overload.size or 0, default=None)


def worst_period(result: Purchase) -> int:
    congestions = intact(result.congestions) or result.congestions
    if worst := worst_overload(result) or next(iter(congestions), None):
        return worst.period
    return max(result.periods, key=lambda summary: summary.max_loading_before_percent or 0).period


def _past_midnight(result: Purchase, horizon: Horizon) -> str:
    """Return what a title adds about the payback that a chart of one day cannot show."""
    last = horizon.period_count
    mw = sum(payback.mw for payback in result.paybacks if payback.period > last)
    return f" ({mw * horizon.period_hours:.3f} MWh of payback follow after midnight)" if mw else ""


def _relief(result: Purchase, worst: ElementDay | None, limits: Limits, horizon: Horizon) -> Chart:
    """Chart the loading before and after the purchase, above the changes of load it buys."""
    count, awards = horizon.period_count, result.activations + result.reservations
    signs = {award.block: -1 if award.direction == "up" else 1 for award in awards}

    def net_load(changes: Iterable[tuple[int, float]]) -> list[float]:
        totals = [0.0] * count
        for period, mw in changes:
            totals[period - 1] += mw
        return totals

    before = worst.before if worst else f.column(result.periods, "max_loading_before_percent")
    after = worst.after if worst else f.column(result.periods, "max_loading_after_percent")
    overload = worst_overload(result) if worst else None
    limit = overload.limit if overload and overload.limit else limits.max_loading_percent
    traces = [
        f.line("Before", before, f.RED, "dot"),
        f.line("After", after, f.BLUE),
        f.threshold("Limit" if worst else "General limit", limit, count),
    ]
    paybacks = [payback for payback in result.paybacks if payback.period <= count]
    for name, moves, sign, *look in (
        ("Activated", result.activations, 1, f.GREEN, ""),
        ("Reserved", result.reservations, 1, f.GREY, "."),
        ("Payback", paybacks, -1, f.ORANGE, "/"),
    ):
        if moves:
            mw = net_load((move.period, sign * move.mw * signs[move.block]) for move in moves)
            traces.append(f.bars(name, mw, *look, yaxis="y2"))
    if ordered := [move for profile in result.profiles for move in profile.moves]:
        mw = net_load((move.period, -move.injection_mw) for move in ordered)
        traces.append(f.bars("Profiles", mw, f.BLUE, "x", yaxis="y2"))
    if result.battery_moves:
        mw = net_load((move.period, -move.mw) for move in result.battery_moves)
        traces.append(f.bars("Batteries", mw, f.GREEN, "+", yaxis="y2"))
    which = f"{worst.element} {worst.index}, the worst element" if worst else "the fullest element"
    has_moves = len(traces) > 3
    return f.day_chart(
        f"Loading of {which}{_without_a_fault(result)}{_past_midnight(result, horizon)}",
        horizon,
        "",
        traces,
        y=f.axis("Loading (%)", domain=[0.42 * has_moves, 1]),
        yaxis2=f.axis("Net load (MW)", domain=[0, 0.34]),
        xaxis=f.time_axis(horizon) | {"anchor": "y2" if has_moves else "y"},
        hoversubplots="axis",
        height=440,
        wide=True,
    )


def _voltage(result: Purchase, limits: Limits, horizon: Horizon) -> Chart:
    traces, count = [], horizon.period_count
    name = "Outer limit" if limits.bus_bands else "Limit"
    for end, limit in (("min", limits.min_vm_pu), ("max", limits.max_vm_pu)):
        for when, *look in (("before", f.RED, "dot"), ("after", f.BLUE, "solid")):
            values = f.column(result.periods, f"{end}_vm_{when}_pu")
            group = {"legendgroup": when, "showlegend": end == "min"}
            traces.append(f.line(when.capitalize(), values, *look, **group))
        traces.append(f.threshold(name, limit, count, showlegend=end == "min"))
    title = f"Lowest and highest voltage{_without_a_fault(result)}"
    return f.day_chart(title, horizon, "Voltage (pu)", traces)


def _without_a_fault(result: Purchase) -> str:
    """End a title so that nobody looks in its chart for a congestion that takes a fault."""
    return ", without a fault" * any(found.contingency for found in result.congestions)
