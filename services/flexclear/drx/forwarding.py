"""What sellers have left goes on to a coupling or an ISO auction, as demand response."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.consents import Source, Target
from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.client import Client
from flexclear.client.desks import Desk
from flexclear.contracts.coupling.market import ResponseOffer
from flexclear.contracts.forwarding import Leg, OnwardForwarding
from flexclear.contracts.iso.offers import ContractRow
from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError
from flexclear.core.orderbook.orders import Orders
from flexclear.core.time import Horizon
from flexclear.drx.auctions import AUCTIONS, ORDERS
from flexclear.drx.tables import AuctionRow

_LEAST_MW = 1e-6


def leftovers(orders: Orders, fills: Floats, seller: str) -> Iterator[LegRow]:
    """Yield a seller's unsold MW. A slope goes on at its highest price, so none is too cheap."""
    for at in (at for at, owner in enumerate(orders.participant) if owner == seller):
        mw = round(orders.quantity_mw[at] - float(fills[at]), 9)
        if orders.side[at] == "sell" and mw >= _LEAST_MW:
            end, is_block = orders.end_price_per_mwh[at], orders.block[at] is not None
            yield LegRow(
                bid=BidRef.in_case(orders.id[at], seller).bid,
                period=orders.period[at],
                mw=mw,
                price_per_mwh=orders.price_per_mwh[at] if end is None else end,
                status="kept" if is_block else "sending",
                reason="a block cannot be divided, as demand response is" if is_block else None,
            )


@dataclass
class _Coupling:
    request: OnwardForwarding
    market: str = "coupling"

    def bids(self, client: Client, legs: Sequence[LegRow]) -> tuple[Desk[Any], list[Any]]:
        terms = self.request.model_dump(include={"zone", "inside_share", "outside_share"})
        offers = [ResponseOffer(**leg.as_bid(), quantity_mw=leg.mw, **terms) for leg in legs]
        return client.coupling.offers, offers

    def sales(self, client: Client, auction_id: str) -> tuple[Mapping[str, float], Sequence[Leg]]:
        awards = client.coupling.awards(auction_id)
        return {award.offer: award.inside_mw + award.outside_mw for award in awards}, []


@dataclass
class _Iso:
    request: OnwardForwarding
    market: str = "iso"

    def bids(self, client: Client, legs: Sequence[LegRow]) -> tuple[Desk[Any], list[Any]]:
        contracts = [
            ContractRow(**leg.as_bid(), max_mw=leg.mw, bus=self.request.bus) for leg in legs
        ]
        return client.iso.contracts, contracts

    def sales(self, client: Client, auction_id: str) -> tuple[Mapping[str, float], Sequence[Leg]]:
        awards = client.iso.awards(auction_id)
        return {award.id: award.mw for award in awards if award.kind == "contract"}, []


def _target(fields: Mapping[str, Any]) -> Target:
    request = OnwardForwarding(**fields)
    has_zone, has_bus = request.zone is not None, request.bus is not None
    if request.auction_id.startswith("iso_") and not has_zone:
        return _Iso(request)
    if request.auction_id.startswith("coupling_") and has_zone and not has_bus:
        return _Coupling(request)
    message = "should name a coupling auction with a zone, or an ISO auction with a bus"
    raise InputError(Fault(field="auction_id", message=message))


def _find(session: Session, _: Caller, auction_id: str) -> tuple[AuctionRow, Horizon]:
    auction = AUCTIONS.find(session, auction_id)
    return auction, auction.rules.horizon


SOURCE = Source(AUCTIONS, ORDERS.noun, _find, _target)
