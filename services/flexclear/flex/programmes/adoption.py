"""Fitting new rules to a grid: checking what they name, and taking over its forecasts."""

from collections.abc import Container, Iterator
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.rows import in_batches
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.flex.programmes import Rules
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, listing, quote
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.time import Horizon
from flexclear.flex.calls import day_state
from flexclear.flex.contracts.tables import ContractRow, running_from
from flexclear.flex.engine.uncertainty import forecast_errors
from flexclear.flex.grids import history, schedules
from flexclear.flex.grids.table_kinds import CONTINGENCIES, CONTINGENCY_RULES
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.programmes import rules
from flexclear.flex.programmes.strictness import has_rules_of
from flexclear.flex.programmes.tables import ProgrammeRow

_LEAST_LOADING_PERCENT = 5
_LONGEST_DAY = Horizon(day=date(2027, 10, 31), timezone="Europe/Berlin", period_minutes=15)


def rule_faults(
    session: Session, programme: ProgrammeRow, day: date, new: Rules, changed: Container[str]
) -> Iterator[Fault]:
    """Find in the `changed` parts of the rules what would make the days from this one on fail."""
    version = history.in_force(session, programme.grid_id, day)
    if "contingencies" in changed:
        known = {step.contingency for step in CONTINGENCIES.rows(session, version)}
        if unknown := [quote(name) for name in new.contingencies or () if name not in known]:
            message = f"the grid has no contingency {listing(unknown)} on {day}"
            yield Fault(field="rules.contingencies", message=message)
    if "aggregators" in changed and (unknown := _strangers(session, new.aggregators or [])):
        message = f"there is no aggregator {listing(unknown)}"
        yield Fault(field="rules.aggregators", message=message)
    if "spending" in changed and (cap := new.spending.price_cap_per_mwh) is not None:
        dearer = running_from(programme.grid_id, day).where(ContractRow.use_price_per_mwh > cap)
        if stranded := [contract.id for contract in session.scalars(dearer)]:
            message = f"is below the use price of {listing(stranded)}: end those contracts first"
            yield Fault(field="rules.spending.price_cap_per_mwh", message=message)
    if new.limits.max_loading_percent < _LEAST_LOADING_PERCENT:
        message = "is in percent: write 90 for nine tenths of a rating"
        yield Fault(field="rules.limits.max_loading_percent", message=message)
    try:
        if "limits" in changed:
            voltage_bands(history.model_of(session, version), new.limits)
            for for_faults in CONTINGENCY_RULES.rows(session, version):
                for_faults.limits.applied_to(new.limits)
        if new.errors:
            forecast_errors(_LONGEST_DAY, new.errors)
    except InputError as error:
        yield from error.faults


def adopt_forecasts(session: Session, dso: Caller, programme: ProgrammeRow, since: date) -> None:
    """Store again, with the programme's limits and faults, each day's forecast that has others."""
    coming = ScheduleRow.grid_id == programme.grid_id, ScheduleRow.day >= since
    drafts = []
    for day in session.scalars(select(ScheduleRow.day).where(*coming).distinct()).all():
        latest = schedules.latest_of_day(session, programme.grid_id, day)
        if latest is None or latest.horizon.timezone != programme.timezone:
            continue
        if not has_rules_of(latest, ruled := rules.on_day(session, programme, day)):
            locator = day_state.locator_of(session, latest)
            powers = day_state.grid_day(session, latest, locator).schedule
            origin = f"This is {latest.id} with its updates, under the programme's rules."
            place = programme.grid_id, locator.version, latest.horizon
            drafts.append(schedules.Draft(*place, ruled.rules.limits, powers, [origin]))
    schedules.add_schedules(session, dso, drafts)


def _strangers(session: Session, names: list[str]) -> list[str]:
    aggregators = {
        row.id
        for batch in in_batches(names)
        for row in session.scalars(select(ParticipantRow).where(ParticipantRow.id.in_(batch)))
        if Role.AGGREGATOR in row.roles
    }
    return [quote(name) for name in names if name not in aggregators]
