"""An aggregator's own page."""

from fastapi import APIRouter, Response

from flexclear.dashboard.blocks import Cell, Field, Form, Section, Table
from flexclear.dashboard.formats import number
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.awards import CallAwards
from flexclear.dashboard.pages.flex import resource_table
from flexclear.dashboard.pages.statements import day_table
from flexclear.dashboard.visits import Visit, Visitor, page

router = APIRouter()

_LATEST = 10
_SETTLED = "Accepted {accepted} values. Settled {settled} lines, and corrected {corrected}."


@router.get("/bidding")
def bidding(visit: Visit) -> Response:
    grids = {grid.id: f"{grid.name} ({grid.dso_id})" for grid in visit.api.flex.grids()}
    resources = [
        resource for resource in visit.api.flex.resources() if resource.aggregator_id == visit.me.id
    ]
    return page(
        "Bidding",
        gates.open_now(visit),
        Section("Latest flex calls", [_award_table(visit)]),
        Section("Statements", [day_table(visit)]),
        Section("Flex resources", [resource_table(resources, grids, as_dso=False)]),
        parts.form_section(_resource_form(grids), folded=bool(resources)) if grids else None,
        *(parts.form_section(_meter_form(noun)) for noun in ("baselines", "readings") if resources),
        lead="Open a call to get its template and to upload bids.",
        refresh=2 * parts.SLOWLY,
    )


def _award_table(visit: Visitor) -> Table:
    rows: list[list[Cell]] = []
    published = [call for call in gates.FLEX.recent(visit) if call.status == "published"]
    for call in published[:_LATEST]:
        own = CallAwards.read(visit, call.id).of_aggregator(visit.me.id)
        if own.count:
            won = own.amounts()
            counts = f"{len(won):,}", f"{own.count - len(won):,}"
            rows.append([gates.FLEX.link(call), gates.runner_of(call), *counts, number(sum(won))])
    columns = ["Call", "Run by", ">Awarded", ">Left out", ">Amount"]
    return Table(columns, rows, "You have no bids in the latest cleared calls.")


def _resource_form(grids: dict[str, str]) -> Form:
    directions = {"up": "Up (less load)", "down": "Down (more load)"}
    fields = [
        Field("grid_id", "Grid", choices=grids),
        Field("name", "Name"),
        Field("bus", "Bus", "number"),
        Field("capacity_mw", "Capacity (MW)", "number"),
        Field("directions", "Directions", "many", "up", directions),
    ]
    return Form(
        "Register a resource",
        "/v1/flex/resources",
        fields,
        "{name} now waits for the DSO's approval.",
    )


def _meter_form(noun: str) -> Form:
    fields = [
        *parts.file_fields(f"Table of {noun}", "resource, period, mw"),
        *parts.horizon_fields(),
    ]
    return Form(f"Upload {noun}", f"/v1/flex/{noun}", fields, _SETTLED)
