"""Market coupling."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from flexclear.contracts.common import Id
from flexclear.contracts.coupling.api import Auction
from flexclear.contracts.registry import Role
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Facts, Field, Section, Slides, Table
from flexclear.dashboard.charts import coupling as charts
from flexclear.dashboard.formats import number, period_names, power
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.gates import COUPLING
from flexclear.dashboard.visits import Visit, Visitor, slide

router = APIRouter(prefix="/coupling")

_ZONES = """[{"name": "north", "nemo_id": "north-pool"},
 {"name": "south", "nemo_id": "south-pool"}]"""
_LINKS = """[{"from_zone": "north", "to_zone": "south", "capacity_mw": 500},
 {"from_zone": "south", "to_zone": "north", "capacity_mw": 500}]"""


@router.get("")
def market(visit: Visit) -> Response:
    zones = Field("zones", "Zones, each with the participant that bids for it", "json", _ZONES)
    links = Field("links", "Links, one for each direction", "json", _LINKS)
    lead = "Zones trade energy and demand response as far as their links allow."
    return gates.auctions_page(visit, COUPLING, "Market coupling", lead, zones, links)


@router.get("/auctions/{auction_id}")
def auction_page(visit: Visit, auction_id: Id) -> Response:
    auction = visit.api.coupling.auction(auction_id)
    bids = *gates.bid_sections(visit, COUPLING, auction), _zones(auction)
    sections = _results(visit, auction) if auction.status == "published" else bids
    return gates.subject_page(visit, COUPLING, auction, *sections, zones=f"{len(auction.zones)}")


@router.get("/auctions/{auction_id}/map")
def zone_map(visit: Visit, auction_id: Id, period: Annotated[int, Query(ge=1)]) -> Response:
    if period > (count := visit.api.coupling.auction(auction_id).horizon.period_count):
        raise HTTPException(404)
    return slide([charts.zone_map(visit.api.coupling.result(auction_id, 0), period, count)])


def _zones(auction: Auction) -> Section:
    rows = [
        [
            zone.name,
            zone.nemo_id,
            ", ".join(link.to_zone for link in auction.links if link.from_zone == zone.name),
        ]
        for zone in auction.zones
    ]
    return Section("Zones", [Table(["Zone", "Bids come from", "Linked to"], rows)])


def _results(visit: Visitor, auction: Auction) -> Iterator[Section]:
    result, horizon = visit.api.coupling.result(auction.id), auction.horizon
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
    url = f"/dashboard{COUPLING.path(auction)}/map"
    yield Section("Zones", [Slides([*periods.values()], tightest, shown, url)])
    tables = ["prices", "flows", "transfers"]
    if visit.has(Role.OPERATOR, Role.AGGREGATOR):
        awards = sorted(visit.api.coupling.awards(auction.id), key=lambda award: award.period)
        rows = [
            [
                award.participant,
                award.offer,
                award.zone,
                periods[award.period],
                *map(power, (award.quantity_mw, award.inside_mw, award.outside_mw)),
            ]
            for award in awards
        ]
        columns = ["Participant", "Offer", "Zone", "Period", ">Bid MW"]
        columns += [">MW for the zone", ">MW for others"]
        yield Section("Awards of demand response", [Table(columns, rows, "There are no offers.")])
        tables.append("awards")
    tables += ["fills", "blocks"] if visit.has(Role.OPERATOR, Role.ZONE) else []
    yield proofs.of_clearing(result)
    yield parts.downloads(
        f"/v1{COUPLING.path(auction)}", *tables, case=gates.is_run_by(visit, auction)
    )
