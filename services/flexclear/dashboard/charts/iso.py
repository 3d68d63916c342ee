"""A commitment: who runs, at which prices, and what demand response does in each scenario."""

from collections.abc import Mapping

import numpy as np

from flexclear.contracts.iso.clearing import FullResult, Result
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f
from flexclear.dashboard.formats import percent

_UNIT_COLOURS = (f.BLUE, f.ORANGE, f.PINK, f.SKY, f.YELLOW)
_MOST_LINES = 7


def day_charts(
    result: Result, prices: Mapping[int | None, f.Values], periods: f.Periods
) -> dict[str, Chart]:
    """Chart the day, given the prices by bus. Only a full result names units and scenarios."""
    charts = {"dispatch": _dispatch(result, periods), "prices": _prices(prices, periods)}
    if isinstance(result, FullResult) and result.units:
        charts["commitment"] = _commitment(result, periods)
    if isinstance(result, FullResult) and result.demand_response:
        charts["demand_response"] = _response(result, periods)
    return charts


def _dispatch(result: Result, periods: f.Periods) -> Chart:
    """Stack what serves the load. With a full result, the largest units have a layer each."""
    units = result.units if isinstance(result, FullResult) else []
    running = sorted((unit for unit in units if any(unit.mw)), key=lambda unit: -sum(unit.mw))
    layers = list(zip(running, _UNIT_COLOURS, strict=False))
    traces = [f.bars(unit.id, unit.mw, colour) for unit, colour in layers]
    all_units = enumerate(f.column(result.periods, "units_mw"))
    rest = [mw - sum(unit.mw[at] for unit, _ in layers) for at, mw in all_units]
    for name, mw, colour, pattern in (
        ("Other units" if layers else "Units", rest, f.GREY if layers else f.BLUE, ""),
        ("Renewables", f.column(result.periods, "renewables_mw"), f.GREEN, "."),
        ("Demand response, net", f.column(result.periods, "demand_response_mw"), f.RED, "/"),
        ("Shed load", f.column(result.periods, "shed_mw"), f.INK, "x"),
    ):
        if max(map(abs, mw)) > 1e-3:
            traces.append(f.bars(name, mw, colour, pattern))
    traces.append(f.line("Load", f.column(result.periods, "load_mw"), f.INK))
    return f.day_chart("Dispatch", periods, f.POWER, traces, wide=True, bargap=0.05, height=380)


def _commitment(result: FullResult, periods: f.Periods) -> Chart:
    units = sorted(result.units, key=lambda unit: -sum(unit.mw))
    mw = [
        [output if on else None for output, on in zip(unit.mw, unit.on, strict=True)]
        for unit in units
    ]
    rows = "Unit", [unit.id for unit in units]
    gap = 3 if len(units) < 40 else 0
    return f.heat_map("Commitment: blank where a unit is off", periods, rows, mw, f.POWER, ygap=gap)


def _prices(by_bus: Mapping[int | None, f.Values], periods: f.Periods) -> Chart:
    if len(by_bus) > _MOST_LINES:
        rows = "Bus", [str(bus) for bus in by_bus]
        return f.heat_map("Nodal prices", periods, rows, [*by_bus.values()], f.PRICE)
    named = {"All buses" if bus is None else f"Bus {bus}": prices for bus, prices in by_bus.items()}
    return f.day_chart("Nodal prices", periods, f.PRICE, f.lines(named))


def _response(result: FullResult, periods: f.Periods) -> Chart:
    stages = {"Day ahead": result.demand_response} | {
        f"{number} ({percent(scenario.probability, 0)})": scenario.demand_response
        for number, scenario in enumerate(result.scenarios, start=1)
    }
    nothing = np.zeros(len(result.periods))
    mw = [sum(f.column(calls, "mw"), nothing).tolist() for calls in stages.values()]
    title = "Demand response a day ahead, and on top of it in each scenario"
    scale = {"colorscale": [[0, "#f4f6f8"], [1, "#004d7a"]], "zmin": 0, "xgap": 1, "ygap": 1}
    rows = "Scenario (probability)", [*stages]
    return f.heat_map(title, periods, rows, mw, f.POWER, **scale)
