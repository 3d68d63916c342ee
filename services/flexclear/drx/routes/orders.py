"""Orders."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import OrderReceipt
from flexclear.core.model import Label
from flexclear.core.orderbook.orders import Order
from flexclear.core.tables import TableFormat, scan_table
from flexclear.drx import orders
from flexclear.drx.routes import Bidder

router = guarded_router("orders")

Form = Annotated[TableFormat, Query()]

_ALL = "/auctions/{auction_id}/orders"
_EXAMPLE = {"id": "evening", "side": "buy", "period": 19, "quantity_mw": 40, "price_per_mwh": 120}
_TABLE = table_body(Order, _EXAMPLE | {"end_price_per_mwh": 40})


@router.post(_ALL, status_code=201, response_model=OrderReceipt, openapi_extra=_TABLE)
def post_orders(bidder: Bidder, command: Command, auction_id: Id, form: Form) -> Response:
    """Adds a table of orders, or one JSON object. Either all are taken or none."""
    table = scan_table(command.body, Order, form)
    return command.run(lambda session: orders.add_orders(session, bidder, auction_id, table))


@router.put(_ALL, response_model=OrderReceipt, openapi_extra=_TABLE)
def replace_orders(bidder: Bidder, command: Command, auction_id: Id, form: Form) -> Response:
    """The table takes the place of all the caller's orders. If it is refused, they stay."""
    table = scan_table(command.body, Order, form)
    return command.run(lambda session: orders.replace_orders(session, bidder, auction_id, table))


@router.delete(_ALL, status_code=204)
def withdraw_orders(bidder: Bidder, command: Command, auction_id: Id) -> Response:
    return command.run(lambda session: orders.withdraw_orders(session, bidder, auction_id))


@router.get(_ALL, response_model=Page[Order], responses=CSV)
async def list_orders(bidder: Bidder, read: Listing, auction_id: Id) -> Response:
    """The caller's own. The paper's form has become prices."""
    return await read.get(lambda s: orders.list_orders(s, bidder, auction_id, read.window))


@router.delete(_ALL + "/{order_id:path}", status_code=204)
def withdraw_order(bidder: Bidder, command: Command, auction_id: Id, order_id: Label) -> Response:
    """A block's row takes its whole block with it."""
    return command.run(lambda session: orders.withdraw_order(session, bidder, auction_id, order_id))
