"""Use cases: reading contracts, and ending one early."""

from datetime import date, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.resources.awards import cancel_awards
from flexclear.chassis.resources.pools import load_resources, recalled_pool
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import session_of, view_with
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.tenders import Contract, ContractEnd
from flexclear.contracts.registry import Role
from flexclear.core.backing import SEPARATOR
from flexclear.core.errors import Fault, InputError
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.contracts.usage import promises_of, usage_of
from flexclear.flex.grids.grids import owns
from flexclear.flex.grids.tables import GridRow


def list_contracts(
    session: Session, caller: Caller, window: Window, tender_id: Id | None = None
) -> Page[Contract]:
    """An aggregator's own, or those on a DSO's grids."""
    only = [ContractRow.tender_id == tender_id] if tender_id else []
    return CONTRACTS.page(session, caller, window, *only)


def end_contract(session: Session, dso: Caller, contract_id: str, end: ContractEnd) -> Contract:
    """Its resources are freed, and its later availability is not paid. Orders and options stand."""
    if not owns(dso, (row := CONTRACTS.find(session, dso, contract_id)).tender.grid):
        raise NotFoundError("contract", contract_id)
    if end.from_day <= (today := _today(row)):
        raise InputError(Fault(field="from_day", message=f"should be after today, {today}"))
    lock_payees(session, [row.aggregator])
    session.refresh(row)
    if end.from_day > (last_day := _last_day(row)):
        raise ConflictError(f"the contract ends on {last_day} already")
    row.ended_from = end.from_day
    later = _fees(row).where(LineRow.day >= end.from_day, LineRow.status != "cancelled")
    if lines := session.scalars(later).all():
        cancel_awards(session, lines)
    announce(session, row.aggregator, "contract.ended", row.id, end)
    return _view(row)


def _today(row: ContractRow) -> date:
    return now().astimezone(ZoneInfo(row.tender.timezone)).date()


def _last_day(row: ContractRow) -> date:
    return row.ended_from - timedelta(days=1) if row.ended_from else row.last_held_day


def _fees(row: ContractRow) -> Select[LineRow]:
    return select(LineRow).where(
        LineRow.promise.in_(promises_of(row)), LineRow.subject_id == row.id
    )


def _visible(caller: Caller) -> Select[ContractRow]:
    parties = {Role.AGGREGATOR: ContractRow.aggregator, Role.DSO: GridRow.dso_id}
    return select(ContractRow).join(GridRow).where(in_any_role(caller, parties))


def _view(row: ContractRow) -> Contract:
    session, today = session_of(row), _today(row)
    window = next(window for window in row.tender.windows if window.id == row.window)
    members = load_resources(session, recalled_pool(session, row.pool_id).members).values()
    fees = session.execute(_fees(row).with_only_columns(LineRow.awarded, LineRow.payment)).all()
    usage = usage_of(session, row)
    return view_with(
        Contract,
        row,
        **window.model_dump(include={"last_day", "weekdays", "from_time", "to_time"}),
        dso_id=row.tender.opener_id,
        resources=SEPARATOR.join(sorted(member.name for member in members)),
        status="ended"
        if today > _last_day(row)
        else "coming"
        if today < row.first_day
        else "running",
        used_hours=round(usage.mwh / row.mw, 6),
        used_runs=usage.runs(),
        availability_awarded=sum((fee.awarded for fee in fees), Decimal(0)),
        availability_payment=sum((fee.payment for fee in fees), Decimal(0)),
    )


CONTRACTS = Visible("contract", ContractRow.id, _visible, _view)
