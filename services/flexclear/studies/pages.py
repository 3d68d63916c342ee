"""A study as a web page, with the dashboard's charts."""

from flexclear.contracts.coupling import clearing as coupling
from flexclear.contracts.drx import clearing as drx
from flexclear.contracts.flex import clearing as flex
from flexclear.contracts.iso import clearing as iso
from flexclear.contracts.iso.tariff_results import Comparison
from flexclear.core.grid.diagram import diagram_of
from flexclear.core.time import Horizon
from flexclear.dashboard import proofs, rendering
from flexclear.dashboard.blocks import Chart, Note, Section, Slides, Table
from flexclear.dashboard.charts import coupling as coupling_charts
from flexclear.dashboard.charts import drx as drx_charts
from flexclear.dashboard.charts import flex as flex_charts
from flexclear.dashboard.charts import iso as iso_charts
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.charts.tariffs import comparison_charts
from flexclear.dashboard.formats import period_names
from flexclear.flex.engine.case import FlexCase
from flexclear.studies.report import FIGURE_COLUMNS, Listing, Report

_MOST_POINTS = 20_000


def as_html(report: Report) -> str:
    notes = [Note(f"{number}. {note}") for note, number in report.notes.items()]
    findings = [[finding.name, f"{finding.ours:.7g}"] for finding in report.findings]
    sections = [
        *report.sections(),
        Section("Figures", [Table(FIGURE_COLUMNS, report.figure_cells), *notes]),
        Section("Not in the paper", [Table(["Figure", ">Ours"], findings)]),
        *map(_table, report.tables),
    ]
    return rendering.report(report.source, report.stand_ins, sections)


def flex_sections(case: FlexCase, result: flex.FullResult, title: str) -> list[Section]:
    grid, count = GridMap(diagram_of(case.grid)), case.horizon.period_count
    first = flex_charts.worst_period(result)
    views: dict[str, list[list[Chart]]] = {}
    # A page holds every slide, so a large grid gets only its worst period.
    periods = range(1, count + 1) if len(result.voltages_pu) * count <= _MOST_POINTS else [first]
    for period in periods:
        for view, maps in flex_charts.grid_maps(result, grid, case.limits, period).items():
            views.setdefault(view, []).append(maps)
    names, shown = period_names(case.horizon), periods.index(first)
    slides = Slides(
        [names[period] for period in periods], shown + 1, views["loading"][shown], views, [*views]
    )
    day = flex_charts.day_charts(result, flex_charts.worst_day(result), case.limits, case.horizon)
    return [Section(title, [slides, *day.values()]), proofs.of_clearing(result)]


def drx_sections(result: drx.FullResult, horizon: Horizon) -> list[Section]:
    crossings = [[drx_charts.crossing_chart(result.curves, period)] for period in result.periods]
    slides = _slides(crossings, drx_charts.busiest_period(result), horizon)
    day = Section("The day", [*drx_charts.day_charts(result, horizon).values(), slides])
    return [day, proofs.of_clearing(result)]


def coupling_sections(result: coupling.Result, horizon: Horizon, title: str) -> list[Section]:
    count = horizon.period_count
    maps = [[coupling_charts.zone_map(result, period, count)] for period in range(1, count + 1)]
    slides = _slides(maps, coupling_charts.tightest_period(result), horizon)
    day = Section(title, [*coupling_charts.day_charts(result, horizon).values(), slides])
    return [day, proofs.of_clearing(result)]


def iso_sections(result: iso.FullResult, horizon: Horizon, title: str) -> list[Section]:
    prices = {bus.bus: bus.price_per_mwh for bus in result.buses}
    day = iso_charts.day_charts(result, prices, horizon)
    return [Section(title, [*day.values()]), proofs.of_clearing(result)]


def tariff_sections(comparison: Comparison, horizon: Horizon, title: str) -> list[Section]:
    return [
        Section(title, comparison_charts(comparison, horizon)),
        proofs.of_comparison(comparison),
    ]


def _slides(charts: list[list[Chart]], first: int, horizon: Horizon) -> Slides:
    return Slides([*period_names(horizon).values()], first, charts[first - 1], {"": charts})


def _table(listing: Listing) -> Section:
    first, *others = listing.columns
    return Section(
        listing.title, [Table([first, *(f">{column}" for column in others)], listing.cells)]
    )
