"""Use cases: what each participant may read of a result."""

from typing import Any, Literal

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import ConflictError, NotFoundError, existing
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.documents import Stored
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.chassis.web.queries import OnePeriod
from flexclear.contracts.common import Page, Proof
from flexclear.contracts.flex.api import CallResult, Loading, Voltage
from flexclear.contracts.flex.clearing import ElementDay, GridDetail, MarginalValue, Result
from flexclear.contracts.registry import Role
from flexclear.core.cases.folder import RESULT, zipped
from flexclear.core.model import Index
from flexclear.flex.calls import staleness
from flexclear.flex.calls.calls import VISIBLE_CALLS, own_call
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow, ResultRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.folder import case_files
from flexclear.flex.grids.grids import owns
from flexclear.flex.products.interface import ResultReader, ResultTable

_WAITS = "This result waits for your approval, and binds nobody until then."


def get_result(session: Session, dso: Caller, call_id: str) -> Stored | CallResult:
    """A result that waits for approval is there too, and says so in its `warnings`."""
    call = own_call(session, dso, call_id)
    key, _ = _documents(session, call, dso)
    if warnings := [_WAITS] * call.awaits_approval + staleness.dso_warnings(session, call):
        result = documents.load(session, key, CallResult)
        return result.model_copy(update={"warnings": [*warnings, *result.warnings]})
    return Stored(key=key)


def own_result(session: Session, dso: Caller, call_id: str) -> Result:
    key, _ = _documents(session, own_call(session, dso, call_id), dso)
    return documents.recall(session, key, Result)


def get_proof(session: Session, caller: Caller, call_id: str) -> Proof:
    """The result's input hash, gap and verification, which bidders may see too."""
    row = _published(session, VISIBLE_CALLS.find(session, caller, call_id), caller)

    return Proof.model_validate_json(documents.load_bytes(session, row.document), extra="ignore")


def list_awarded(
    table: ResultTable, session: Session, caller: Caller, call_id: str, window: Window
) -> Page[Any]:
    """List one of a product's tables: all of it for the DSO, and its own rows for an aggregator."""
    call = VISIBLE_CALLS.find(session, caller, call_id)
    reader = ResultReader(call, caller.participant_id, is_dso=owns(caller, call.grid))
    if not reader.is_dso and Role.AGGREGATOR not in caller.roles:
        raise NotFoundError("call", call_id)
    CALLS.check_published(call, with_cause=reader.is_dso)
    return table.page(session, reader, window)


def list_loadings(
    session: Session,
    dso: Caller,
    call_id: str,
    window: Window,
    period: OnePeriod = None,
    element: Literal["line", "trafo", "trafo3w", "switch"] | None = None,
    index: Index | None = None,
) -> Page[Loading]:
    detail = _grid_detail(session, dso, call_id)
    branches = [
        branch
        for branch in detail.loadings_percent
        if element in (None, branch.element) and index in (None, branch.index)
    ]

    def loading(at: int, branch: ElementDay) -> Loading:
        percent = {"before_percent": branch.before[at], "after_percent": branch.after[at]}
        return view_with(Loading, branch, period=at + 1, **percent)

    return window.of_cells(_cells(branches, period), loading)


def list_voltages(
    session: Session, dso: Caller, call_id: str, window: Window, period: OnePeriod = None
) -> Page[Voltage]:
    detail = _grid_detail(session, dso, call_id)

    def voltage(at: int, bus: ElementDay) -> Voltage:
        return Voltage(
            period=at + 1, bus=bus.index, before_pu=bus.before[at], after_pu=bus.after[at]
        )

    return window.of_cells(_cells(detail.voltages_pu, period), voltage)


def list_marginal_values(
    session: Session, dso: Caller, call_id: str, window: Window, period: OnePeriod = None
) -> Page[MarginalValue]:
    """A bus and period that are not listed have the value zero."""
    detail = _grid_detail(session, dso, call_id)
    return window.of_list([row for row in detail.marginal_values if period in (None, row.period)])


def export_case(session: Session, dso: Caller, call_id: str) -> bytes:
    """The sealed input as a zipped case folder, once the gate has closed."""
    call = own_call(session, dso, call_id)
    files = case_files(CALLS.sealed_input(session, call, FlexCase))
    if call.awaits_approval or call.status == "published":
        files[RESULT] = own_result(session, dso, call_id).model_dump_json().encode()
    return zipped(files)


def stored_clearing(session: Session, call_id: str) -> tuple[FlexCase, Result]:
    """Return the case and its result with no check of rights, for whoever has the database."""
    call = existing(session.get(CallRow, call_id), "call", call_id)
    if (row := session.get(ResultRow, call_id)) is None:
        raise ConflictError(f"the call has no result: it is {call.status}")
    case = CALLS.sealed_input(session, call, FlexCase)
    return case, documents.load(session, row.document, Result)


def _published(session: Session, call: CallRow, caller: Caller) -> ResultRow:
    CALLS.check_published(call, with_cause=owns(caller, call.grid))
    return session.get_one(ResultRow, call.id)


def _documents(session: Session, call: CallRow, dso: Caller) -> tuple[str, str]:
    """Return the result and its grid detail for the DSO, who sees them before approving them."""
    if call.awaits_approval and call.proposal and call.proposal_detail:
        return call.proposal, call.proposal_detail
    row = _published(session, call, dso)
    return row.document, row.grid_detail


def _grid_detail(session: Session, dso: Caller, call_id: str) -> GridDetail:
    _, key = _documents(session, own_call(session, dso, call_id), dso)
    return documents.recall(session, key, GridDetail)


def _cells(elements: list[ElementDay], period: int | None) -> list[tuple[int, ElementDay]]:
    """Pair each element with each period that is asked for, counted from 0."""
    count = len(elements[0].before) if elements else 0
    return [(at, day) for at in range(count) if period in (None, at + 1) for day in elements]
