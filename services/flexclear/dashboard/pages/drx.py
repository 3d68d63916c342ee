"""The demand response exchange."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from flexclear.contracts.common import Id
from flexclear.contracts.drx.api import Auction
from flexclear.contracts.drx.clearing import Curve, PeriodResult
from flexclear.contracts.registry import Role
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Chart, Facts, Field, Form, Section, Slides, Table
from flexclear.dashboard.charts import drx as charts
from flexclear.dashboard.formats import number, period_names, power
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.gates import DRX
from flexclear.dashboard.visits import Visit, Visitor, slide

router = APIRouter(prefix="/drx")


@router.get("")
def market(visit: Visit) -> Response:
    lead = "Buyers and sellers of demand response trade at one price for each period."
    return gates.auctions_page(visit, DRX, "Demand response exchange", lead)


@router.get("/auctions/{auction_id}")
def auction_page(visit: Visit, auction_id: Id) -> Response:
    auction = visit.api.drx.auction(auction_id)
    bids = _meter_section(visit, auction), *gates.bid_sections(visit, DRX, auction)
    sections = _results(visit, auction) if auction.status == "published" else bids
    return gates.subject_page(visit, DRX, auction, *sections)


@router.get("/auctions/{auction_id}/curves")
def curves(visit: Visit, auction_id: Id, period: Annotated[int, Query(ge=1)]) -> Response:
    if period > len(periods := visit.api.drx.result(auction_id, 0).periods):
        raise HTTPException(404)
    return slide(_crossing(visit, auction_id, periods[period - 1]))


def _meter_section(visit: Visitor, auction: Auction) -> Section | None:
    """Offer to register a meter, which a seller needs with the auction's operator."""
    is_seller = visit.has(Role.AGGREGATOR) and auction.operator_id != visit.me.id
    if auction.status != "open" or not is_seller:
        return None
    if any(meter.operator_id == auction.operator_id for meter in visit.api.drx.resources()):
        return None
    fields = [Field("name", "Name of the meter")]
    fixed = {"operator_id": auction.operator_id}
    form = Form("Register", "/v1/drx/resources", fields, "Registered {name}.", fixed=fixed)
    return Section("To sell here, register a meter", [form])


def _results(visit: Visitor, auction: Auction) -> Iterator[Section]:
    result, horizon = visit.api.drx.result(auction.id), auction.horizon
    traded_mwh = horizon.period_hours * sum(period.volume_mw for period in result.periods)
    facts = {
        "Welfare": number(result.welfare),
        "Traded": f"{number(traded_mwh)} MWh",
        "Buyers' surplus": number(result.buyer_surplus),
        "Sellers' surplus": number(result.seller_surplus),
        "Blocks accepted": f"{result.accepted_blocks:,}",
    }
    yield Section(
        "Result", [Facts(facts, large=True), *charts.day_charts(result, horizon).values()]
    )
    periods, busiest = period_names(horizon), charts.busiest_period(result)
    shown = _crossing(visit, auction.id, result.periods[busiest - 1])
    url = f"/dashboard{DRX.path(auction)}/curves"
    yield Section("Supply and demand", [Slides([*periods.values()], busiest, shown, url)])
    if has_fills := visit.has(*DRX.traders):
        rows = [
            [
                fill.participant,
                fill.order,
                fill.side,
                periods[fill.period],
                fill.block,
                power(fill.quantity_mw),
                power(fill.mw),
            ]
            for fill in sorted(visit.api.drx.fills(auction.id), key=lambda fill: fill.period)
        ]
        columns = ["Participant", "Order", "Side", "Period", "Block", ">Bid MW", ">Filled MW"]
        yield Section("Fills", [Table(columns, rows, "You have no orders in this auction.")])
    yield proofs.of_clearing(result)
    tables = "periods", "curves", *(("fills", "blocks") if has_fills else ())
    yield parts.downloads(f"/v1{DRX.path(auction)}", *tables, case=gates.is_run_by(visit, auction))


def _crossing(visit: Visitor, auction_id: str, period: PeriodResult) -> list[Chart]:
    points = visit.api.drx.curves(auction_id, period.period)
    sides = [
        Curve(
            period=period.period,
            side=side,
            price_per_mwh=[corner.price_per_mwh for corner in corners],
            mw=[corner.mw for corner in corners],
        )
        for side in ("sell", "buy")
        if (corners := [point for point in points if point.side == side])
    ]
    return [charts.crossing_chart(sides, period)]
