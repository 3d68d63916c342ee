"""The operator's files: the network, the load, the renewables and their scenarios."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import compress

from flexclear.contracts.iso.offers import Offered
from flexclear.contracts.iso.system import Line, Load, LoadRow, Network, Renewable, RenewableRow
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.files.text import decode
from flexclear.core.grid.matpower import is_matpower, read_matpower
from flexclear.core.grid.model import MAX_BUSES, Grid
from flexclear.core.grid.reader import read_grid
from flexclear.core.scenario_set import Scenario, ScenarioSet
from flexclear.core.tables import Table, TableFormat, read_table, scan_table
from flexclear.core.tables.sources import is_workbook
from flexclear.iso.engine.case import MAX_SCENARIOS, Timeline, bus_fault
from flexclear.iso.engine.inputs.folding import Group, grouped
from flexclear.iso.engine.inputs.matpower import network_of


def read_network(content: bytes, form: TableFormat | None = None) -> Network:
    """Read a MATPOWER case, pandapower JSON or a table of lines, told apart by content."""
    text = "" if is_workbook(content) else decode(content).text
    if re.match(r'\s*[{"]', text) and "pandapower" in text:
        grid = read_grid(content).grid.as_tables_alone()
        if any(grid.table("dcline").column("in_service")):
            raise InputError("DC lines are not supported: take them out of service")
        table = grid.table("bus")
        return Network(buses=list(compress(table.rows, table.column("in_service"))), ac=grid)
    if is_matpower(text):
        return network_of(read_matpower(text))
    lines = read_lines(content, form)
    buses = sorted({bus for line in lines for bus in (line.from_bus, line.to_bus)})
    if not 0 < len(buses) <= MAX_BUSES:
        raise InputError(f"a network needs at least one line, and at most {MAX_BUSES:,} buses")
    return Network(buses=buses, lines=lines)


def read_lines(
    content: bytes, form: TableFormat | None = None, buses: Collection[int] | None = None
) -> list[Line]:
    def faults(table: Table[Line]) -> Iterator[Fault]:
        first_rows: dict[str, int] = {}
        for row, line in zip(table.row_numbers, table.rows, strict=True):
            if (first := first_rows.setdefault(line.id, row)) != row:
                yield Fault(row=row, column="id", message=f"row {first} has this id already")
            if abs(line.reactance_pu) < 1e-9:
                yield Fault(row=row, column="reactance_pu", message="should not be zero")
            for end in ("from_bus", "to_bus"):
                if problem := bus_fault(getattr(line, end), buses):
                    yield Fault(row=row, column=end, message=problem)

    return read_table(content, Line, form, faults).rows


def read_loads(
    content: bytes, network: Network | None, time: Timeline, form: TableFormat | None = None
) -> list[Load]:
    table = scan_table(content, LoadRow, form)
    shares = _load_shares(network.ac, network.buses) if network and network.ac else {}
    buses, faults = set(network.buses) if network else None, list(table.faults)
    given: dict[int | None, dict[int, tuple[int, float]]] = defaultdict(dict)
    columns = (table.columns[name] for name in ("bus", "period", "mw"))
    for row, bus, period, mw in zip(table.row_numbers, *columns, strict=True):
        if (bus is not None or not shares) and (problem := bus_fault(bus, buses)):
            faults.append(Fault(row=row, column="bus", message=problem))
        if period > time.periods:
            faults.append(Fault(row=row, column="period", message=time.lacks(period)))
        if (first := given[bus].setdefault(period, (row, mw))[0]) != row:
            message = f"row {first} gives this already"
            faults.append(Fault(row=row, column="period", message=message))
    refuse(faults)
    if not given:
        raise InputError("the table has no load")
    refuse(
        fault
        for bus, by_period in given.items()
        for fault in _gaps("the load" if bus is None else f"bus {bus}", by_period, time)
    )
    totals: dict[int | None, list[float]] = defaultdict(lambda: [0.0] * time.periods)
    for bus, by_period in given.items():
        for target, share in shares.items() if bus is None and shares else [(bus, 1.0)]:
            totals[target] = [
                mw + share * by_period[at + 1][1] for at, mw in enumerate(totals[target])
            ]
    return [
        Load(bus=bus, mw=totals[bus])
        for bus in sorted(totals, key=lambda bus: -1 if bus is None else bus)
    ]


def read_renewables(
    content: bytes, network: Network | None, time: Timeline, form: TableFormat | None = None
) -> dict[int, Renewable]:
    """Read the renewables, each keyed by the number of its first row."""
    buses = set(network.buses) if network else None
    groups, faults = grouped(scan_table(content, RenewableRow, form), Offered, buses)
    refuse([*faults, *(fault for group in groups for fault in _renewable_faults(group, time))])
    plants = {}
    for group in groups:
        rows = {row.period: row for row in group.rows.values()}
        if None not in rows and (gaps := list(_gaps(quote(group.terms["id"]), rows, time))):
            faults += gaps
            continue
        by_period = [rows.get(period) or rows[None] for period in range(1, time.periods + 1)]
        limits = {name: [getattr(row, name) for row in by_period] for name in ("min_mw", "max_mw")}
        plants[group.first_row] = Renewable(**group.terms, **limits)
    refuse(faults)
    return plants


def scenarios_of(given: ScenarioSet, renewables: Sequence[Renewable]) -> list[Scenario]:
    """A set's sites are renewables. After its day, they have their forecast."""
    forecasts = {plant.id: plant.max_mw for plant in renewables}
    refuse(
        Fault(message=f"the scenarios' site {quote(site)} is not among the renewables")
        for site in given.sites
        if site not in forecasts
    )

    def fitted(mw: list[float], forecast: list[float]) -> list[float]:
        return (mw + [max(later, 0) for later in forecast[len(mw) :]])[: len(forecast)]

    return [
        Scenario(
            probability=scenario.probability,
            available_mw={
                site: fitted(mw, forecasts[site]) for site, mw in scenario.available_mw.items()
            },
        )
        for scenario in given.as_output(MAX_SCENARIOS)
    ]


def _load_shares(grid: Grid, buses: Collection[int]) -> dict[int, float]:
    mw = {bus: mva.real for bus, mva in stated_loads(grid).items()}
    mw = {bus: mw[bus] for bus in buses if mw.get(bus, 0) > 0}
    total = sum(mw.values())
    return {bus: load_mw / total for bus, load_mw in mw.items()}


def stated_loads(grid: Grid) -> dict[int, complex]:
    """Return by bus the MW and Mvar that the grid file gives."""
    table = grid.table("load")
    loads: dict[int, complex] = defaultdict(complex)
    columns = map(table.column, ("bus", "p_mw", "q_mvar", "scaling", "in_service"))
    for bus, mw, mvar, scaling, is_live in zip(*columns, strict=True):
        loads[bus] += complex(mw, mvar) * scaling * is_live
    return dict(loads)


def _renewable_faults(group: Group[RenewableRow], time: Timeline) -> Iterator[Fault]:
    first_rows: dict[int | None, int] = {}
    for number, row in group.rows.items():
        if row.period and row.period > time.periods:
            yield Fault(row=number, column="period", message=time.lacks(row.period))
        if (first := first_rows.setdefault(row.period, number)) != number:
            yield Fault(row=number, column="period", message=f"row {first} gives this already")
        if row.min_mw > row.max_mw:
            yield Fault(row=number, column="min_mw", message="should not exceed max_mw")


def _gaps(name: str, periods: Collection[int | None], time: Timeline) -> Iterator[Fault]:
    if missing := [period for period in range(1, time.periods + 1) if period not in periods]:
        more = f" and {len(missing) - 1} more" if missing[1:] else ""
        yield Fault(column="period", message=f"{name} has no row for period {missing[0]}{more}")
