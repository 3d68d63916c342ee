"""Storing orders in the exchange's format, for every market that takes them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ForeignKey, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.markets.bid_kinds import Post, StoredBids
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.storage.database import Base
from flexclear.core.errors import Fault
from flexclear.core.orderbook.links import BlockRow, block_rows, link_faults
from flexclear.core.orderbook.orders import Orders, PriceLimits, order_faults
from flexclear.core.time import Horizon

MAX_ORDERS, MAX_BLOCKS = 200_000, 500
"""One participant may have at most this many in one auction."""


class StoredOrder(Base):
    """A market's table of orders adds the auction, as the first column of the key."""

    __abstract__ = True

    participant: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    side: Mapped[str]
    period: Mapped[int]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    end_price_per_mwh: Mapped[float | None]
    block: Mapped[str | None]
    to_period: Mapped[int | None]
    parent: Mapped[str | None]
    exclusive_group: Mapped[str | None]


def table_faults(post: Post[Any, Any], horizon: Horizon, limits: PriceLimits) -> Iterator[Fault]:
    table, stored = post.table, post.stored
    yield from table.faults
    yield from order_faults(table, horizon, limits)
    yield from post.id_faults(table.row_numbers, table.columns["id"])
    yield from post.signature_faults("participant")
    # A row that is left out may be another's parent.
    if not table.faults and (new := block_rows(table, stored.bidder)):
        terms = stored.select(*(getattr(stored.table, name) for name in BlockRow._fields[1:]))
        earlier = stored.session.execute(terms.where(stored.table.block.is_not(None)).distinct())
        yield from link_faults([*(BlockRow(None, *row) for row in earlier), *new], MAX_BLOCKS)


def withdraw_order(stored: StoredBids[Any, Any], order_id: str) -> None:
    """Withdraw an order. The row of a block order takes the whole block with it."""
    if (block := stored.find(order_id).block) is None:
        stored.delete(id=order_id)
    elif child := stored.session.scalar(
        stored.select(stored.table.block).filter_by(parent=block).limit(1)
    ):
        raise ConflictError(f"the block {child!r} needs this one: withdraw that first")
    else:
        stored.delete(block=block)


def cut_order(
    table: type[StoredOrder], session: Session, key: tuple[str, str, str], share: float
) -> list[str]:
    """Keep the first part of a step or slope. A block goes whole, with the blocks that need it."""
    if (order := session.get(table, key)) is None:
        return []
    if order.block is None and (left_mw := round(order.quantity_mw * share, 9)) >= LEAST_MW:
        start, end = order.price_per_mwh, order.end_price_per_mwh
        order.quantity_mw = left_mw
        order.end_price_per_mwh = None if end is None else round(start + (end - start) * share, 9)
        return []
    own = select(table).filter_by(auction_id=key[0], participant=order.participant)
    gone, blocks = {order}, {order.block} - {None}
    while blocks:
        related = set(
            session.scalars(own.where(table.block.in_(blocks) | table.parent.in_(blocks)))
        )
        blocks = {row.block for row in related - gone}
        gone |= related
    for row in gone:
        session.delete(row)
    session.flush()
    return sorted(row.id for row in gone)


def sealed_rows(
    session: Session, table: type[StoredOrder], auction_id: str, form: type[Orders]
) -> list[tuple[Any, ...]]:
    """Return an auction's orders for its case, under ids that are unique among all bidders."""
    columns = select(*(getattr(table, name) for name in form.model_fields))
    stored = session.execute(columns.filter_by(auction_id=auction_id))
    return [(BidRef(owner, name).case_id, owner, *terms) for name, owner, *terms in stored]


def order_shares(
    share: Callable[[], Any], fill_model: type[BaseModel], orders: Orders, result: Any
) -> dict[str, Any]:
    """Return each participant's share, with its blocks and its fills under the ids it chose."""
    shares: dict[str, Any] = defaultdict(share)
    names = [name for name in fill_model.model_fields if name not in ("order", "mw")]
    for fill, *values in zip(result.fills, *(getattr(orders, name) for name in names), strict=True):
        terms = dict(zip(names, values, strict=True))
        participant, order_id = BidRef.in_case(fill.order, terms["participant"])
        shares[participant].fills.append(fill_model(**terms, order=order_id, mw=fill.mw))
    for block in result.blocks:
        shares[block.participant].blocks.append(block)
    return shares
