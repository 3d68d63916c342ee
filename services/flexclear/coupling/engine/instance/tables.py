"""Checking and folding the tables of a coupling, for files and uploads alike."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from flexclear.contracts.coupling.market import (
    MAX_LINKS,
    Link,
    LinkRow,
    ResponseOffer,
    Rules,
    ZoneForecast,
)
from flexclear.core.errors import Fault, quote, refuse
from flexclear.core.orderbook.orders import plain_rows
from flexclear.core.scenario_set import Scenario, ScenarioSet
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.coupling.engine.case import MAX_SCENARIOS, SOURCES, no_zone


def zonal_rows(table: Table[Any]) -> list[tuple[Any, ...]]:
    """Return the rows of a table that has no faults, with the fields of `ZonalOrders`."""
    return [
        (*row, zone) for row, zone in zip(plain_rows(table), table.columns["zone"], strict=True)
    ]


def zone_faults(table: Table[Any], zones: Collection[str], column: str = "zone") -> Iterator[Fault]:
    for row, name in zip(table.row_numbers, table.columns[column], strict=True):
        if name not in zones:
            yield Fault(row=row, column=column, message=no_zone(name))


def forecast_faults(table: Table[ZoneForecast], horizon: Horizon) -> Iterator[Fault]:
    return _row_faults(table, horizon, "zone", "period")


def response_faults(table: Table[ResponseOffer], rules: Rules) -> Iterator[Fault]:
    yield from _row_faults(table, rules.horizon, "id")
    floor, cap = rules.price_floor_per_mwh, rules.price_cap_per_mwh
    for row, price in zip(table.row_numbers, table.columns["price_per_mwh"], strict=True):
        if not floor <= price <= cap:
            message = f"should be within the floor and cap, {floor:.10g} and {cap:.10g}"
            yield Fault(row=row, column="price_per_mwh", message=message)


def link_row_faults(table: Table[LinkRow], horizon: Horizon) -> Iterator[Fault]:
    yield from _row_faults(table, horizon, "from_zone", "period", "to_zone")
    for row, link in zip(table.row_numbers, table.rows, strict=True):
        if link.from_zone == link.to_zone:
            yield Fault(row=row, column="to_zone", message="is the link's own from_zone")
    if len({(link.from_zone, link.to_zone) for link in table.rows}) > MAX_LINKS:
        yield Fault(message=f"there may be at most {MAX_LINKS:,} links")


def fold_links(rows: list[LinkRow], horizon: Horizon) -> list[Link]:
    """In a period that no row covers, a link has no capacity."""
    given: dict[tuple[str, str], dict[int | None, tuple[float, float]]] = defaultdict(dict)
    for row in rows:
        mvar = row.capacity_mw if row.capacity_mvar is None else row.capacity_mvar
        given[row.from_zone, row.to_zone][row.period] = row.capacity_mw, mvar
    links = []
    for (start, end), capacities in sorted(given.items()):
        by_period = (
            capacities.get(at + 1, capacities.get(None, (0.0, 0.0)))
            for at in range(horizon.period_count)
        )
        mw, mvars = (
            list(values) if len(set(values)) > 1 else values[0]
            for values in zip(*by_period, strict=True)
        )
        reactive = None if mvars == mw else mvars
        links.append(Link(from_zone=start, to_zone=end, capacity_mw=mw, capacity_mvar=reactive))
    return links


def link_rows(links: list[Link], horizon: Horizon) -> list[LinkRow]:
    def at(value: float | list[float] | None, period: int | None) -> Any:
        return value[period - 1] if period and isinstance(value, list) else value

    def periods(link: Link) -> Iterable[int | None]:
        varies = isinstance(link.capacity_mw, list) or isinstance(link.capacity_mvar, list)
        return range(1, horizon.period_count + 1) if varies else [None]

    return [
        LinkRow(
            from_zone=link.from_zone,
            to_zone=link.to_zone,
            period=period,
            capacity_mw=at(link.capacity_mw, period),
            capacity_mvar=at(link.capacity_mvar, period),
        )
        for link in links
        for period in periods(link)
    ]


def scenarios_of(given: ScenarioSet, zones: Collection[str]) -> list[Scenario]:
    sites = {f"{zone}/{source}" for zone in zones for source in SOURCES}
    refuse(
        Fault(message=f"the scenarios' site {quote(site)} should be a zone with /wind or /pv")
        for site in given.sites
        if site not in sites
    )
    return given.as_output(MAX_SCENARIOS)


def _row_faults(table: Table[Any], horizon: Horizon, *key: str) -> Iterator[Fault]:
    """Refuse periods beyond the day, and rows whose key an earlier row has."""
    first_rows: dict[tuple[Any, ...], int] = {}
    keys = zip(*(table.columns[name] for name in key), strict=True)
    for row, values, period in zip(table.row_numbers, keys, table.columns["period"], strict=True):
        if period and period > horizon.period_count:
            yield Fault(row=row, column="period", message=horizon.lacks(period))
        if (first := first_rows.setdefault(values, row)) != row:
            yield Fault(row=row, column=key[-1], message=f"row {first} gives this already")
