"""The flex market's calls and, for a DSO, its grids, schedules and resources."""

from collections.abc import Mapping, Sequence

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import GridInfo, Resource, ScheduleInfo
from flexclear.contracts.flex.need_scans import NeedScan
from flexclear.contracts.registry import Role
from flexclear.dashboard.blocks import Action, Cell, Facts, Field, Form, Link, Note, Section, Table
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.formats import badge, moment, power
from flexclear.dashboard.pages import gates
from flexclear.dashboard.pages.parts import SLOWLY, file_fields, form_section, horizon_fields
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/flex")

_DECISIONS = {"approve": "approved", "reject": "rejected"}
_UPLOAD_GRID = Form.creating(
    "Upload a grid",
    "/flex/grids",
    [
        Field("name", "Name", hint="Aggregators see it"),
        Field("file", "Grid file", "file", hint="pandapower JSON or MATPOWER"),
        Field(
            "infer_tap_changers",
            "Taps without a changer type",
            value="false",
            choices={"false": "Ignore them, as pandapower does", "true": "Apply them"},
            hint="infer_tap_changers: a step in percent changes the ratio",
        ),
    ],
)
_LIMITS = (
    Field("max_loading_percent", "Highest loading (%)", "number", "100", rare=True),
    Field("min_vm_pu", "Lowest voltage (pu)", "number", "0.9", rare=True),
    Field("max_vm_pu", "Highest voltage (pu)", "number", "1.1", rare=True),
    Field(
        "bus_bands",
        "Grid file's voltage bands",
        value="false",
        choices={"false": "Ignore them", "true": "Keep to them as well"},
        rare=True,
    ),
)


@router.get("")
def market(visit: Visit) -> Response:
    calls = gates.listing(visit, gates.FLEX)
    for_dso = _dso_sections(visit) if visit.has(Role.DSO) else []
    lead = "Grid operators buy flexibility where their grids congest."
    return page("Flexibility market", calls, *for_dso, lead=lead, refresh=SLOWLY)


@router.get("/grids/{grid_id}")
def grid_page(visit: Visit, grid_id: Id) -> Response:
    diagram, info = visit.api.flex.diagram(grid_id), visit.api.flex.grid(grid_id)
    assert info.contents is not None
    sizes = Facts({name: f"{count:,}" for name, count in info.contents.rows.items()})
    warnings = [Note(warning, "busy") for warning in info.contents.warnings]
    title = "At the file's coordinates" if diagram.has_coordinates else "In a computed layout"
    return page(
        f"Grid {info.name}",
        Section("", [sizes, *warnings]),
        form_section(_schedule_form({info.id: info.name}), folded=False),
        Section("Map", [GridMap(diagram).plain(title)]),
        _scan_section(visit.api.flex.need_scans(info.id, last=RECENT)),
    )


def _scan_section(scans: Sequence[NeedScan]) -> Section | None:
    rows: list[list[Cell]] = [
        [
            Link("Need scan", f"/flex/need-scans/{scan.id}"),
            badge(scan.status),
            moment(scan.created_at),
        ]
        for scan in scans
    ]
    return Section("Need scans", [Table(["Scan", "Status", "Started"], rows)]) if rows else None


def resource_table(resources: Sequence[Resource], grids: Mapping[str, str], as_dso: bool) -> Table:
    """List resources, beginning with those that wait for the DSO's decision."""
    has_connections = any(resource.connection for resource in resources)

    def row(resource: Resource) -> list[Cell]:
        url = f"/v1/flex/resources/{resource.id}"
        verbs = [verb for verb, status in _DECISIONS.items() if resource.status != status]
        buttons = [Action(verb.capitalize(), f"{url}/{verb}") for verb in verbs]
        about = [resource.name, resource.aggregator_id, grids.get(resource.grid_id)]
        about += [resource.connection] * has_connections
        bus = None if resource.bus is None else str(resource.bus)
        terms = bus, power(resource.capacity_mw), ", ".join(resource.directions)
        return [*about, *terms, badge(resource.status), *([*buttons, None][:2] if as_dso else [])]

    columns = ["Name", "Aggregator", "Grid", *["Connection"] * has_connections]
    columns += [">Bus", ">Capacity (MW)", "Directions", "Status"]
    rows = [*map(row, sorted(resources, key=lambda resource: resource.status != "pending"))]
    return Table([*columns, *["", ""] * as_dso], rows, "No resource has been registered.")


def _dso_sections(visit: Visitor) -> list[Section]:
    grids = [grid for grid in reversed(visit.api.flex.grids()) if grid.contents]
    uploading = form_section(_UPLOAD_GRID, folded=bool(grids))
    if not grids:
        return [uploading]
    names = {grid.id: grid.name for grid in grids}
    resources = [resource for resource in visit.api.flex.resources() if resource.grid_id in names]
    warnings = [Note(warning, "busy") for resource in resources for warning in resource.warnings]
    return [
        Section("Schedules", [_schedule_table(visit.api.flex.schedules(RECENT), names)]),
        form_section(_schedule_form(names)),
        Section("Grids", [_grid_table(grids)]),
        uploading,
        Section("Resources", [*warnings, resource_table(resources, names, as_dso=True)]),
    ]


def _grid_table(grids: Sequence[GridInfo]) -> Table:
    rows: list[list[Cell]] = [
        [
            Link(grid.name, f"/flex/grids/{grid.id}"),
            f"{grid.contents.rows['bus']:,}",
            moment(grid.created_at),
        ]
        for grid in grids
        if grid.contents
    ]
    return Table(["Grid", ">Buses", "Uploaded"], rows)


def _schedule_table(schedules: Sequence[ScheduleInfo], grids: Mapping[str, str]) -> Table:
    rows: list[list[Cell]] = [
        [
            Link(f"Schedule for {schedule.horizon.day}", f"/flex/schedules/{schedule.id}"),
            grids.get(schedule.grid_id),
            f"{schedule.row_count:,}",
            moment(schedule.created_at, schedule.horizon.timezone),
        ]
        for schedule in schedules
    ]
    return Table(["Schedule", "Grid", ">Rows", "Uploaded"], rows, "No schedule has been uploaded.")


def _schedule_form(grids: Mapping[str, str]) -> Form:
    table = file_fields("Schedule file", "period, element, index, p_mw, q_mvar")
    fields = [Field("grid_id", "Grid", choices=grids), *table, *horizon_fields(), *_LIMITS]
    return Form.creating("Upload a schedule", "/flex/schedules", fields)
