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


def risk_chart(risk: Risk, strategy: Strategy, horizon: Horizon) -> Chart:
    count, traces = horizon.period_count, []
    for action, (name, *look) in _ACTIONS.items():
        percents = {at.period: 100 * at.probability for at in risk.periods if at.action == action}
        if percents:
            traces.append(f.bars(name, [*map(percents.get, range(1, count + 1))], *look))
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
    risks, periods = {risk.period: risk for risk in cover.risks}, range(1, horizon.period_count + 1)
    stages = {
        "before": ("Before", f.GREY, ""),
        "after_firm": ("After firm purchases", f.ORANGE, "/"),
        "remaining": ("With options", f.BLUE, ""),
    }
    traces = [
        f.bars(name, [100 * getattr(risks[p], stage) if p in risks else 0 for p in periods], *look)
        for stage, (name, *look) in stages.items()
    ]
    title, y = "Probability of congestion", f.axis("Probability (%)", range=[0, 103])
    return f.day_chart(title, horizon, "", traces, y=y, barmode="overlay")


def worst_overload(result: Purchase) -> Violation | None:
    overloads = [own for own in result.congestions if own.kind == "overload"]
    return max(overloads, key=lambda own: own.size or 0, default=None)


def worst_period(result: Purchase) -> int:
    if worst := worst_overload(result) or next(iter(result.congestions), None):
        return worst.period
    return max(result.periods, key=lambda own: own.max_loading_before_percent or 0).period


def _relief(result: Purchase, worst: ElementDay | None, limits: Limits, horizon: Horizon) -> Chart:
    """The loading above, and what moves it below."""
    count, directions = (
        horizon.period_count,
        {own.block: own.direction for own in result.activations},
    )
    directions |= {own.block: own.direction for own in result.reservations}

    def net_load(moves: Iterable[tuple[str, int, float]], sign: int) -> list[float]:
        totals = [0.0] * count
        for block, period, mw in moves:
            totals[period - 1] += sign * mw * (-1 if directions[block] == "up" else 1)
        return totals

    before = worst.before if worst else [own.max_loading_before_percent for own in result.periods]
    after = worst.after if worst else [own.max_loading_after_percent for own in result.periods]
    traces = [
        f.line("Before", before, f.RED, "dot"),
        f.line("After", after, f.BLUE),
        f.threshold("Limit", limits.max_loading_percent, count),
    ]
    for name, moves, sign, *look in (
        ("Activated", result.activations, 1, f.GREEN, ""),
        ("Reserved", result.reservations, 1, f.GREY, "."),
        ("Payback", result.paybacks, -1, f.ORANGE, "/"),
    ):
        if moves:
            mw = net_load(((own.block, own.period, own.mw) for own in moves), sign)
            traces.append(f.bars(name, mw, *look, yaxis="y2"))
    if ordered := [move for own in result.profiles for move in own.moves]:
        mw = [-sum(m.injection_mw for m in ordered if m.period == p + 1) for p in range(count)]
        traces.append(f.bars("Profiles", mw, f.BLUE, "x", yaxis="y2"))
    which = f"{worst.element} {worst.index}, the worst element" if worst else "the fullest element"
    has_moves = len(traces) > 3
    return f.day_chart(
        f"Loading of {which}",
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
            values = [getattr(own, f"{end}_vm_{when}_pu") for own in result.periods]
            group = {"legendgroup": when, "showlegend": end == "min"}
            traces.append(f.line(when.capitalize(), values, *look, **group))
        traces.append(f.threshold(name, limit, count, showlegend=end == "min"))
    return f.day_chart("Lowest and highest voltage", horizon, "Voltage (pu)", traces)
