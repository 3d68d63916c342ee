"""The routes of a market whose bids can go on."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.consents import Source
from flexclear.chassis.web.access import Aggregator, Allow
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.forwarding import Forwarding, Leg
from flexclear.contracts.registry import Role, Scope

Follower = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, scope=Scope.FORWARD_BIDS))]


def forwarding_router(source: Source, model: type[Forwarding]) -> APIRouter:
    router, route = guarded_router("forwarding"), source.lifecycle.route
    subject: Any = Annotated[Id, Path(alias=f"{source.lifecycle.noun}_id")]
    form: Any = model

    @router.put(path := f"{route}/forwarding", response_model=model)
    def put_forwarding(
        bidder: Aggregator, command: Command, subject_id: subject, new: form
    ) -> Response:
        """Consents, until the gate, that what is not bought here goes on to another auction."""
        source.check(command.platform, bidder, subject_id, new)
        return command.run(lambda session: source.consent(session, bidder, subject_id, new))

    def get_forwarding(session: Session, bidder: Caller, subject_id: str) -> Forwarding:
        return model(**source.request(session, bidder, subject_id))

    def have_ended(legs: Page[Leg]) -> bool:
        return not any(leg.open_mw for leg in legs.items)

    withdraw = partial(source.consent, new=None)
    router.changes("DELETE", path, Aggregator, withdraw, 204, "withdraw_forwarding")
    router.reads(path, Aggregator, get_forwarding, model=model)
    router.reads(f"{route}/legs", Follower, source.list_legs, until=have_ended)
    return router
