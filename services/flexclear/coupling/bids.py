"""Use cases: NEMOs' forecasts and orders, and aggregators' offers of demand response."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import Desk
from flexclear.chassis.markets.bidding import Bids
from flexclear.chassis.markets.order_books import MAX_ORDERS, table_faults, withdraw_order
from flexclear.contracts.coupling.market import MAX_ZONES, ResponseOffer, ZonalOrder, ZoneForecast
from flexclear.core.errors import Fault, quote, refuse
from flexclear.core.tables import Table
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine.case import ZonalOrders, no_zone
from flexclear.coupling.engine.instance import tables
from flexclear.coupling.tables import CouplingRow, ResponseOfferRow, ZonalOrderRow, ZoneForecastRow

MAX_OFFERS = 20_000

_Book = Bids[Any, CouplingRow]
_Stored = list[dict[str, Any]]


def _orders(book: _Book, _: Caller, table: Table[ZonalOrder]) -> _Stored:
    rules = book.subject.rules
    refuse([*table_faults(book, table, rules.horizon, rules), *_foreign_zones(book, table)])
    return [
        dict(zip(ZonalOrders.model_fields, row, strict=True)) for row in tables.zonal_rows(table)
    ]


def _forecasts(book: _Book, _: Caller, table: Table[ZoneForecast]) -> _Stored:
    by_zone, first_rows = defaultdict(list), dict[str, int]()
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        by_zone[row.zone].append(row.model_dump())
        first_rows.setdefault(row.zone, number)
    taken = book.id_faults(list(first_rows.values()), list(first_rows))
    refuse(
        [
            *table.faults,
            *tables.forecast_faults(table, book.subject.rules.horizon),
            *_foreign_zones(book, table),
            *(fault.model_copy(update={"column": "zone"}) for fault in taken),
        ]
    )
    return [{"id": zone, "rows": rows} for zone, rows in by_zone.items()]


def _offers(book: _Book, _: Caller, table: Table[ResponseOffer]) -> _Stored:
    rules, rows = book.subject.rules, table.row_numbers
    refuse(
        [
            *table.faults,
            *tables.response_faults(table, rules),
            *tables.zone_faults(table, {zone.name for zone in rules.zones}),
            *book.id_faults(rows, table.columns["id"]),
            *book.signature_faults(rows, "participant", table.columns["participant"]),
        ]
    )
    return [{"id": o.id, "rows": [dict(o) | {"participant": book.bidder}]} for o in table.rows]


def _foreign_zones(book: _Book, table: Table[Any]) -> Iterator[Fault]:
    nemos = {zone.name: zone.nemo_id for zone in book.subject.rules.zones}
    for row, name in zip(table.row_numbers, table.columns["zone"], strict=True):
        if nemos.get(name) != book.bidder:
            message = f"you are not the NEMO of {quote(name)}" if name in nemos else no_zone(name)
            yield Fault(row=row, column="zone", message=message)


def _order_rows(row: ZonalOrderRow) -> list[ZonalOrder]:
    return [ZonalOrder.model_validate(row, from_attributes=True)]


def _forecast_rows(row: ZoneForecastRow) -> list[ZoneForecast]:
    return [ZoneForecast(**fields) for fields in row.rows]


def _offer_rows(row: ResponseOfferRow) -> list[ResponseOffer]:
    return [ResponseOffer(**row.rows[0])]


ORDERS = Desk(
    AUCTIONS, "order", ZonalOrderRow, ZonalOrder, MAX_ORDERS, _orders, _order_rows, withdraw_order
)
FORECASTS = Desk(
    AUCTIONS,
    "forecast",
    ZoneForecastRow,
    ZoneForecast,
    MAX_ZONES,
    _forecasts,
    _forecast_rows,
    id_column="zone",
)
OFFERS = Desk(AUCTIONS, "offer", ResponseOfferRow, ResponseOffer, MAX_OFFERS, _offers, _offer_rows)
