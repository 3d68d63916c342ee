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
from flexclear.dashboard.formats import number, period_names, power, timing
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.pages.gates import DRX
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page, slide

router = APIRouter(prefix="/drx")

_BIDDERS = Role.AGGREGATOR, Role.BUYER, Role.DSO


@router.get("")
def market(visit: Visit) -> Response:
    fields = [*parts.horizon_fields("horizon."), gates.GATE, *gates.PRICE_LIMITS]
    opening = Form("Open an auction", "/v1/drx/auctions", fields, then="/drx/auctions/{id}")
    return page(
        "Demand response exchange",
        gates.listing(DRX, visit.api.drx.auctions(last=RECENT)),
        parts.form_section(opening) if visit.has(Role.OPERATOR) else None,
        lead="Buyers and sellers of demand response trade at one price for each period.",
        refresh=parts.SLOWLY,
    )


@router.get("/auctions/{auction_id}")
def auction(visit: Visit, auction_id: Id) -> Response:
    own = visit.api.drx.auction(auction_id)
    return page(
        DRX.name_of(own),
        *gates.state_sections(visit, DRX, own),
        _meter_section(visit, own),
        *gates.desk_sections(visit, DRX, own, _BIDDERS, "orders", visit.api.drx.orders.list),
        *(_results(visit, own) if own.status == "published" else ()),
        lead=timing(own.horizon),
        refresh=parts.pace(own.status),
    )


@router.get("/auctions/{auction_id}/curves")
def curves(visit: Visit, auction_id: Id, period: Annotated[int, Query(ge=1)]) -> Response:
    if period > len(periods := visit.api.drx.result(auction_id, 0).periods):
        raise HTTPException(404)
    return slide(_crossing(visit, auction_id, periods[period - 1]))


def _meter_section(visit: Visitor, own: Auction) -> Section | None:
    """A seller needs a meter with the auction's operator."""
    if own.status != "open" or not visit.has(Role.AGGREGATOR) or own.operator_id == visit.me.id:
        return None
    if any(meter.operator_id == own.operator_id for meter in visit.api.drx.resources()):
        return None
    fields, fixed = [Field("name", "Name of the meter")], {"operator_id": own.operator_id}
    form = Form("Register", "/v1/drx/resources", fields, "Registered {name}.", fixed=fixed)
    return Section("To sell here, register a meter", [form])


def _results(visit: Visitor, own: Auction) -> Iterator[Section]:
    result, horizon = visit.api.drx.result(own.id), own.horizon
    facts = {
        "Welfare": number(result.welfare),
        "Traded": f"{number(horizon.period_hours * sum(p.volume_mw for p in result.periods))} MWh",
        "Buyers' surplus": number(result.buyer_surplus),
        "Sellers' surplus": number(result.seller_surplus),
        "Blocks accepted": f"{result.accepted_blocks:,}",
    }
    yield Section(
        "Result", [Facts(facts, large=True), *charts.day_charts(result, horizon).values()]
    )
    periods, busiest = period_names(horizon), charts.busiest_period(result)
    shown, url = (
        _crossing(visit, own.id, result.periods[busiest - 1]),
        f"/dashboard{DRX.path(own)}/curves",
    )
    yield Section("Supply and demand", [Slides([*periods.values()], busiest, shown, url)])
    if has_fills := visit.has(Role.OPERATOR, *_BIDDERS):
        rows = [
            [
                f.participant,
                f.order,
                f.side,
                periods[f.period],
                f.block,
                power(f.quantity_mw),
                power(f.mw),
            ]
            for f in sorted(visit.api.drx.fills(own.id), key=lambda fill: fill.period)
        ]
        columns = ["Participant", "Order", "Side", "Period", "Block", ">Bid MW", ">Filled MW"]
        yield Section("Fills", [Table(columns, rows, "You have no orders in this auction.")])
    yield proofs.of_clearing(result)
    tables = "periods", "curves", *(("fills", "blocks") if has_fills else ())
    yield parts.downloads(f"/v1{DRX.path(own)}", *tables, case=gates.is_run_by(visit, own))


def _crossing(visit: Visitor, auction_id: str, period: PeriodResult) -> list[Chart]:
    points = visit.api.drx.curves(auction_id, period.period)
    sides = [
        Curve(
            period=period.period,
            side=side,
            price_per_mwh=[p.price_per_mwh for p in own],
            mw=[p.mw for p in own],
        )
        for side in ("sell", "buy")
        if (own := [point for point in points if point.side == side])
    ]
    return [charts.crossing_chart(sides, period)]
