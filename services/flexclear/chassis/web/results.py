"""The routes of an auction's result. Each answers 202 until it is there, and 409 if it fails."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.archive import Archive
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.markets import ONE, Operator
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.registry import Role, Scope

Lister = Callable[[Session, Caller, str, Window], Page[Any] | Pending]


class ResultRoutes:
    """The routes for the public result and the sealed case. A market adds its tables."""

    def __init__(self, archive: Archive[Any, Any]) -> None:
        self.router, self._archive = guarded_router("results"), archive
        self._onlooker = onlooker = allowing(Role.OPERATOR, Role.VIEWER, *archive.auctions.bidders)
        self.router.get_result(
            f"{ONE}/result", "get_result", onlooker, archive.public, archive.public_result
        )
        about = "The sealed input as a zipped case folder, once the gate has closed."
        self.router.get_zip(f"{ONE}/case", "export_case", Operator, archive.export_case, about)

    def public_table(
        self, name: str, model: type[BaseModel], about: str, lister: Lister | None = None
    ) -> None:
        """Serve a list to all onlookers. By default it is this field of the public result."""
        lister = lister or partial(self._archive.public_rows, name)
        self.router.get_result_table(
            f"{ONE}/{name}", f"list_{name}", self._onlooker, model, lister, about
        )

    def own_table(
        self, name: str, model: type[BaseModel], *bidders: Role, scope: Scope | None = None
    ) -> None:
        """Serve the field of this name in the caller's share of the result."""
        about = "A participant's own, or all for the operator."
        who, lister = (
            allowing(Role.OPERATOR, *bidders, scope=scope),
            partial(self._archive.own_rows, name),
        )
        self.router.get_result_table(f"{ONE}/{name}", f"list_{name}", who, model, lister, about)
