"""Results. Each answers 202 until the auction has been cleared, and 409 if it never will be."""

from typing import Annotated

from fastapi import Depends, Response

from flexclear.chassis.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.markets import ONE, result_router
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import Flow, Result, Transfer, ZonePrice
from flexclear.contracts.registry import Role, Scope
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling.results import ARCHIVE, list_own, list_public

router = result_router(ARCHIVE, Result)

Onlooker = Annotated[Caller, Depends(Allow(Role.OPERATOR, Role.ZONE, Role.AGGREGATOR, Role.VIEWER))]
Nemo = Annotated[Caller, Depends(Allow(Role.OPERATOR, Role.ZONE))]
Provider = Annotated[
    Caller, Depends(Allow(Role.OPERATOR, Role.AGGREGATOR, scope=Scope.FORWARD_BIDS))
]

_TABLE = CSV | PENDING


@router.get(f"{ONE}/prices", response_model=Page[ZonePrice], responses=_TABLE)
async def list_prices(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """With the net positions."""
    return await read.get(
        lambda s: list_public(s, caller, auction_id, read.window, lambda r: r.prices), wait
    )


@router.get(f"{ONE}/flows", response_model=Page[Flow], responses=_TABLE)
async def list_flows(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    return await read.get(
        lambda s: list_public(s, caller, auction_id, read.window, lambda r: r.flows), wait
    )


@router.get(f"{ONE}/transfers", response_model=Page[Transfer], responses=_TABLE)
async def list_transfers(
    caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0
) -> Response:
    """Demand response, by origin and destination."""
    return await read.get(
        lambda s: list_public(s, caller, auction_id, read.window, lambda r: r.demand_response), wait
    )


@router.get(f"{ONE}/fills", response_model=Page[ZonalFill], responses=_TABLE)
async def list_fills(caller: Nemo, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A NEMO's own, or all for the operator."""
    return await read.get(
        lambda s: list_own(s, caller, auction_id, read.window, lambda o: o.fills), wait
    )


@router.get(f"{ONE}/blocks", response_model=Page[BlockResult], responses=_TABLE)
async def list_blocks(caller: Nemo, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A NEMO's own, or all for the operator."""
    return await read.get(
        lambda s: list_own(s, caller, auction_id, read.window, lambda o: o.blocks), wait
    )


@router.get(f"{ONE}/awards", response_model=Page[ResponseAward], responses=_TABLE)
async def list_awards(caller: Provider, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """An aggregator's own, or all for the operator."""
    return await read.get(
        lambda s: list_own(s, caller, auction_id, read.window, lambda o: o.awards), wait
    )
