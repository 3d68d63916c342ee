"""The routes of an auction's result. Each answers 202 until it is there, and 409 if it fails."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import Depends, Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.archive import Archive
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.access import Allow, guarded_router
from flexclear.chassis.web.markets import ONE, Operator
from flexclear.chassis.web.queries import (
    CSV,
    PENDING,
    ZIP,
    Listing,
    Read,
    Wait,
    page_of,
    zip_download,
)
from flexclear.contracts.common import Id, Page, Pending
from flexclear.contracts.registry import Role, Scope

Lister = Callable[[Session, Caller, str, Window], Page[Any] | Pending]


class ResultRoutes:
    """The public result and the sealed case. A market adds its tables."""

    def __init__(self, archive: Archive[Any, Any]) -> None:
        self.router, self._archive = guarded_router("results"), archive
        self.onlookers = Allow(Role.OPERATOR, Role.VIEWER, *archive.auctions.bidders)
        onlooker = Depends(self.onlookers)

        @self.router.get(f"{ONE}/result", response_model=archive.public, responses=PENDING)
        async def get_result(
            caller: Annotated[Caller, onlooker], read: Read, auction_id: Id, wait: Wait = 0
        ) -> Response:
            return await read.get(lambda s: archive.public_result(s, caller, auction_id), wait)

        @self.router.get(f"{ONE}/case", response_class=Response, responses=ZIP)
        async def export_case(operator: Operator, read: Read, auction_id: Id) -> Response:
            """The sealed input as a zipped case folder, once the gate has closed."""
            files = await read.value(lambda s: archive.export_case(s, operator, auction_id))
            return zip_download(auction_id, files)

    def public_table(
        self, name: str, model: type[BaseModel], about: str, lister: Lister | None = None
    ) -> None:
        """By default, the public result's field of this name."""
        lister = lister or partial(self._archive.public_rows, name)
        self._table(name, model, about, lister, self.onlookers)

    def own_table(
        self,
        name: str,
        model: type[BaseModel],
        *bidders: Role,
        scope: Scope | None = None,
    ) -> None:
        """The field of this name in the caller's share."""
        about = "A participant's own, or all for the operator."
        rule = Allow(Role.OPERATOR, *bidders, scope=scope)
        self._table(name, model, about, partial(self._archive.own_rows, name), rule)

    def _table(
        self, name: str, model: type[BaseModel], about: str, lister: Lister, rule: Allow
    ) -> None:
        @self.router.get(
            f"{ONE}/{name}",
            name=f"list_{name}",
            description=about,
            response_model=page_of(model),
            responses=CSV | PENDING,
        )
        async def page(
            caller: Annotated[Caller, Depends(rule)], read: Listing, auction_id: Id, wait: Wait = 0
        ) -> Response:
            return await read.get(lambda s: lister(s, caller, auction_id, read.window), wait)
