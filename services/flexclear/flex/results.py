"""Use cases: what each participant may read of a result."""

from functools import partial
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.documents import Stored
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Pending, Proof
from flexclear.contracts.flex.api import Award, Loading, PaybackLine, Voltage
from flexclear.contracts.flex.clearing import (
    REASONS,
    ElementDay,
    GridDetail,
    MarginalValue,
    Result,
)
from flexclear.contracts.flex.profiles import ProfileAward
from flexclear.contracts.flex.real_time import Option
from flexclear.contracts.registry import Role
from flexclear.core.cases.folder import RESULT, zipped
from flexclear.flex import days, options, profile_orders
from flexclear.flex.calls import own_call, visible_call
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.folder import case_files
from flexclear.flex.grids import owns
from flexclear.flex.sealing import CALLS
from flexclear.flex.tables import AwardRow, CallRow, ProfileAwardRow, ResultRow

BID_TERMS = ("aggregator", "bus", "period", "direction", "quantity_mw", "price_per_mwh")
OPPOSITE = {"up": "down", "down": "up"}


def get_result(session: Session, dso: Caller, call_id: str) -> Stored | Pending:
    row = _published(session, own_call(session, dso, call_id), dso)
    return row if isinstance(row, Pending) else Stored(key=row.document)


def get_proof(session: Session, caller: Caller, call_id: str) -> Proof | Pending:
    """A report that has passed says nothing of the grid."""
    if isinstance(
        row := _published(session, visible_call(session, caller, call_id), caller), Pending
    ):
        return row
    return Proof.model_validate_json(documents.load_bytes(session, row.document), extra="ignore")


def list_awards(
    session: Session, caller: Caller, call_id: str, window: Window
) -> Page[Award] | Pending:
    if isinstance(query := _awards(session, caller, call_id), Pending):
        return query
    return window.of_query(session, query, AwardRow.block, award_view)


def list_profile_awards(
    session: Session, caller: Caller, call_id: str, window: Window
) -> Page[ProfileAward] | Pending:
    if isinstance(query := _awards(session, caller, call_id, ProfileAwardRow), Pending):
        return query
    is_dso = owns(caller, session.get_one(CallRow, call_id).schedule.grid)
    view = partial(profile_orders.award_view, session, for_dso=is_dso)
    return window.of_query(session, query, ProfileAwardRow.id, view)


def list_paybacks(
    session: Session, caller: Caller, call_id: str, window: Window
) -> Page[PaybackLine] | Pending:
    if isinstance(query := _awards(session, caller, call_id), Pending):
        return query
    lines = [
        PaybackLine(
            aggregator=award.aggregator,
            bid=award.bid,
            bus=award.bus,
            direction=OPPOSITE[award.direction],
            **dict(payback),
        )
        for award in map(award_view, session.scalars(query.where(AwardRow.mw > 0)))
        for payback in award.paybacks
    ]
    return window.of_list(sorted(lines, key=lambda line: (line.period, line.aggregator, line.bid)))


def list_options(
    session: Session, caller: Caller, call_id: str, window: Window
) -> Page[Option] | Pending:
    if isinstance(query := _awards(session, caller, call_id), Pending):
        return query
    call, own = (
        session.get_one(CallRow, call_id),
        set(session.scalars(query.where(AwardRow.reserved_mw > 0))),
    )
    first = days.first_period(session, call.schedule, call.created_at)
    held = options.holdings(session, call.schedule)
    return window.of_list([holding.view(first) for holding in held if holding.award in own])


def list_loadings(
    session: Session,
    dso: Caller,
    call_id: str,
    window: Window,
    period: int | None,
    element: str | None,
    index: int | None,
) -> Page[Loading] | Pending:
    if isinstance(detail := _detail(session, dso, call_id), Pending):
        return detail
    profiles = [
        p
        for p in detail.loadings_percent
        if element in (None, p.element) and index in (None, p.index)
    ]
    page = window.of_list(_cells(profiles, period))
    items = [
        Loading(
            period=at + 1,
            element=profile.element,
            index=profile.index,
            before_percent=profile.before[at],
            after_percent=profile.after[at],
        )
        for at, profile in page.items
    ]
    return Page(items=items, next=page.next)


def list_voltages(
    session: Session, dso: Caller, call_id: str, window: Window, period: int | None
) -> Page[Voltage] | Pending:
    if isinstance(detail := _detail(session, dso, call_id), Pending):
        return detail
    page = window.of_list(_cells(detail.voltages_pu, period))
    items = [
        Voltage(period=at + 1, bus=bus.index, before_pu=bus.before[at], after_pu=bus.after[at])
        for at, bus in page.items
    ]
    return Page(items=items, next=page.next)


def list_marginal_values(
    session: Session, dso: Caller, call_id: str, window: Window, period: int | None
) -> Page[MarginalValue] | Pending:
    if isinstance(detail := _detail(session, dso, call_id), Pending):
        return detail
    return window.of_list([v for v in detail.marginal_values if period in (None, v.period)])


def export_case(session: Session, dso: Caller, call_id: str) -> bytes:
    """The sealed input as a zipped case folder, with the result if there is one."""
    call = own_call(session, dso, call_id)
    files = case_files(CALLS.sealed_input(session, call, FlexCase))
    if row := session.get(ResultRow, call.id):
        files[RESULT] = documents.load(session, row.document, Result).model_dump_json().encode()
    return zipped(files)


def stored_clearing(session: Session, call_id: str) -> tuple[FlexCase, Result]:
    """For whoever has the database itself."""
    if (call := session.get(CallRow, call_id)) is None:
        raise NotFoundError("call", call_id)
    if (row := session.get(ResultRow, call_id)) is None:
        raise ConflictError(f"the call has no result: it is {call.status}")
    return CALLS.sealed_input(session, call, FlexCase), documents.load(
        session, row.document, Result
    )


def award_view(row: AwardRow) -> Award:
    explanations: dict[str | None, str] = dict(REASONS.items())
    stored = {name: getattr(row, name) for name in Award.model_fields.keys() - {"explanation"}}
    return Award(**stored, explanation=explanations.get(row.reason))


def _published(session: Session, call: CallRow, caller: Caller) -> ResultRow | Pending:
    pending = CALLS.awaiting(call, with_cause=owns(caller, call.schedule.grid))
    return pending or session.get_one(ResultRow, call.id)


def _awards(
    session: Session, caller: Caller, call_id: str, table: type[Base] = AwardRow
) -> Select[Any] | Pending:
    call = visible_call(session, caller, call_id)
    query = select(table).filter_by(call_id=call.id)
    if not owns(caller, call.schedule.grid):
        if Role.AGGREGATOR not in caller.roles:
            raise NotFoundError("call", call_id)
        query = query.filter_by(aggregator=caller.participant_id)
    row = _published(session, call, caller)
    return row if isinstance(row, Pending) else query


def _detail(session: Session, dso: Caller, call_id: str) -> GridDetail | Pending:
    row = _published(session, own_call(session, dso, call_id), dso)
    return (
        row if isinstance(row, Pending) else documents.recall(session, row.grid_detail, GridDetail)
    )


def _cells(profiles: list[ElementDay], period: int | None) -> list[tuple[int, ElementDay]]:
    """Each profile in each period that is asked for, counted from 0."""
    count = len(profiles[0].before) if profiles else 0
    return [(at, p) for at in range(count) if period in (None, at + 1) for p in profiles]
