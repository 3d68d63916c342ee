"""The five routes of one kind of bid."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.markets.bid_kinds import BidKind
from flexclear.chassis.storage.memory import Memory
from flexclear.chassis.web.commands import Command, Form, table_body
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.common import Id, Receipt
from flexclear.contracts.registry import Role, Scope
from flexclear.core.tables import DayColumns, scan_table

_SHORT_BYTES = 2000  # of JSON that is read without leaving the event loop

_DAYS = Memory[str, DayColumns](most=1000)
"""A call or auction keeps its day, so a stream of bids looks it up only once."""


def bid_router(
    kind: BidKind[Any, Any],
    roles: list[Role],
    *example: dict[str, object],
    scope: Scope | None = None,
) -> APIRouter:
    """Serve one kind of bid. With the `scope`, a service may add bids in a participant's name."""
    noun, plural = kind.noun, kind.plural
    router, path = guarded_router(plural), f"{kind.lifecycle.route}/{plural}"
    in_person: Any = allowing(*roles)
    forwarded: Any = allowing(*roles, scope=scope)
    subject: Any = Annotated[Id, Path(alias=f"{kind.lifecycle.noun}_id")]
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
        name=f"post_{plural}",
        status_code=201,
        response_model=Receipt,
        openapi_extra=body_spec,
    )
    async def post(
        bidder: forwarded, command: Command, subject_id: subject, form: Form
    ) -> Response:
        """Adds a table, or one JSON object. Either all rows are taken or none."""
        body, day = command.body, _DAYS.known(subject_id) if kind.takes_synonyms else None
        if kind.takes_synonyms and day is None:
            day = await run_in_threadpool(day_of, command, subject_id)
        if kind.shares_transactions and len(body) <= _SHORT_BYTES and body.startswith((b"{", b"[")):
            sent = bidder, (table := scan_table(body, kind.form, form, day))
            if shared := await command.run_with_others(
                sent, lambda session, posts: kind.add_together(session, subject_id, posts)
            ):
                return shared
        else:
            table = await run_in_threadpool(scan_table, body, kind.form, form, day)
        return await run_in_threadpool(
            command.run, lambda session: kind.add(session, bidder, subject_id, table)
        )

    @router.put(path, name=f"replace_{plural}", response_model=Receipt, openapi_extra=body_spec)
    def replace(bidder: in_person, command: Command, subject_id: subject, form: Form) -> Response:
        """The table takes the place of all the caller's. If it is refused, they stay."""
        table = scan_table(command.body, kind.form, form, day_of(command, subject_id))
        return command.run(lambda session: kind.replace(session, bidder, subject_id, table))

    router.changes("DELETE", path, in_person, kind.withdraw_all, 204, f"withdraw_{plural}")
    about = "The caller's own, as rows that can be posted again."
    router.reads(path, in_person, kind.page, f"list_{plural}", kind.form, about)
    path, about = f"{path}/{{{noun}_id:path}}", "With all its rows."
    router.changes("DELETE", path, in_person, kind.withdraw, 204, f"withdraw_{noun}", about=about)
    return router
