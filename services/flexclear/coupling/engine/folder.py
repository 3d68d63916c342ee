"""A case as a folder of files."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

from flexclear.contracts.coupling.market import (
    MAX_ZONES,
    LinkRow,
    ResponseOffer,
    Rules,
    ZonalOrder,
    Zone,
    ZoneForecast,
)
from flexclear.core.cases.folder import MANIFEST, manifest_fields, manifest_path
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files.disk import read_file
from flexclear.core.model import Label, Model
from flexclear.core.orderbook.links import book_faults
from flexclear.core.tables import DayColumns, Table, TableFormat, models_csv, read_table
from flexclear.core.tables.scenarios import read_set, scenarios_csv
from flexclear.coupling.engine.case import CouplingCase, ZonalOrders
from flexclear.coupling.engine.instance import tables


class Manifest(Rules):
    """The content of case.json."""

    market: Literal["coupling"]
    description: str | None = None
    orders: Label | None = None
    links: Label | None = None
    forecasts: Label | None = None
    demand_response: Label | None = None
    scenarios: Label | None = None
    table_format: TableFormat | None = None


class _SignedOrder(ZonalOrder):
    participant: Label


class _SignedOffer(ResponseOffer):
    participant: Label


def read_case(path: Path) -> CouplingCase:
    path = manifest_path(path)
    manifest = read_file(path, lambda content: Manifest.model_validate(manifest_fields(content)))
    horizon, listed = manifest.horizon, {zone.name for zone in manifest.zones}
    day = DayColumns(horizon)

    def read(
        name: str | None, model: type[Model], check: Callable[[Any], Iterable[Fault]]
    ) -> Table[Any]:
        def faults(table: Table[Any]) -> Iterator[Fault]:
            yield from check(table)
            if listed and "zone" in table.columns:
                yield from tables.zone_faults(table, listed)

        if name is None:
            return read_table(b"[]", model)
        return read_file(
            path.parent / name,
            lambda content: read_table(content, model, manifest.table_format, faults, day),
        )

    orders = read(
        manifest.orders, _SignedOrder, lambda table: book_faults(table, horizon, manifest)
    )
    forecasts = read(
        manifest.forecasts, ZoneForecast, lambda table: tables.forecast_faults(table, horizon)
    )
    offers = read(
        manifest.demand_response,
        _SignedOffer,
        lambda table: tables.response_faults(table, manifest),
    )
    used = {name for table in (orders, forecasts, offers) for name in table.columns["zone"]}
    used |= {manifest.slack.zone} if manifest.slack else set()
    links = read(manifest.links, LinkRow, lambda table: _link_faults(table, manifest, used))
    names = listed or used | {*links.columns["from_zone"], *links.columns["to_zone"]}
    if len(names) > MAX_ZONES:
        raise InputError(f"there may be at most {MAX_ZONES} zones")
    scenarios = []
    if manifest.scenarios:
        scenarios = read_file(
            path.parent / manifest.scenarios,
            lambda content: tables.scenarios_of(
                read_set(content, horizon, form=manifest.table_format), names
            ),
        )
    case = CouplingCase(
        **dict(manifest.rules)
        | {"zones": manifest.zones or [Zone(name=name) for name in sorted(names)]},
        links=tables.fold_links(links.rows, horizon),
        orders=ZonalOrders.of_rows(tables.zonal_rows(orders)),
        forecasts=sorted(forecasts.rows, key=lambda row: (row.zone, row.period)),
        demand_response=[
            ResponseOffer(**dict(offer))
            for offer in sorted(offers.rows, key=lambda offer: offer.id)
        ],
        scenarios=scenarios,
    )
    refuse(fault.model_copy(update={"file": path.name}) for fault in case.faults())
    return case


def case_files(case: CouplingCase) -> dict[str, bytes]:
    """Return the files of a folder that reads back as the same case, with the same hash."""
    contents = {
        "orders": case.orders.to_csv(),
        "links": models_csv(LinkRow, tables.link_rows(case.links, case.horizon)),
        "forecasts": models_csv(ZoneForecast, case.forecasts),
        "demand_response": models_csv(ResponseOffer, case.demand_response),
    }
    if case.scenarios:
        contents["scenarios"] = scenarios_csv(case.scenarios)
    names = {key: f"{key}.csv" for key in contents}
    files = {names[key]: content for key, content in contents.items()}
    manifest = Manifest(market="coupling", **dict(case.rules) | names)
    text = manifest.model_dump_json(indent=2, exclude_none=True)
    return {MANIFEST: text.encode() + b"\n", **files}


def _link_faults(table: Table[LinkRow], rules: Rules, used: set[str]) -> Iterator[Fault]:
    """Without a list of zones, a name that only links have must be in two of them."""
    pairs = {(link.from_zone, link.to_zone) for link in table.rows}
    counts = Counter(name for pair in pairs for name in pair)
    known = {zone.name for zone in rules.zones}
    known = known or used | {name for name, count in counts.items() if count > 1}
    advice = (
        "" if rules.zones else ": it has no orders. If it is empty, list all zones in case.json"
    )
    yield from tables.link_row_faults(table, rules.horizon)
    for end in ("from_zone", "to_zone"):
        for fault in tables.zone_faults(table, known, end):
            yield fault.model_copy(update={"message": fault.message + advice})
