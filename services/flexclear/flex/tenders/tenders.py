"""Use cases: opening a tender, and who may see or bid in it."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.refusals import ConflictError, NotFoundError, PendingError
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.programmes import Rules
from flexclear.contracts.flex.tender_clearing import TenderSpending, TenderWindow, window_faults
from flexclear.contracts.flex.tenders import NewTender, Tender, TenderResource
from flexclear.core.errors import Fault, listing, quote, refuse
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.grids import history
from flexclear.flex.grids.areas import area_connections
from flexclear.flex.grids.grids import ONLOOKERS, own_grid, owns
from flexclear.flex.grids.tables import GridRow, VersionRow
from flexclear.flex.programmes import rules as programme_rules
from flexclear.flex.programmes.intraday import CLEARING_MINUTES
from flexclear.flex.resources.views import RESOURCES
from flexclear.flex.tenders import drawing, states
from flexclear.flex.tenders.drawing import Drawn
from flexclear.flex.tenders.eligibility import Eligibility, whole_hours_minutes
from flexclear.flex.tenders.sealing import TENDERS
from flexclear.flex.tenders.tables import TenderRow


def open_tender(session: Session, dso: Caller, new: NewTender) -> Tender:
    """Bids are taken until the gate. The winners get contracts, which bid into the grid's calls."""
    grid = own_grid(session, dso, new.grid_id)
    if (programme := programme_rules.programme_of(session, grid.id)) is None:
        raise ConflictError("the grid has no programme, which would use the contracts: start one")
    check_gate(new.gate_at)
    zone, drawn = programme.timezone, None
    if new.need:
        gate_day = new.gate_at.astimezone(ZoneInfo(zone)).date()
        try:
            drawn = drawing.draw(session, dso, new.need, gate_day)
        except PendingError:
            raise ConflictError("the need scan is still running: wait for its result") from None
        refuse(_need_faults(drawn, grid.id, zone))
    windows = new.windows or (drawn.windows if drawn else [])
    refuse(_window_faults(new, windows, zone))
    first_day = min(window.first_day for window in windows)
    rules = programme_rules.on_day(session, programme, first_day).rules
    version = history.in_force(session, grid.id, first_day)
    worst, buses = list(states.from_schedules(session, dso, version, new.states)), None
    if drawn:
        moved = history.renumbering(session, grid.id, drawn.version, version.number)
        worst += states.from_need(drawn, [window.id for window in windows], moved)
        buses = moved.indices("bus", [helping.bus for helping in drawn.constraint.buses])
    case = TenderCase(
        **states.operated_grid(session, version, rules),
        timezone=zone,
        windows=windows,
        states=worst,
        bids=[],
        spending=_spending(new.spending, rules),
        options=new.options,
    )
    refuse([*_state_faults(case), *_area_faults(session, version, new.area)])
    timetable = rules.timetable
    in_real_time = timetable.notice_minutes - timetable.real_time_gate_minutes - CLEARING_MINUTES
    notice = new.longest_notice_minutes
    row = TenderRow(
        id=new_id("tender"),
        grid=grid,
        **new.model_dump(include={"name", "gate_at", "area", "shortest_run_minutes"}),
        timezone=zone,
        version=version.number,
        buses=None if new.area else buses,
        window_fields=[window.model_dump(mode="json") for window in windows],
        spending=case.spending.model_dump(),
        settlement=rules.settlement.model_dump(),
        aggregators=rules.aggregators,
        longest_notice_minutes=max(in_real_time, 0) if notice is None else notice,
        warnings=list(_warnings(case)),
        case_without_bids=documents.store(session, case),
    )
    TENDERS.open(session, row, _public_view)
    return _view(row)


def own_tender(session: Session, dso: Caller, tender_id: str) -> TenderRow:
    if not owns(dso, (row := VISIBLE_TENDERS.find(session, dso, tender_id)).grid):
        raise NotFoundError("tender", tender_id)
    return row


def list_tender_resources(
    session: Session, caller: Caller, tender_id: str, window: Window
) -> Page[TenderResource]:
    """Which resources may bid for each window, or why not: one's own, or all for the DSO."""
    tender = VISIBLE_TENDERS.find(session, caller, tender_id)
    eligibility = Eligibility(session, tender)
    on_grid = RESOURCES.query(caller).where(ResourceRow.grid_id == tender.grid_id)
    resources = session.scalars(on_grid.where(ResourceRow.current()).order_by(ResourceRow.id))

    def view(row: ResourceRow, asked: TenderWindow) -> TenderResource:
        return TenderResource(
            resource_id=row.id,
            resource=row.name,
            aggregator=row.aggregator_id,
            window=asked.id,
            mw=row.approved_mw(asked.direction, asked.first_day),
            reason=eligibility.obstacle(row, asked),
        )

    return window.of_cells([(row, asked) for row in resources for asked in tender.windows], view)


def _need_faults(drawn: Drawn, grid_id: str, zone: str) -> Iterator[Fault]:
    if drawn.grid_id != grid_id:
        yield Fault(field="need.scan_id", message="is a scan of another grid")
    elif drawn.timezone != zone:
        message = f"has its windows in {drawn.timezone}, and the grid's programme runs in {zone}"
        yield Fault(field="need.scan_id", message=message)


def _window_faults(new: NewTender, windows: Sequence[TenderWindow], zone: str) -> Iterator[Fault]:
    for fault in (faults := window_faults(windows, zone)):
        place = f"windows.{fault.row - 1}.{fault.column}" if fault.row else "windows"
        advice = "" if new.windows else ": choose some of the need's windows in window_ids"
        yield Fault(field=place if new.windows else "need", message=fault.message + advice)
    if not faults and new.gate_at >= (start := min(own.spans(zone)[0][0] for own in windows)):
        message = f"should be before the first window, which begins at {start:%Y-%m-%dT%H:%M:%SZ}"
        yield Fault(field="gate_at", message=message)


def _spending(asked: TenderSpending, rules: Rules) -> TenderSpending:
    """No call could use a contract above the programme's price cap, so that caps its use price."""
    cap, faults = rules.spending.price_cap_per_mwh, []
    if asked.budget is None:
        message = "is needed, or one bidder could ask any price for its availability"
        faults.append(Fault(field="spending.budget", message=message))
    if cap is not None and (asked.use_cap_per_mwh or 0) > cap:
        message = f"may be at most {cap:,.10g}, the price cap of the grid's programme"
        faults.append(Fault(field="spending.use_cap_per_mwh", message=message))
    refuse(faults)
    is_given = asked.use_cap_per_mwh is not None
    return asked if is_given else asked.model_copy(update={"use_cap_per_mwh": cap})


def _state_faults(case: TenderCase) -> Iterator[Fault]:
    unknown = {
        "window": {state.window for state in case.states} - {own.id for own in case.windows},
        "contingency": {state.contingency for state in case.states if state.contingency}
        - {fault.name for fault in case.faults()},
    }
    for noun, names in unknown.items():
        if names:
            message = f"there is no {noun} {listing(map(quote, sorted(names)))}"
            yield Fault(field="states", message=message)


def _area_faults(session: Session, version: VersionRow, area: str | None) -> Iterator[Fault]:
    if area and not (areas := area_connections(session, version)).get(area):
        known = listing(map(quote, sorted(areas))) or "none"
        yield Fault(field="area", message=f"has no connections. The grid's areas are: {known}")


def _warnings(case: TenderCase) -> Iterator[str]:
    if odd := [
        quote(own.id) for own in case.windows if whole_hours_minutes(own) < own.daily_minutes
    ]:
        yield (
            f"{listing(odd)} begins or ends within an hour. A contract bids only in periods that "
            "lie wholly in its window, so with hourly forecasts you would pay for time never used."
        )
    with_states = {state.window for state in case.states}
    if blind := [quote(window.id) for window in case.windows if window.id not in with_states]:
        yield (
            f"No worst state is given for {listing(blind)}. The awards there are checked on the "
            "grid file's powers, which shows that they do no harm, but not that they help."
        )


def _visible(caller: Caller) -> Select[TenderRow]:
    if caller.roles & ONLOOKERS:
        return select(TenderRow)
    return select(TenderRow).join(GridRow).where(GridRow.dso_id == caller.participant_id)


def _view(row: TenderRow) -> Tender:
    return view_with(Tender, row, dso_id=row.grid.dso_id)


def _public_view(row: TenderRow) -> Tender:
    caps = TenderSpending(**row.spending | {"budget": None})
    return _view(row).model_copy(update={"spending": caps, "warnings": []})


def _view_for(caller: Caller, row: TenderRow) -> Tender:
    return _view(row) if owns(caller, row.grid) else _public_view(row)


VISIBLE_TENDERS = Visible("tender", TenderRow.id, _visible, _view, _view_for)
