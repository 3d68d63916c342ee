"""The routes of a market whose bids can go on."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.consents import Source
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Listing, Read, Wait
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.forwarding import Forwarding, Leg
from flexclear.contracts.registry import Role, Scope

Bidder = Annotated[Caller, Depends(Allow(Role.AGGREGATOR))]
Follower = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, scope=Scope.FORWARD_BIDS))]


def forwarding_router(source: Source, model: type[Forwarding]) -> APIRouter:
    router, noun = guarded_router("forwarding"), source.lifecycle.noun
    route, subject = source.lifecycle.route, Path(alias=f"{noun}_id")

    @router.put(f"{route}/forwarding", response_model=model)
    def put_forwarding(
        bidder: Bidder,
        command: Command,
        subject_id: Annotated[Id, subject],
        new: model,  # type: ignore[valid-type]
    ) -> Response:
        """Consents, until the gate, that what is not bought here goes on to another auction."""
        source.check(command.platform, bidder, subject_id, new)
        return command.run(lambda session: source.consent(session, bidder, subject_id, new))

    @router.delete(f"{route}/forwarding", status_code=204)
    def withdraw_forwarding(
        bidder: Bidder, command: Command, subject_id: Annotated[Id, subject]
    ) -> Response:
        return command.run(lambda session: source.consent(session, bidder, subject_id, None))

    @router.get(f"{route}/forwarding", response_model=model)
    async def get_forwarding(
        bidder: Bidder, read: Read, subject_id: Annotated[Id, subject]
    ) -> Response:
        return await read.get(lambda session: model(**source.request(session, bidder, subject_id)))

    @router.get(f"{route}/legs", response_model=Page[Leg], responses=CSV)
    async def list_legs(
        bidder: Follower, read: Listing, subject_id: Annotated[Id, subject], wait: Wait = 0
    ) -> Response:
        """The path of each bid that was left over. Waits until none can be sold any more."""
        return await read.get(
            lambda session: source.legs(session, bidder, subject_id, read.window),
            wait,
            until=lambda page: not any(leg.open_mw for leg in page.items),
        )

    return router
