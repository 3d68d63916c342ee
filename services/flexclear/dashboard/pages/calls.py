"""A call for flexibility, as its DSO, a bidder or an onlooker sees it."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import Award, Call
from flexclear.contracts.flex.clearing import ElementDay, Result
from flexclear.contracts.flex.profiles import ProfileAward
from flexclear.contracts.registry import Role
from flexclear.core.grid.limits import Limits
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Block, Cell, Chart, Facts, Link, Note, Section, Slides, Table
from flexclear.dashboard.charts import flex as charts
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.formats import badge, number, period_names, power, timing
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.gates import FLEX
from flexclear.dashboard.visits import Visit, Visitor, page, slide

router = APIRouter(prefix="/flex/calls/{call_id}")

_MOST_BUSES = 12
_TEMPLATE = (
    *("id", "bus", "period", "direction", "quantity_mw", "price_per_mwh", "min_quantity_mw"),
    *("payback_factor", "payback_from", "payback_to", "reservation_fee"),
)


@router.get("")
def call(visit: Visit, call_id: Id) -> Response:
    own = visit.api.flex.call(call_id)
    is_dso, name = gates.is_run_by(visit, own), visit.api.flex.grid(own.grid_id).name
    sources = {"schedule": own.schedule_id, "assessment": own.assessment_id} if is_dso else {}
    links = {kind: Link("Show", f"/flex/{kind}s/{key}") for kind, key in sources.items() if key}
    sections = gates.state_sections(visit, FLEX, own, grid=name, **links)
    if own.status == "published":
        sections += _results(visit, own, is_dso)
    else:
        template = f"/dashboard{FLEX.path(own)}/template"
        sections.append(Section("Where flexibility would help", [_need_table(own)]))
        sections += gates.desk_sections(
            visit, FLEX, own, [Role.AGGREGATOR], "bids", visit.api.flex.bids.list, template
        )
        sections += gates.desk_sections(
            visit, FLEX, own, [Role.AGGREGATOR], "profiles", visit.api.flex.profiles.list
        )
    return page(
        FLEX.name_of(own), *sections, lead=timing(own.horizon), refresh=parts.pace(own.status)
    )


@router.get("/maps")
def maps(
    visit: Visit,
    call_id: Id,
    period: Annotated[int, Query(ge=1)],
    view: Literal["loading", "voltage"],
) -> Response:
    own = visit.api.flex.call(call_id)
    return slide(_maps(visit, own, visit.api.flex.schedule(own.schedule_id).limits, period, view))


@router.get("/template")
def template(visit: Visit, call_id: Id) -> Response:
    """A row for each of the aggregator's buses that would help, with the price left to fill in."""
    own, capacities = visit.api.flex.call(call_id), dict[tuple[int, str], float]()
    for resource in visit.api.flex.resources("approved"):
        if (resource.grid_id, resource.aggregator_id) == (own.grid_id, visit.me.id):
            for place in ((resource.bus, direction) for direction in resource.directions):
                capacities[place] = capacities.get(place, 0) + resource.capacity_mw
    rows = {
        f"{direction}-{bus}-{need.period}": (bus, need.period, direction, round(mw, 9))
        for need in own.needs
        for (bus, direction), mw in capacities.items()
        if direction == need.direction and bus in need.buses
    }
    blanks = [None] * (len(_TEMPLATE) - 5)
    table = to_csv(_TEMPLATE, ([name, *row, *blanks] for name, row in rows.items()))
    return Response(table, media_type="text/csv")


def award_table(awards: Sequence[Award], horizon: Horizon, with_bidder: bool) -> Table:
    periods = period_names(horizon)
    rows = [
        [
            *[a.aggregator] * with_bidder,
            *(a.bid, periods[a.period], str(a.bus), a.direction, number(a.price_per_mwh)),
            *(power(a.quantity_mw), power(a.mw), power(a.reserved_mw), number(a.amount + a.fee)),
            ", ".join(f"{power(own.mw)} MW at {periods[own.period]}" for own in a.paybacks),
        ]
        for a in sorted(awards, key=lambda a: (a.period, a.price_per_mwh))
        if a.mw or a.reserved_mw
    ]
    columns = ["Bid", "Period", ">Bus", "Direction", ">Price", ">Bid MW", ">Activated MW"]
    more = [">Reserved MW", ">Amount", "Payback"]
    return Table([*["Aggregator"] * with_bidder, *columns, *more], rows, "No bid was awarded.")


def rejection_table(awards: Sequence[Award], horizon: Horizon, with_bidder: bool) -> Table:
    periods = period_names(horizon)
    rows = [
        [
            *[a.aggregator] * with_bidder,
            a.bid,
            periods[a.period],
            number(a.price_per_mwh),
            a.explanation,
        ]
        for a in awards
        if not (a.mw or a.reserved_mw)
    ]
    columns = [*["Aggregator"] * with_bidder, "Bid", "Period", ">Price", "Reason for rejection"]
    return Table(columns, rows, "No bid was left out.")


def profile_table(profiles: Sequence[ProfileAward], horizon: Horizon, with_bidder: bool) -> Table:
    def fate(own: ProfileAward) -> str | None:
        if (cancellation := own.cancellation) is None:
            return own.explanation or "Ordered"
        left = sorted({violation.period for violation in cancellation.congestions or ()})
        congested = f" Congested without it: {', '.join(periods[p] for p in left)}." if left else ""
        return f"Cancelled, since it was {cancellation.cause}.{congested}"

    periods = period_names(horizon)
    rows = [
        [
            *[own.aggregator] * with_bidder,
            *(own.profile, own.option, f"{100 * own.factor:.0f}", number(own.amount), fate(own)),
        ]
        for own in profiles
    ]
    columns = ["Profile", "Option", ">Ordered (%)", ">Amount", "Outcome"]
    return Table([*["Aggregator"] * with_bidder, *columns], rows)


def _results(visit: Visitor, own: Call, is_dso: bool) -> Iterator[Section]:
    flex, url = visit.api.flex, f"/v1{FLEX.path(own)}"
    has_awards = is_dso or visit.has(Role.AGGREGATOR)
    awards = flex.awards(own.id) if has_awards else []
    profiles = flex.profile_awards(own.id) if has_awards else []
    totals = _totals(awards, profiles, own.horizon, "Cost" if is_dso else "Owed to you")
    if is_dso:
        yield from _grid_sections(visit, own, flex.result(own.id), totals)
    elif has_awards:
        yield Section("Your result", [Facts(totals, large=True)])
    if has_awards and (awards or not profiles):
        yield Section("Awards", [award_table(awards, own.horizon, is_dso)])
        yield Section(
            "Bids left out", [rejection_table(awards, own.horizon, is_dso)], folded=is_dso
        )
    if profiles:
        yield Section("Profiles", [profile_table(profiles, own.horizon, is_dso)])
    yield proofs.of_clearing(flex.proof(own.id))
    if has_awards:
        grid = ("loadings", "voltages", "marginal-values") if is_dso else ()
        yield parts.downloads(
            url,
            "awards",
            "paybacks",
            "options",
            *["profile-awards"] * bool(profiles),
            *grid,
            case=is_dso,
        )


def _grid_sections(
    visit: Visitor, own: Call, result: Result, totals: dict[str, Cell]
) -> Iterator[Section]:
    horizon, limits = own.horizon, visit.api.flex.schedule(own.schedule_id).limits
    broken = f"{len(result.congestions):,} → {len(result.remaining):,}"
    facts = {
        "Outcome": badge(result.status),
        **totals,
        "Limits broken": broken,
    }
    blocks: list[Block] = [Facts(facts, large=True)]
    if result.remaining and result.status == "partial":
        blocks.append(Note("The bids did not suffice. These limits are still broken.", "bad"))
    elif result.remaining:
        blocks.append(Note("These remain, in periods for which nothing firm was to be bought."))
    yield Section("Result", [*blocks, parts.violation_table(result.remaining, horizon)])
    period, url = charts.worst_period(result), f"/dashboard{FLEX.path(own)}/maps"
    by_voltage = bool(result.congestions) and not charts.worst_overload(result)
    views = ["voltage", "loading"] if by_voltage else ["loading", "voltage"]
    shown = _maps(visit, own, limits, period, views[0])
    yield Section(
        "The grid", [Slides([*period_names(horizon).values()], period, shown, url, views)]
    )
    day = charts.day_charts(result, _worst_profile(visit, own, result), limits, horizon)
    yield Section("The day", [*day.values()])


def _totals(
    awards: Sequence[Award], profiles: Sequence[ProfileAward], horizon: Horizon, money: str
) -> dict[str, Cell]:
    reserved_mwh = horizon.period_hours * sum(a.reserved_mw for a in awards)
    standing = [own for own in profiles if own.option and not own.cancellation]
    won = sum(bool(a.mw or a.reserved_mw) for a in awards)
    of_bids = {
        "Activated": f"{power(horizon.period_hours * sum(a.mw for a in awards))} MWh",
        "Reserved": f"{power(reserved_mwh)} MWh" if reserved_mwh else None,
        "Bids awarded": f"{won:,} of {len(awards):,}",
    }
    return {
        money: number(sum(a.amount + a.fee for a in awards) + sum(p.amount for p in standing)),
        **(of_bids if awards or not profiles else {}),
        "Profiles ordered": f"{len(standing):,} of {len(profiles):,}" if profiles else None,
    }


def _worst_profile(visit: Visitor, own: Call, result: Result) -> ElementDay | None:
    if (worst := charts.worst_overload(result)) is None:
        return None
    rows = visit.api.flex.loadings(own.id, element=worst.element, index=worst.index)
    before, after = [row.before_percent for row in rows], [row.after_percent for row in rows]
    return ElementDay(element=worst.element, index=worst.index, before=before, after=after)


def _maps(visit: Visitor, own: Call, limits: Limits, period: int, view: str) -> list[Chart]:
    flex, grid = visit.api.flex, GridMap(visit.api.flex.diagram(own.grid_id))
    if view == "voltage":
        buses = flex.voltages(own.id, period)
        return grid.voltages({v.bus: (v.before_pu, v.after_pu) for v in buses}, limits)
    rows = flex.loadings(own.id, period)
    percent = {(r.element, r.index): (r.before_percent, r.after_percent) for r in rows}
    return grid.loadings(percent, limits)


def _need_table(own: Call) -> Table:
    def listed(buses: list[int]) -> str:
        more = f" and {len(buses) - _MOST_BUSES:,} more" if len(buses) > _MOST_BUSES else ""
        return ", ".join(map(str, buses[:_MOST_BUSES])) + more

    periods = period_names(own.horizon)
    rows = [[periods[n.period], n.product, n.direction, listed(n.buses)] for n in own.needs]
    return Table(["Period", "Product", "Direction", "Buses"], rows, "The call names no need.")
