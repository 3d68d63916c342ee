"""The five routes of one kind of bid."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import BidKind
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.commands import Command, Form, table_body
from flexclear.chassis.web.queries import CSV, Listing, page_of
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Receipt
from flexclear.contracts.registry import Role, Scope
from flexclear.core.model import Label
from flexclear.core.tables import scan_table

_SHORT_BYTES = 2000  # of JSON that is read without leaving the event loop


def bid_router(
    kind: BidKind[Any, Any],
    roles: list[Role],
    *example: dict[str, object],
    scope: Scope | None = None,
) -> APIRouter:
    """With the `scope`, another service may add bids in a participant's name."""
    noun, plural = kind.noun, f"{kind.noun}s"
    router, path = guarded_router(plural), f"{kind.lifecycle.route}/{plural}"
    in_person, forwarded = Depends(Allow(*roles)), Depends(Allow(*roles, scope=scope))
    subject = Path(alias=f"{kind.lifecycle.noun}_id")
    taking: dict[str, Any] = {
        "response_model": Receipt,
        "openapi_extra": table_body(kind.form, *example),
    }

    @router.post(path, name=f"post_{plural}", status_code=201, **taking)
    async def post(
        bidder: Annotated[Caller, forwarded],
        command: Command,
        subject_id: Annotated[Id, subject],
        form: Form,
    ) -> Response:
        """Adds a table, or one JSON object. Either all rows are taken or none."""
        body = command.body
        if kind.shares_transactions and len(body) <= _SHORT_BYTES and body.startswith((b"{", b"[")):
            sent = bidder, (table := scan_table(body, kind.form, form))
            if shared := await command.run_with_others(
                sent, lambda session, posts: kind.add_together(session, subject_id, posts)
            ):
                return shared
        else:
            table = await run_in_threadpool(scan_table, body, kind.form, form)
        return await run_in_threadpool(
            command.run, lambda session: kind.add(session, bidder, subject_id, table)
        )

    @router.put(path, name=f"replace_{plural}", **taking)
    def replace(
        bidder: Annotated[Caller, in_person],
        command: Command,
        subject_id: Annotated[Id, subject],
        form: Form,
    ) -> Response:
        """The table takes the place of all the caller's. If it is refused, they stay."""
        table = scan_table(command.body, kind.form, form)
        return command.run(lambda session: kind.replace(session, bidder, subject_id, table))

    @router.delete(path, name=f"withdraw_{plural}", status_code=204)
    def withdraw_all(
        bidder: Annotated[Caller, in_person], command: Command, subject_id: Annotated[Id, subject]
    ) -> Response:
        return command.run(lambda session: kind.withdraw_all(session, bidder, subject_id))

    @router.get(path, name=f"list_{plural}", response_model=page_of(kind.form), responses=CSV)
    async def page(
        bidder: Annotated[Caller, in_person], read: Listing, subject_id: Annotated[Id, subject]
    ) -> Response:
        """The caller's own, as rows that can be posted again."""
        return await read.get(lambda session: kind.page(session, bidder, subject_id, read.window))

    @router.delete(f"{path}/{{{noun}_id:path}}", name=f"withdraw_{noun}", status_code=204)
    def withdraw(
        bidder: Annotated[Caller, in_person],
        command: Command,
        subject_id: Annotated[Id, subject],
        bid_id: Annotated[Label, Path(alias=f"{noun}_id")],
    ) -> Response:
        """With all its rows."""
        return command.run(lambda session: kind.withdraw(session, bidder, subject_id, bid_id))

    return router
