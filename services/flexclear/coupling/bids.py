"""Use cases: NEMOs' forecasts and orders, and aggregators' offers of demand response."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flexclear.chassis.markets.backing import Backers, Offer
from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.markets.order_books import MAX_ORDERS, table_faults, withdraw_order
from flexclear.contracts.coupling.market import MAX_ZONES, ResponseOffer, ZonalOrder, ZoneForecast
from flexclear.core.errors import Fault, quote, refuse
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine.case import ZonalOrders, no_zone
from flexclear.coupling.engine.instance import tables
from flexclear.coupling.tables import CouplingRow, ResponseOfferRow, ZonalOrderRow, ZoneForecastRow

MAX_OFFERS = 20_000


def _check_orders(post: Post[CouplingRow, ZonalOrder]) -> Records:
    table, rules = post.table, post.stored.subject.rules
    refuse([*table_faults(post, rules.horizon, rules), *_foreign_zones(post)])
    rows = tables.zonal_rows(table)
    return [dict(zip(ZonalOrders.model_fields, row, strict=True)) for row in rows]


def _check_forecasts(post: Post[CouplingRow, ZoneForecast]) -> Records:
    table, rules = post.table, post.stored.subject.rules
    by_zone, first_rows = defaultdict(list), dict[str, int]()
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        by_zone[row.zone].append(row.model_dump())
        first_rows.setdefault(row.zone, number)
    taken = post.id_faults(list(first_rows.values()), list(first_rows))
    refuse(
        [
            *table.faults,
            *tables.forecast_faults(table, rules.horizon),
            *_foreign_zones(post),
            *(fault.model_copy(update={"column": "zone"}) for fault in taken),
        ]
    )
    return [{"id": zone, "rows": rows} for zone, rows in by_zone.items()]


def _check_offers(post: Post[CouplingRow, ResponseOffer]) -> Records:
    table, rules = post.table, post.stored.subject.rules
    offers = [
        Offer(row, offer.id, range(offer.period, offer.period + 1), offer.quantity_mw)
        for row, offer in zip(table.row_numbers, table.rows, strict=True)
    ]
    refuse(
        [
            *table.faults,
            *tables.response_faults(table, rules),
            *tables.zone_faults(table, {zone.name for zone in rules.zones}),
            *post.id_faults(table.row_numbers, table.columns["id"]),
            *post.signature_faults("participant"),
            *Backers(post, AUCTIONS.venue(post.stored.subject)).hold(offers, "quantity_mw"),
        ]
    )
    signed = {"participant": post.stored.bidder}
    return [{"id": offer.id, "rows": [dict(offer) | signed]} for offer in table.rows]


def _foreign_zones(post: Post[CouplingRow, Any]) -> Iterator[Fault]:
    nemos = {zone.name: zone.nemo_id for zone in post.stored.subject.rules.zones}
    for row, name in zip(post.table.row_numbers, post.table.columns["zone"], strict=True):
        if nemos.get(name) != post.stored.bidder:
            message = f"you are not the NEMO of {quote(name)}" if name in nemos else no_zone(name)
            yield Fault(row=row, column="zone", message=message)


ORDERS = BidKind(
    AUCTIONS,
    "order",
    ZonalOrderRow,
    ZonalOrder,
    MAX_ORDERS,
    without_lookup(_check_orders),
    remove=withdraw_order,
)
FORECASTS = BidKind(
    AUCTIONS,
    "forecast",
    ZoneForecastRow,
    ZoneForecast,
    MAX_ZONES,
    without_lookup(_check_forecasts),
    lambda forecast: [ZoneForecast(**row) for row in forecast.rows],
    id_column="zone",
)
OFFERS = BidKind(
    AUCTIONS,
    "offer",
    ResponseOfferRow,
    ResponseOffer,
    MAX_OFFERS,
    without_lookup(_check_offers),
    lambda offer: [ResponseOffer(**row) for row in offer.rows],
)
