"""Use cases: starting and pausing a programme, changing its rules, and reading its terms."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.metering.strictness import publish_terms, withdraw_terms
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, session_of, view_as, view_with
from flexclear.chassis.timekeeping import appointments
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.programmes import (
    MAX_CHANGES,
    NewChange,
    NewProgramme,
    Programme,
    RuleChange,
    Rules,
    Terms,
    TermsChanged,
)
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.flex.grids import history
from flexclear.flex.grids.grids import ONLOOKERS, own_grid, owns
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.programmes import adoption, rules
from flexclear.flex.programmes.tables import ChangeRow, ProgrammeRow


def start_programme(session: Session, dso: Caller, new: NewProgramme) -> Programme:
    """From now on, every new call on the grid keeps to its rules. A grid has at most one."""
    grid = own_grid(session, dso, new.grid_id)
    row = ProgrammeRow(
        id=new_id("programme"), grid_id=grid.id, name=new.name or grid.name, timezone=new.timezone
    )
    history.begin_change(session, grid.id, row.today)
    if other := rules.programme_of(session, grid.id):
        raise ConflictError(f"the grid has the programme {other.id} already: change its rules")
    row.first_day = new.first_day or row.today + timedelta(days=1)
    refuse(_day_faults(row, "first_day", row.first_day))
    added(session, row)
    appointments.add_watcher(session, row.id)
    _add_change(session, dso, row, row.today, new.rules.model_dump(mode="json"))
    return _view_for(dso, row)


def change_rules(session: Session, dso: Caller, programme_id: str, new: NewChange) -> RuleChange:
    """Calls that are open keep their terms. Changes that start later keep what they have set."""
    row = own_programme(session, dso, programme_id)
    history.begin_change(session, row.grid_id, new.valid_from)
    refuse(_day_faults(row, "valid_from", new.valid_from))
    if not new.rules:
        raise InputError(Fault(field="rules", message="names nothing to change"))
    appointments.wake(session, row.id)
    return view_as(RuleChange)(_add_change(session, dso, row, new.valid_from, new.rules))


def pause_programme(session: Session, dso: Caller, programme_id: str) -> Programme:
    """It opens no call and uses no option. Its rules still hold, and it still raises alarms."""
    return _set_paused(session, dso, programme_id, is_paused=True)


def resume_programme(session: Session, dso: Caller, programme_id: str) -> Programme:
    """It catches up on what can still help."""
    return _set_paused(session, dso, programme_id, is_paused=False)


def list_programmes(
    session: Session, caller: Caller, window: Window, grid_id: Id | None = None
) -> Page[Programme]:
    only = [ProgrammeRow.grid_id == grid_id] if grid_id else []
    return PROGRAMMES.page(session, caller, window, *only)


def list_rule_changes(
    session: Session, dso: Caller, programme_id: str, window: Window
) -> Page[RuleChange]:
    """They come in the order in which they take effect."""
    changes = _changes(session, own_programme(session, dso, programme_id))
    return window.of_list([view_as(RuleChange)(change) for change in changes])


def list_terms(session: Session, caller: Caller, programme_id: str, window: Window) -> Page[Terms]:
    """The terms that bind a bidder, past and future, each with the day from which they hold."""
    return window.of_list(
        _all_terms(session, caller, PROGRAMMES.find(session, caller, programme_id))
    )


def own_programme(session: Session, dso: Caller, programme_id: str) -> ProgrammeRow:
    if not owns(dso, (row := PROGRAMMES.find(session, dso, programme_id)).grid):
        raise NotFoundError("programme", programme_id)
    return row


def _set_paused(session: Session, dso: Caller, programme_id: str, is_paused: bool) -> Programme:
    row = own_programme(session, dso, programme_id)
    history.begin_change(session, row.grid_id, row.today)  # It waits for a step under way.
    session.refresh(row)
    if row.is_paused != is_paused:
        row.is_paused = is_paused
        appointments.wake(session, row.id)
        kind = "programme.paused" if is_paused else "programme.resumed"
        announce(session, dso.participant_id, kind, row.id, {})
    return _view_for(dso, row)


def _day_faults(row: ProgrammeRow, field: str, day: date) -> Iterator[Fault]:
    if day < row.today:
        yield Fault(field=field, message=f"{day} is over: in {row.timezone} it is {row.today}")


def _changes(session: Session, row: ProgrammeRow) -> list[ChangeRow]:
    own = select(ChangeRow).filter_by(programme_id=row.id)
    return list(session.scalars(own.order_by(ChangeRow.valid_from, ChangeRow.number)))


def _add_change(
    session: Session, dso: Caller, row: ProgrammeRow, valid_from: date, changed: dict[str, Any]
) -> ChangeRow:
    """Store a change, and work out again the rules after each change that starts later."""
    stored = _changes(session, row)
    if len(stored) >= MAX_CHANGES:
        raise ConflictError(f"a programme may have at most {MAX_CHANGES:,} changes")
    earlier = [change for change in stored if change.valid_from <= valid_from]
    new = ChangeRow(
        id=new_id("change"),
        programme_id=row.id,
        number=len(stored) + 1,
        valid_from=valid_from,
        changed=changed,
    )
    in_force, concerns_bidders = earlier[-1].rules if earlier else {}, not stored
    for change in (new, *stored[len(earlier) :]):
        before = in_force if change is new else change.rules  # These held from its day until now.
        after = _validated(in_force, change, change is new)
        refuse(adoption.rule_faults(session, row, change.valid_from, after, change.changed))
        concerns_bidders = concerns_bidders or _public(Rules(**before)) != _public(after)
        change.rules = in_force = after.model_dump(mode="json")
    added(session, new)
    _publish_settlement(session, row)
    adoption.adopt_forecasts(session, dso, row, valid_from)
    if concerns_bidders:  # The time of any other change would tell them of the DSO's budget.
        notice = TermsChanged(grid_id=row.grid_id, valid_from=valid_from)
        announce(session, [Role.AGGREGATOR], "programme.terms_changed", row.id, notice)
    return new


def _publish_settlement(session: Session, row: ProgrammeRow) -> None:
    """Let every market's routes for readings know the terms of each day."""
    by_day = {change.valid_from: Rules(**change.rules) for change in _changes(session, row)}
    last_days = [*(day - timedelta(days=1) for day in list(by_day)[1:]), date.max]
    terms = (whole.settlement for whole in by_day.values())
    withdraw_terms(session, row.grid_id)
    publish_terms(session, row.grid_id, row.timezone, dict(zip(last_days, terms, strict=True)))


def _validated(before: Mapping[str, Any], change: ChangeRow, is_new: bool) -> Rules:
    try:
        return Rules(**_merged(before, change.changed))
    except ValidationError as error:
        clash = "" if is_new else f", together with the change from {change.valid_from}"
        faults = [
            Fault(field=f"rules.{fault.field}", message=fault.message + clash)
            for fault in InputError.from_validation(error).faults
        ]
        raise InputError(faults) from None


def _merged(before: Mapping[str, Any], changed: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a change over the rules. Within a part such as `spending`, fields change one by one."""
    parts = {
        name: before[name] | part
        for name, part in changed.items()
        if isinstance(part, dict) and isinstance(before.get(name), dict)
    }
    return {**before, **changed, **parts}


def _public(whole: Rules) -> tuple[object, ...]:
    return whole.timetable, whole.settlement, whole.spending.price_cap_per_mwh, whole.aggregators


def _all_terms(session: Session, caller: Caller, row: ProgrammeRow) -> list[Terms]:
    """Return the terms from each day on which they differ for this caller."""
    found: list[Terms] = []
    for day, stored in {
        change.valid_from: change.rules for change in _changes(session, row)
    }.items():
        whole = Rules(**stored)
        is_admitted = whole.aggregators is None or caller.participant_id in whole.aggregators
        terms = Terms(
            valid_from=day,
            timezone=row.timezone,
            timetable=whole.timetable,
            settlement=whole.settlement.model_dump(),
            price_cap_per_mwh=whole.spending.price_cap_per_mwh,
            may_bid=is_admitted and Role.AGGREGATOR in caller.roles,
        )
        if not found or found[-1].model_copy(update={"valid_from": day}) != terms:
            found.append(terms)
    return found


def _visible(caller: Caller) -> Select[ProgrammeRow]:
    if caller.roles & ONLOOKERS:
        return select(ProgrammeRow)
    return select(ProgrammeRow).join(GridRow).where(GridRow.dso_id == caller.participant_id)


def _view(row: ProgrammeRow) -> Programme:
    return _view_for(row.dso, row)


def _view_for(caller: Caller, row: ProgrammeRow) -> Programme:
    session = session_of(row)
    begun = [terms for terms in _all_terms(session, caller, row) if terms.valid_from <= row.today]
    return view_with(
        Programme,
        row,
        dso_id=row.grid.dso_id,
        status="paused" if row.is_paused else "running",
        terms=begun[-1],
        rules=rules.on_day(session, row, row.today).rules if owns(caller, row.grid) else None,
    )


PROGRAMMES = Visible("programme", ProgrammeRow.id, _visible, _view, _view_for)
