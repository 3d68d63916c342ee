"""The jobs that import a grid, and that follow a change to one. Only workers import this."""

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import Block, Mandate, Need
from flexclear.contracts.flex.events import NeedsChanged, ScheduleChecked
from flexclear.contracts.flex.grids import IdleAward, NewImport
from flexclear.core.grid.cgmes import to_pandapower_json
from flexclear.core.progress import Progress
from flexclear.flex.assessments.links import stored_uncertainty
from flexclear.flex.calls import day_state, days, needs, staleness
from flexclear.flex.calls.held_options import held_shares
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.assessment import Study
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.clearing import find_congestions
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.grids import consequences, idle_awards, imports
from flexclear.flex.grids.spots import Spots
from flexclear.flex.grids.tables import ImportRow, VersionRow
from flexclear.flex.products.options import held_options


def import_grid(platform: Platform, import_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        row = session.get_one(ImportRow, import_id)
        archive, request = documents.load_bytes(session, row.archive), NewImport(**row.request)
    progress("converting", 0.0)
    upload = imports.read_file(to_pandapower_json(archive), request)
    return lambda session: imports.publish(session, import_id, upload)


def refresh_needs(platform: Platform, call_id: str, progress: Progress) -> Publish:
    """Find an open call's needs on its day as it stands, and tell the bidders if they differ."""
    with platform.database.reading() as session:
        call = session.get_one(CallRow, call_id)
        state, locator = _state(session, call), day_state.locator_of(session, call.schedule)
        day = day_state.call_day(session, call, locator)
        uncertainty = stored_uncertainty(session, call.assessment, locator.version)
        mandate, held = call.stated_mandate, held_options(session, call.schedule, day, locator)
    found = _asked(day, held, mandate, uncertainty, progress)

    def publish(session: Session) -> None:
        call = session.get_one(CallRow, call_id)
        days.lock_day(session, call.schedule)
        if locked(session, call, "shared").status != "open":
            return
        if _state(session, call) != state:
            needs.refresh(session, call)
            return
        before = call.needs, call.effects, call.stand_in_periods
        needs.set_needs(session, call, found, locator.version)
        if (call.needs, call.effects, call.stand_in_periods) != before:
            CALLS.tell_bidders(session, call, "needs_changed", NeedsChanged(needs=call.needs))

    return publish


def check_awards(platform: Platform, version_id: str, progress: Progress) -> Publish:
    """Hold each call's awards against what its day would need without them, on this version."""
    with platform.database.reading() as session:
        version = session.get_one(VersionRow, version_id)
        job_id, call_ids = version.job_id, idle_awards.calls_to_check(session, version)
    idle: list[IdleAward] = []
    for done, call_id in enumerate(call_ids):

        def report(*_: object, share: float = done / len(call_ids)) -> None:
            progress("checking awards", share)

        with platform.database.reading_one_instant() as session:
            call = session.get_one(CallRow, call_id)
            locator = Spots(session, version.grid_id, version.number)
            if not (purchase := idle_awards.purchase_of(session, call, locator)).awards:
                continue
            day = day_state.call_day(session, call, locator, purchase.later_calls)
            uncertainty = stored_uncertainty(session, call.assessment, version.number)
        idle += purchase.idle(_needs_of(day, uncertainty, report))
    return lambda session: idle_awards.publish(session, version_id, job_id, idle)


def _asked(
    day: GridDay,
    held: list[Block],
    mandate: Mandate,
    uncertainty: Uncertainty | None,
    progress: Progress,
) -> needs.Asked:
    findings = find_congestions(day, progress)
    found = list(Study(day, uncertainty, progress).needs()) if uncertainty else findings.needs
    checked = ScheduleChecked.of(findings.congestions)
    wanted = needs.within_mandate(mandate, found, checked, held_shares={}).needs
    periods = {need.period for need in wanted if need.product == "option"}
    shares = held_shares(day, held, periods, progress, uncertainty)
    return needs.within_mandate(mandate, found, checked, shares)


def _needs_of(day: GridDay, uncertainty: Uncertainty | None, progress: Progress) -> list[Need]:
    if uncertainty is None:
        return find_congestions(day, progress).needs
    return list(Study(day, uncertainty, progress).needs())


def _state(session: Session, call: CallRow) -> tuple[int, str]:
    """Return what changes with everything that a call's needs depend on."""
    forecast = staleness.forecast_of(session, call)
    return day_state.schedule_revision(session, forecast), forecast.id


TASKS: dict[str, Task] = {
    imports.IMPORT: import_grid,
    needs.REFRESH: refresh_needs,
    consequences.CHECK_AWARDS: check_awards,
}
