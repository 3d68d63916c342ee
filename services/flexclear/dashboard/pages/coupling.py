"""Market coupling."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from flexclear.contracts.common import Id
from flexclear.contracts.coupling.api import Auction
from flexclear.contracts.registry import Role
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Facts, Field, Form, Section, Slides, Table
from flexclear.dashboard.charts import coupling as charts
from flexclear.dashboard.formats import number, period_names, power, timing
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.gates import COUPLING
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page, slide

router = APIRouter(prefix="/coupling")

_ZONES = """[{"name": "north", "nemo_id": "north-pool"},
 {"name": "south", "nemo_id": "south-pool"}]"""
_LINKS = """[{"from_zone": "north", "to_zone": "south", "capacity_mw": 500},
 {"from_zone": "south", "to_zone": "north", "capacity_mw": 500}]"""


@router.get("")
def market(visit: Visit) -> Response:
    fields = [
        *(*parts.horizon_fields("horizon."), gates.GATE, *gates.PRICE_LIMITS),
        Field("zones", "Zones, each with the participant that bids for it", "json", _ZONES),
        Field("links", "Links, one for each direction", "json", _LINKS),
    ]
    opening = Form(
        "Open an auction", "/v1/coupling/auctions", fields, then="/coupling/auctions/{id}"
    )
    return page(
        "Market coupling",
        gates.listing(COUPLING, visit.api.coupling.auctions(last=RECENT)),
        parts.form_section(opening) if visit.has(Role.OPERATOR) else None,
        lead="Zones trade energy and demand response as far as their links allow.",
        refresh=parts.SLOWLY,
    )


@router.get("/auctions/{auction_id}")
def auction(visit: Visit, auction_id: Id) -> Response:
    api = visit.api.coupling
    own = api.auction(auction_id)
    return page(
        COUPLING.name_of(own),
        *gates.state_sections(visit, COUPLING, own, zones=f"{len(own.zones)}"),
        *gates.desk_sections(visit, COUPLING, own, [Role.ZONE], "forecasts", api.forecasts.list),
        *gates.desk_sections(visit, COUPLING, own, [Role.ZONE], "orders", api.orders.list),
        *gates.desk_sections(visit, COUPLING, own, [Role.AGGREGATOR], "offers", api.offers.list),
        *(_results(visit, own) if own.status == "published" else [_zones(own)]),
        lead=timing(own.horizon),
        refresh=parts.pace(own.status),
    )


@router.get("/auctions/{auction_id}/map")
def zone_map(visit: Visit, auction_id: Id, period: Annotated[int, Query(ge=1)]) -> Response:
    if period > (count := visit.api.coupling.auction(auction_id).horizon.period_count):
        raise HTTPException(404)
    return slide([charts.zone_map(visit.api.coupling.result(auction_id, 0), period, count)])


def _zones(own: Auction) -> Section:
    rows = [
        [
            zone.name,
            zone.nemo_id,
            ", ".join(k.to_zone for k in own.links if k.from_zone == zone.name),
        ]
        for zone in own.zones
    ]
    return Section("Zones", [Table(["Zone", "Bids come from", "Linked to"], rows)])


def _results(visit: Visitor, own: Auction) -> Iterator[Section]:
    result, horizon = visit.api.coupling.result(own.id), own.horizon
    response_mwh = horizon.period_hours * sum(price.demand_response_mw for price in result.prices)
    facts = {
        "Cost": number(result.cost),
        "Welfare": number(result.welfare),
        "Congestion rent": number(result.congestion_rent),
        "Demand response": f"{number(response_mwh)} MWh",
    }
    yield Section(
        "Result", [Facts(facts, large=True), *charts.day_charts(result, horizon).values()]
    )
    periods, tightest = period_names(horizon), charts.tightest_period(result)
    shown = [charts.zone_map(result, tightest, horizon.period_count)]
    url, tables = f"/dashboard{COUPLING.path(own)}/map", ["prices", "flows", "transfers"]
    yield Section("Zones", [Slides([*periods.values()], tightest, shown, url)])
    if visit.has(Role.OPERATOR, Role.AGGREGATOR):
        rows = [
            [
                a.participant,
                a.offer,
                a.zone,
                periods[a.period],
                *map(power, (a.quantity_mw, a.inside_mw, a.outside_mw)),
            ]
            for a in sorted(visit.api.coupling.awards(own.id), key=lambda award: award.period)
        ]
        columns = [
            "Participant",
            "Offer",
            "Zone",
            "Period",
            ">Bid MW",
            ">MW for the zone",
            ">MW for others",
        ]
        yield Section("Awards of demand response", [Table(columns, rows, "There are no offers.")])
        tables.append("awards")
    tables += ["fills", "blocks"] if visit.has(Role.OPERATOR, Role.ZONE) else []
    yield proofs.of_clearing(result)
    yield parts.downloads(f"/v1{COUPLING.path(own)}", *tables, case=gates.is_run_by(visit, own))
