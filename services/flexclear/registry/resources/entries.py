"""Use cases: an aggregator registers, edits and retires resources, and all concerned read them."""

import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence

from sqlalchemy import ColumnElement, Select, func, or_, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import refuse_conflicts
from flexclear.chassis.resources import register
from flexclear.chassis.resources.connections import (
    last_obligations,
    last_open_bids,
    last_reservations,
)
from flexclear.chassis.resources.locks import begin_change, lock_register
from flexclear.chassis.resources.names import resources_in
from flexclear.chassis.resources.pools import fresh
from flexclear.chassis.resources.tables import DIRECTIONS, QualificationRow, ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import among, in_batches, view_as
from flexclear.contracts.common import Id, Page
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import (
    Entry,
    EntryChange,
    NewEntry,
    Portfolio,
    QualificationStatus,
    RegisterReceipt,
    ResourcesChanged,
    Retirement,
)
from flexclear.core.errors import Fault, faults_in_row, listing, quote, refuse
from flexclear.core.model import Label
from flexclear.core.tables import Table

_CLEARABLE = ("energy_mwh", "daily_energy_mwh", "max_run_minutes", "max_runs", "portfolio")


def register_resources(
    session: Session, aggregator: Caller, table: Table[NewEntry]
) -> RegisterReceipt:
    """Adds resources that lie on no DSO's grid here. Others go to /v1/flex/grids/{id}/resources."""
    return register.register(session, aggregator, table)


def edit_resources(
    session: Session, aggregator: Caller, table: Table[EntryChange]
) -> RegisterReceipt:
    """More power or a new technology counts once the DSO, or else each operator, approves it."""
    resources = _own(session, aggregator, table)
    obligations = last_obligations(session, [aggregator.participant_id])
    open_bids = last_open_bids(session, aggregator.participant_id)
    reserved = last_reservations(session, aggregator.participant_id)
    faults, conflicts, raised = list[Fault](), list[Fault](), list[ResourceRow]()
    for number, change, row in zip(table.row_numbers, table.rows, resources, strict=True):
        before = [row.power_mw(direction) for direction in DIRECTIONS]
        had_mwh, had_leeway, technology = _energies(row), _leeway(row), row.accepted_technology
        faults += faults_in_row(number, _apply(change, row))
        growth = [row.power_mw(way) - mw for way, mw in zip(DIRECTIONS, before, strict=True)]
        if min(growth) < 0 and (last := obligations.get(row.id)):
            message = (
                f"{quote(row.name)} has awards or sealed bids until {last.until}: declare what is "
                "unavailable, and lower its power afterwards"
            )
            conflicts.append(Fault(row=number, column="resource", message=message))
        elif any(map(operator.lt, _energies(row), had_mwh)) and (last := open_bids.get(row.id)):
            message = (
                f"{quote(row.name)} has open bids for {last.day}, which count on its energy: "
                "withdraw them first"
            )
            conflicts.append(Fault(row=number, column="resource", message=message))
        elif any(map(operator.lt, _leeway(row), had_leeway)) and (last := reserved.get(row.id)):
            message = (
                f"{quote(row.name)} is paid to stand ready until {last.until}, on its present "
                "limits: declare what is unavailable, and tighten them afterwards"
            )
            conflicts.append(Fault(row=number, column="resource", message=message))
        # The technology chooses the baseline's method, so an aggregator cannot change that alone.
        is_other = row.was_approved and row.technology != technology
        row.former_technology = technology if is_other else None
        if max(growth) > 0 or (is_other and change.technology):
            raised.append(row)
            row.asks_for_more = row.status == "approved"
    refuse(faults)
    refuse_conflicts([*conflicts, *_repeated_names(session, aggregator, table)])
    _ask_again(session, [row.id for row in raised if row.grid_id is None])
    _tell_dsos(session, "resources.changed", resources)
    waiting = listing(quote(row.name) for row in raised if row.was_approved)
    warnings = (
        [f"The higher power or new technology of these waits for approval: {waiting}."]
        if waiting
        else []
    )
    return RegisterReceipt(accepted=len(resources), warnings=warnings)


def retire_resources(
    session: Session, aggregator: Caller, table: Table[Retirement]
) -> RegisterReceipt:
    """Frees their connections. Open bids for later days are cut at their gate."""
    resources, today = _own(session, aggregator, table), now().date()
    obligations, conflicts = last_obligations(session, [aggregator.participant_id]), []
    for number, day, row in zip(
        table.row_numbers, table.columns["from_day"], resources, strict=True
    ):
        day = max(day or today, today)
        if (last := obligations.get(row.id)) and last.day >= day:
            message = (
                f"{quote(row.name)} has awards or sealed bids for {last.day}: give a later day"
            )
            conflicts.append(Fault(row=number, column="from_day", message=message))
        row.valid_until = min(day, row.valid_until or day)
    refuse_conflicts(conflicts)
    _tell_dsos(session, "resources.retired", resources)
    return RegisterReceipt(accepted=len(resources))


def list_resources(
    session: Session,
    caller: Caller,
    window: Window,
    grid_id: Id | None = None,
    status: QualificationStatus | None = None,
    portfolio: Label | None = None,
) -> Page[Entry]:
    """An aggregator's own, those on a DSO's grids, or those that have applied to an operator."""
    wanted = {"grid_id": grid_id, "portfolio": portfolio}
    only = [getattr(ResourceRow, name) == value for name, value in wanted.items() if value]
    if status:
        is_pending = status == "pending"
        only.append(ResourceRow.awaits_decision() if is_pending else ResourceRow.status == status)
    return ENTRIES.page(session, caller, window, *only)


def list_portfolios(session: Session, aggregator: Caller, window: Window) -> Page[Portfolio]:
    """Each counts its members that are neither retired nor rejected."""
    row = ResourceRow
    totals = select(row.portfolio, func.count(), func.sum(row.up_mw), func.sum(row.down_mw))
    own = row.aggregator_id == aggregator.participant_id, row.portfolio.is_not(None), row.current()
    portfolios = [
        Portfolio(
            name=name, members=count, up_mw=round(up_mw or 0, 9), down_mw=round(down_mw or 0, 9)
        )
        for name, count, up_mw, down_mw in session.execute(
            totals.where(*own).group_by(row.portfolio)
        )
    ]
    portfolios.sort(key=lambda portfolio: portfolio.name)
    return window.of_sorted(portfolios, lambda portfolio: portfolio.name)


def seen_by(caller: Caller) -> ColumnElement[bool]:
    parties = {Role.AGGREGATOR: ResourceRow.aggregator_id, Role.DSO: ResourceRow.dso_id}
    if Role.OPERATOR not in caller.roles:
        return in_any_role(caller, parties)
    applied = select(QualificationRow.resource_id).filter_by(operator_id=caller.participant_id)
    return or_(in_any_role(caller, parties), ResourceRow.id.in_(applied))


def _own(
    session: Session, aggregator: Caller, table: Table[EntryChange] | Table[Retirement]
) -> list[ResourceRow]:
    register.check_size(table)
    lock_register(session)
    begin_change(session, [aggregator.participant_id])
    own = ResourceRow.aggregator_id == aggregator.participant_id
    return resources_in(session, table, own, are_own=True)


def _apply(change: EntryChange, row: ResourceRow) -> Iterator[tuple[str, str]]:
    """Change a resource, and yield the column and message of each problem."""
    if row.is_bare_meter:
        yield "resource", "is a bare meter of an exchange: register it anew, with its connection"
        return
    values = change.model_dump(exclude={"resource", "clear"}, exclude_none=True)
    for name in (change.clear or "").replace(",", " ").split():
        if name not in _CLEARABLE:
            yield "clear", f"can name only {', '.join(_CLEARABLE)}, not {quote(name)}"
        elif values.setdefault(name, None) is not None:
            yield name, "has a value, and is also named in the column clear"
    for name, value in values.items():
        setattr(row, name, value)
    powers = row.power_mw("up"), row.power_mw("down")
    yield from register.term_problems(*powers, row.min_run_minutes, row.max_run_minutes)


def _energies(row: ResourceRow) -> list[float]:
    return [math.inf if mwh is None else mwh for mwh in (row.energy_mwh, row.daily_energy_mwh)]


def _leeway(row: ResourceRow) -> list[float]:
    """Return the limits on runs as figures, each of which is larger the more it allows."""
    waits = -row.notice_minutes, -row.min_run_minutes, -row.rest_minutes
    return [*_energies(row), row.max_run_minutes or math.inf, row.max_runs or math.inf, *waits]


def _repeated_names(
    session: Session, aggregator: Caller, table: Table[EntryChange]
) -> Iterator[Fault]:
    if not (new_names := set(table.columns["name"]) - {None}):
        return
    own = fresh().filter_by(aggregator_id=aggregator.participant_id)
    rows = session.scalars(own.where(among(ResourceRow.name, new_names), ResourceRow.current()))
    counts = Counter(row.name for row in rows if not row.is_bare_meter)
    for number, name in zip(table.row_numbers, table.columns["name"], strict=True):
        if counts[name] > 1:
            yield Fault(row=number, column="name", message=f"another resource is {quote(name)}")


def _ask_again(session: Session, resource_ids: Sequence[str]) -> None:
    for batch in in_batches(resource_ids):
        approved = QualificationRow.resource_id.in_(batch), QualificationRow.status == "approved"
        session.execute(update(QualificationRow).where(*approved).values(status="pending"))


def _tell_dsos(session: Session, kind: str, resources: Sequence[ResourceRow]) -> None:
    counts = Counter((row.dso_id, row.grid_id) for row in resources if row.dso_id and row.grid_id)
    for (dso_id, grid_id), count in sorted(counts.items()):
        changed = ResourcesChanged(aggregator_id=resources[0].aggregator_id, resources=count)
        announce(session, dso_id, kind, grid_id, changed)


def _visible(caller: Caller) -> Select[ResourceRow]:
    return select(ResourceRow).where(seen_by(caller))


ENTRIES = Visible("resource", ResourceRow.id, _visible, view_as(Entry))
