"""The five routes of one kind of bid."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.markets.bid_kinds import BidKind
from flexclear.chassis.storage.memory import Memory
from flexclear.chassis.web.access import SHORTCUTS, caller_of
from flexclear.chassis.web.commands import Command, Form, command_of, table_body
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.common import Id, Receipt
from flexclear.contracts.registry import Role, Scope
from flexclear.core.tables import DayColumns, TableFormat, scan_table

_SHORT_BYTES = 2000  # of JSON that is read without leaving the event loop
_USUAL_FORM, _USUAL_ID = TableFormat(), re.compile(r"[a-z]{1,20}_[0-9a-f]{24}")

_DAYS = Memory[str, DayColumns](most=1000)
"""A call or auction keeps its day, so a stream of bids looks it up only once."""


def bid_router(
    kind: BidKind[Any, Any],
    roles: list[Role],
    *example: dict[str, object],
    scope: Scope | None = None,
    prefix: str = "",
) -> APIRouter:
    """Serve one kind of bid. With the `scope`, a service may add bids in a participant's name.

    A `prefix` tells the operations' names from those of another lifecycle in the same service.
    """
    noun, plural = kind.noun, kind.plural
    router, path = guarded_router(plural), f"{kind.lifecycle.route}/{plural}"
    in_person: Any = allowing(*roles)
    forwarded: Any = allowing(*roles, scope=scope)
    subject_name = f"{kind.lifecycle.noun}_id"
    subject: Any = Annotated[Id, Path(alias=subject_name)]
    body_spec = table_body(kind.form, *example)

    def day_of(command: Command, subject_id: str) -> DayColumns | None:
        if not kind.takes_synonyms:
            return None
        if known := _DAYS.known(subject_id):
            return known
        with command.platform.database.reading() as session:
            day = DayColumns(kind.lifecycle.find(session, subject_id).horizon)
        return _DAYS.recall(subject_id, lambda: day)

    @router.post(
        path,
        name=f"post_{prefix}{plural}",
        status_code=201,
        response_model=Receipt,
        openapi_extra=body_spec,
    )
    def post(bidder: forwarded, command: Command, subject_id: subject, form: Form) -> Response:
        """Adds a table, or one JSON object. Either all rows are taken or none."""
        table = scan_table(command.body, kind.form, form, day_of(command, subject_id))
        return command.run(lambda session: kind.add(session, bidder, subject_id, table))

    async def post_with_others(request: Request) -> Response | None:
        """Store a short post in one transaction with those that arrive at the same time."""
        subject_id, body = request.path_params[subject_name], await request.body()
        is_short = len(body) <= _SHORT_BYTES and body.startswith((b"{", b"["))
        is_usual = is_short and not request.query_params and _USUAL_ID.fullmatch(subject_id)
        if not (is_usual and (command := await command_of(request))):
            return None
        day = _DAYS.known(subject_id) or await run_in_threadpool(day_of, command, subject_id)
        sent = caller_of(request), scan_table(body, kind.form, _USUAL_FORM, day)
        return await command.run_with_others(
            sent, lambda session, posts: kind.add_together(session, subject_id, posts)
        )

    if kind.shares_transactions:
        SHORTCUTS[post] = post_with_others

    @router.put(
        path, name=f"replace_{prefix}{plural}", response_model=Receipt, openapi_extra=body_spec
    )
    def replace(bidder: in_person, command: Command, subject_id: subject, form: Form) -> Response:
        """The table takes the place of all the caller's. If it is refused, they stay."""
        table = scan_table(command.body, kind.form, form, day_of(command, subject_id))
        return command.run(lambda session: kind.replace(session, bidder, subject_id, table))

    router.changes("DELETE", path, in_person, kind.withdraw_all, 204, f"withdraw_{prefix}{plural}")
    about = "The caller's own, as rows that can be posted again."
    router.reads(path, in_person, kind.page, f"list_{prefix}{plural}", kind.form, about)
    path, about = f"{path}/{{{noun}_id:path}}", "With all its rows."
    router.changes(
        "DELETE", path, in_person, kind.withdraw, 204, f"withdraw_{prefix}{noun}", about=about
    )
    return router
