"""A call for flexibility, as its DSO, a bidder or an onlooker sees it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from flexclear.contracts.common import LONGEST_BID_ID, Id
from flexclear.contracts.flex.api import Call
from flexclear.contracts.flex.clearing import ElementDay, Result
from flexclear.contracts.registry import Role
from flexclear.core.grid.limits import Limits
from flexclear.core.tables import to_csv
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import (
    Action,
    Block,
    Cell,
    Chart,
    Facts,
    Link,
    Note,
    Row,
    Section,
    Slides,
    Table,
)
from flexclear.dashboard.charts import flex as charts
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.formats import badge, number, period_names
from flexclear.dashboard.pages import gates, parts, security
from flexclear.dashboard.pages.awards import LEFT_OUT, CallAwards
from flexclear.dashboard.pages.gates import FLEX
from flexclear.dashboard.visits import Visit, Visitor, slide

router = APIRouter(prefix="/flex/calls/{call_id}")

_MOST_BUSES = 12
_TEMPLATE = (
    *("id", "bus", "period", "direction", "quantity_mw", "price_per_mwh", "min_quantity_mw"),
    *("payback_factor", "payback_from", "payback_to", "reservation_fee"),
)


@router.get("")
def call_page(visit: Visit, call_id: Id) -> Response:
    call = visit.api.flex.call(call_id)
    is_dso = gates.is_run_by(visit, call)
    name = visit.api.flex.grid(call.grid_id).name
    sources = {"schedule": call.schedule_id, "assessment": call.assessment_id} if is_dso else {}
    links = {kind: Link("Show", f"/flex/{kind}s/{key}") for kind, key in sources.items() if key}
    needs = Section("Where flexibility would help", [_need_table(call)])
    bids = needs, *gates.bid_sections(visit, FLEX, call)
    sections = _results(visit, call, is_dso) if call.status == "published" else bids
    if call.status == "awaiting_approval":
        sections = _proposal(visit, call)
    if call.warnings:
        sections = Section("", [Note(warning, "busy") for warning in call.warnings]), *sections
    return gates.subject_page(visit, FLEX, call, *sections, grid=name, **links)


@router.get("/maps")
def maps(
    visit: Visit,
    call_id: Id,
    period: Annotated[int, Query(ge=1)],
    view: Literal["loading", "voltage"],
) -> Response:
    call = visit.api.flex.call(call_id)
    return slide(_maps(visit, call, visit.api.flex.schedule(call.schedule_id).limits, period, view))


@router.get("/template")
def template(visit: Visit, call_id: Id) -> Response:
    """Give a table of bids for the aggregator's resources that would help, with empty prices."""
    flex = visit.api.flex
    own = {row.id: row for row in flex.resources("approved") if row.aggregator_id == visit.me.id}
    helping = defaultdict[tuple[int | str | None, int, str], dict[str, float]](dict)
    for effect in (effect for effect in flex.effects(call_id) if effect.resource_id in own):
        place = effect.connection or effect.bus, effect.period, effect.direction
        helping[place][effect.resource_id] = own[effect.resource_id].capacity_mw
    rows = [
        {"id": f"{direction}-{site}-{period}"[-LONGEST_BID_ID:], "period": period}
        | {"connection" if isinstance(site, str) else "bus": site, "direction": direction}
        | {"quantity_mw": round(sum(capacities.values()), 9)}
        for (site, period, direction), capacities in helping.items()
    ]
    columns = [*_TEMPLATE, *(["connection"] if any("connection" in row for row in rows) else [])]
    table = to_csv(columns, ([row.get(column) for column in columns] for row in rows))
    return Response(table, media_type="text/csv")


def _results(visit: Visitor, call: Call, is_dso: bool) -> Iterator[Section]:
    flex, has_awards = visit.api.flex, is_dso or visit.has(Role.AGGREGATOR)
    awards = CallAwards.read(visit, call.id) if has_awards else CallAwards()
    totals = awards.totals(call.horizon, "Cost" if is_dso else "Owed to you")
    if is_dso:
        yield from _grid_sections(visit, call, flex.result(call.id), totals)
    elif has_awards:
        yield Section("Your result", [Facts(totals, large=True)])
    for title, table in awards.tables(call.horizon) if has_awards else ():
        # An aggregator sees only its own bids, so it gets no column of bidders.
        without_bidder = Table(table.columns[1:], [row[1:] for row in table.rows], table.empty)
        yield Section(title, [table if is_dso else without_bidder], is_dso and title == LEFT_OUT)
    yield proofs.of_clearing(flex.proof(call.id))
    if has_awards:
        tables = ["awards", "paybacks", "options", *["profile-awards"] * bool(awards.profiles)]
        tables += ["battery-awards"] * bool(awards.batteries)
        tables += ["loadings", "voltages", "marginal-values"] if is_dso else []
        yield parts.downloads(f"/v1{FLEX.path(call)}", *tables, case=is_dso)


def _proposal(visit: Visitor, call: Call) -> Iterator[Section]:
    """Show the DSO a result that binds nobody yet. Only the one that is shown can be approved."""
    result, url = visit.api.flex.result(call.id), f"/v1{FLEX.path(call)}"
    approving, question = f"{url}/approve?input_hash={result.input_hash}", "Buy this result?"
    buttons = [
        Action("Approve", approving, question=question),
        Action("Decline", f"{url}/decline", question="Decline it, and cancel the call?"),
    ]
    note = Note(f"This result may cost {number(call.most_cost)}, and binds nobody yet.", "busy")
    yield Section("Approval", [note, Row(buttons)])
    yield from _grid_sections(visit, call, result, {"Cost": number(result.cost)})


def _grid_sections(
    visit: Visitor, call: Call, result: Result, totals: dict[str, Cell]
) -> Iterator[Section]:
    horizon = call.horizon
    limits = visit.api.flex.schedule(call.schedule_id).limits
    before, after = charts.intact(result.congestions), charts.intact(result.remaining)
    faulted = len(result.congestions) - len(before), len(result.remaining) - len(after)
    facts = {
        "Outcome": badge(result.status),
        **totals,
        "Limits broken": f"{len(before):,} → {len(after):,}",
        "After a fault": f"{faulted[0]:,} → {faulted[1]:,}" if any(faulted) else None,
    }
    blocks: list[Block] = [Facts(facts, large=True), *security.safety_notes(result)]
    if after and result.status == "partial":
        blocks.append(
            Note("What could be bought did not suffice. These limits are still broken.", "bad")
        )
    elif after:
        blocks.append(Note("These remain, in periods for which nothing firm was to be bought."))
    yield Section("Result", [*blocks, parts.violation_table(after, horizon)])
    yield from security.fault_sections("Still broken after a fault", result.remaining, horizon)
    yield from security.cut_off_sections(result.cut_off, horizon)
    period = charts.worst_period(result)
    url = f"/dashboard{FLEX.path(call)}/maps"
    by_voltage = bool(before) and not charts.worst_overload(result)
    views = ["voltage", "loading"] if by_voltage else ["loading", "voltage"]
    shown = _maps(visit, call, limits, period, views[0])
    slides = Slides([*period_names(horizon).values()], period, shown, url, views)
    notes = [Note("The maps show the grid without a fault.")] if any(faulted) else []
    yield Section("The grid", [*notes, slides])
    day = charts.day_charts(result, _worst_profile(visit, call, result), limits, horizon)
    yield Section("The day", [*day.values()])


def _worst_profile(visit: Visitor, call: Call, result: Result) -> ElementDay | None:
    if (worst := charts.worst_overload(result)) is None:
        return None
    listed = visit.api.flex.loadings(call.id, index=worst.index)  # It may be a rated switch.
    rows = [row for row in listed if row.element == worst.element]
    before, after = [row.before_percent for row in rows], [row.after_percent for row in rows]
    return ElementDay(element=worst.element, index=worst.index, before=before, after=after)


def _maps(visit: Visitor, call: Call, limits: Limits, period: int, view: str) -> list[Chart]:
    flex = visit.api.flex
    grid = GridMap(flex.diagram(call.grid_id, call.cleared_version))
    if view == "voltage":
        buses = flex.voltages(call.id, period)
        return grid.voltages({row.bus: (row.before_pu, row.after_pu) for row in buses}, limits)
    rows = flex.loadings(call.id, period)
    percent = {(row.element, row.index): (row.before_percent, row.after_percent) for row in rows}
    return grid.loadings(percent, limits)


def _need_table(call: Call) -> Table:
    def listed(buses: list[int]) -> str:
        more = f" and {len(buses) - _MOST_BUSES:,} more" if len(buses) > _MOST_BUSES else ""
        return ", ".join(map(str, buses[:_MOST_BUSES])) + more

    periods = period_names(call.horizon)
    rows = [
        [periods[need.period], need.product, need.direction, listed(need.buses)]
        for need in call.needs
    ]
    return Table(["Period", "Product", "Direction", "Buses"], rows, "The call names no need.")
