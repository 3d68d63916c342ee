"""Use cases: publishing a result, and what each participant may read of it."""

import io
import zipfile
from collections import defaultdict
from decimal import Decimal

from sqlalchemy import Select, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.events import announce
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.flex.api import Award, Loading, PaybackLine, Voltage
from flexclear.contracts.flex.clearing import (
    REASONS,
    FullResult,
    GridDetail,
    MarginalValue,
    Profile,
    Result,
)
from flexclear.contracts.registry import Role
from flexclear.flex.calls import block_id, own_call, status_of, visible_call
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.folder import RESULT, case_files
from flexclear.flex.grids import owns
from flexclear.flex.tables import AwardRow, CallRow, ResultRow

_BID_TERMS = ("aggregator", "bus", "period", "direction", "quantity_mw", "price_per_mwh")


def publish(session: Session, call_id: str, case: FlexCase, full: FullResult) -> None:
    result, detail = (
        part.model_construct(**{name: getattr(full, name) for name in part.model_fields})
        for part in (Result, GridDetail)
    )
    stored = documents.store(session, result), documents.store(session, detail)
    session.add(ResultRow(call_id=call_id, document=stored[0], grid_detail=stored[1]))
    session.flush()
    _store_awards(session, call_id, case, full)
    dso_id = session.get_one(CallRow, call_id).schedule.grid.dso_id
    announce(
        session,
        dso_id,
        "result.published",
        call_id,
        {"status": full.status, "cost": float(full.cost)},
    )
    amounts: dict[str, list[Decimal]] = {block.aggregator: [] for block in case.blocks}
    for activation in full.activations:
        amounts[activation.aggregator].append(activation.amount)
    for aggregator, own in amounts.items():
        payload = {"activated": len(own), "amount": float(sum(own))}
        announce(session, aggregator, "awards.published", call_id, payload)


def get_result(session: Session, dso: Caller, call_id: str) -> Result | Pending:
    row = _published(session, own_call(session, dso, call_id), dso)
    return row if isinstance(row, Pending) else documents.load(session, row.document, Result)


def list_awards(
    session: Session, caller: Caller, call_id: str, window: Window
) -> Page[Award] | Pending:
    if isinstance(query := _awards(session, caller, call_id), Pending):
        return query
    return window.of_query(session, query, AwardRow.block, _award)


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
            direction="down" if award.direction == "up" else "up",
            **dict(payback),
        )
        for award in map(_award, session.scalars(query.where(AwardRow.mw > 0)))
        for payback in award.paybacks
    ]
    return window.of_list(sorted(lines, key=lambda line: (line.period, line.aggregator, line.bid)))


def list_loadings(
    session: Session, dso: Caller, call_id: str, window: Window, period: int | None
) -> Page[Loading] | Pending:
    if isinstance(detail := _detail(session, dso, call_id), Pending):
        return detail
    page = window.of_list(_cells(detail.loadings_percent, period))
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
    files = case_files(sealed_case(session, call))
    if row := session.get(ResultRow, call.id):
        files[RESULT] = documents.load(session, row.document, Result).model_dump_json().encode()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, content in files.items():
            folder.writestr(name, content)
    return archive.getvalue()


def sealed_case(session: Session, call: CallRow) -> FlexCase:
    if call.input_hash is None:
        raise ConflictError("the bids stay sealed, since the call has not reached its gate")
    return documents.load(session, call.input_hash, FlexCase)


def stored_clearing(session: Session, call_id: str) -> tuple[FlexCase, Result]:
    """For whoever has the database itself."""
    if (call := session.get(CallRow, call_id)) is None:
        raise NotFoundError("call", call_id)
    if (row := session.get(ResultRow, call_id)) is None:
        raise ConflictError(f"the call has no result: it is {status_of(call)}")
    return sealed_case(session, call), documents.load(session, row.document, Result)


def _store_awards(session: Session, call_id: str, case: FlexCase, result: Result) -> None:
    activations = {a.block: {"mw": a.mw, "amount": a.amount} for a in result.activations}
    reasons = {rejection.block: rejection.reason for rejection in result.rejections}
    paybacks = defaultdict(list)
    for payback in result.paybacks:
        paybacks[payback.block].append({"period": payback.period, "mw": payback.mw})
    awards = [
        {term: getattr(block, term) for term in _BID_TERMS}
        | activations.get(block.id, {"mw": 0.0, "amount": Decimal(0)})
        | {"call_id": call_id, "block": block.id}
        | {"paybacks": paybacks[block.id], "reason": reasons.get(block.id)}
        for block in case.blocks
    ]
    if awards:
        session.execute(insert(AwardRow).execution_options(render_nulls=True), awards)


def _published(session: Session, call: CallRow, caller: Caller) -> ResultRow | Pending:
    if (status := status_of(call)) == "published":
        return session.get_one(ResultRow, call.id)
    if status in ("open", "clearing"):
        return Pending(status=status)
    if status == "cancelled":
        raise ConflictError("the call was cancelled")
    # The cause may name parts of the grid, or other aggregators' bids.
    told = call.job and owns(caller, call.schedule.grid)
    cause = f": {call.job.error or 'its job was cancelled'}" if told and call.job else ""
    raise ConflictError(f"the clearing failed{cause}")


def _awards(session: Session, caller: Caller, call_id: str) -> Select[AwardRow] | Pending:
    call = visible_call(session, caller, call_id)
    query = select(AwardRow).filter_by(call_id=call.id)
    if not owns(caller, call.schedule.grid):
        if Role.AGGREGATOR not in caller.roles:
            raise NotFoundError("call", call_id)
        query = query.filter_by(aggregator=caller.participant_id)
    row = _published(session, call, caller)
    return row if isinstance(row, Pending) else query


def _award(row: AwardRow) -> Award:
    explanations: dict[str | None, str] = dict(REASONS.items())
    return Award(
        **{
            name: getattr(row, name) for name in (*_BID_TERMS, "mw", "amount", "paybacks", "reason")
        },
        bid=row.block.removeprefix(block_id(row.aggregator, "")),
        explanation=explanations.get(row.reason),
    )


def _detail(session: Session, dso: Caller, call_id: str) -> GridDetail | Pending:
    row = _published(session, own_call(session, dso, call_id), dso)
    return row if isinstance(row, Pending) else documents.load(session, row.grid_detail, GridDetail)


def _cells(profiles: list[Profile], period: int | None) -> list[tuple[int, Profile]]:
    """Each profile in each period that is asked for, counted from 0."""
    count = len(profiles[0].before) if profiles else 0
    return [(at, p) for at in range(count) if period in (None, at + 1) for p in profiles]
