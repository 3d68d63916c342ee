"""Use cases: meter readings and nominated baselines, by resource."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import fmean

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.settlement import lines
from flexclear.chassis.settlement.meters import Channel, Meters, Span
from flexclear.contracts.common import Page
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterValue
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex import calls, resources
from flexclear.flex.grids import owns
from flexclear.flex.tables import BidRow, CallRow, ResourceRow, ScheduleRow


@dataclass(frozen=True)
class _Value:
    row: int
    resource: ResourceRow
    span: Span
    mw: float


class _Upload:
    """A table's values, with their owners' meters locked."""

    def __init__(
        self,
        session: Session,
        known: Sequence[ResourceRow],
        horizon: Horizon,
        table: Table[MeterRow],
    ) -> None:
        if not table.row_numbers and not table.faults:
            raise InputError("the table has no rows")
        self.faults = list(table.faults)
        self._horizons = {
            day: horizon.model_copy(update={"day": day or horizon.day})
            for day in {*table.columns["day"]} or {None}
        }
        self.values = list(self._read(known, table))
        self.resources = {value.resource for value in self.values}
        self.first = min(self._horizons.values(), key=lambda own: own.day)
        self.last = max(self._horizons.values(), key=lambda own: own.day)
        self._session = session

    def meters(self) -> Meters:
        lines.lock_payees(self._session, (resource.aggregator_id for resource in self.resources))
        ids = [resource.id for resource in self.resources]
        return Meters(self._session, ids, self.first.start, self.last.end)

    def _read(self, known: Sequence[ResourceRow], table: Table[MeterRow]) -> Iterator[_Value]:
        named = defaultdict(list)
        for resource in known:
            named[resource.name].append(resource)
        named |= {resource.id: [resource] for resource in known}
        starts = {
            day: [Span.at(own.start_of(p + 1), own.period_minutes) for p in range(own.period_count)]
            for day, own in self._horizons.items()
        }
        first_rows: dict[tuple[str, Span], int] = {}
        columns = (table.columns[name] for name in ("resource", "day", "period", "mw"))
        for row, name, day, period, mw in zip(table.row_numbers, *columns, strict=True):
            if len(found := named[name]) != 1:
                problem = "several resources are named" if found else "you have no resource"
                self._fault(row, "resource", f"{problem} {quote(name)}; give its id")
            elif period > len(starts[day]):
                self._fault(row, "period", self._horizons[day].lacks(period))
            elif (
                first := first_rows.setdefault((found[0].id, starts[day][period - 1]), row)
            ) != row:
                self._fault(row, "period", f"row {first} gives this value already")
            else:
                yield _Value(row, found[0], starts[day][period - 1], mw)

    def _fault(self, row: int, column: str, message: str) -> None:
        self.faults.append(Fault(row=row, column=column, message=message))


def post_readings(
    session: Session, caller: Caller, horizon: Horizon, table: Table[MeterRow]
) -> MeterReceipt:
    """The DSO's readings count before an aggregator's. Lines are settled at once."""
    upload = _Upload(session, resources.visible_resources(session, caller), horizon, table)
    meters = upload.meters()
    by_operator = {resource for resource in upload.resources if owns(caller, resource.grid)}
    channels: dict[Channel, list[_Value]] = {"operator": [], "owner": []}
    for value in upload.values:
        channels["operator" if value.resource in by_operator else "owner"].append(value)
    refuse([*upload.faults, *_overruled(meters, channels["owner"])])
    for channel, values in channels.items():
        meters.store(channel, _cells(values), caller.participant_id)
    places = defaultdict(set)
    for resource in upload.resources:
        places[resource.aggregator_id].add(resources.location(resource.grid_id, resource.bus))
    changes = lines.resettle(session, places, upload.first.day, upload.last.day)
    changes.announce(session)
    counts = {"settled": len(changes.settled), "corrected": len(changes.corrected)}
    return MeterReceipt(accepted=len(upload.values), **counts)


def nominate(
    session: Session, aggregator: Caller, horizon: Horizon, table: Table[MeterRow]
) -> MeterReceipt:
    own = select(ResourceRow).filter_by(aggregator_id=aggregator.participant_id)
    upload = _Upload(session, session.scalars(own).all(), horizon, table)
    locked = _locked_quarters(session, aggregator.participant_id, upload)
    meters = upload.meters()
    for value in upload.values:
        place, span = (value.resource.grid_id, value.resource.bus), value.span
        quarters = range(span.first, span.first + span.length)
        is_new = any(mw != value.mw for mw in meters.values(value.resource.id, "nomination", span))
        if is_new and not locked[place].isdisjoint(quarters):
            message = "the baseline is locked, since the gate has closed on your bid at this bus"
            upload.faults.append(Fault(row=value.row, column="period", message=message))
    refuse(upload.faults)
    meters.store("nomination", _cells(upload.values), aggregator.participant_id)
    return MeterReceipt(accepted=len(upload.values), settled=0, corrected=0)


def list_values(
    session: Session, caller: Caller, window: Window, resource_id: str, horizon: Horizon
) -> Page[MeterValue]:
    meter = resources.get_resource(session, caller, resource_id).id
    meters = Meters(session, [meter], horizon.start, horizon.end)
    periods = range(1, horizon.period_count + 1)
    spans = {
        period: Span.at(horizon.start_of(period), horizon.period_minutes) for period in periods
    }
    return window.of_list(
        [
            MeterValue(
                period=period,
                metered_mw=meters.metered_mw(meter, span),
                nominated_mw=meters.nominated_mw(meter, span),
            )
            for period, span in spans.items()
        ]
    )


def _cells(values: Iterable[_Value]) -> Iterator[tuple[str, Span, float]]:
    return ((value.resource.id, value.span, value.mw) for value in values)


def _overruled(meters: Meters, values: Iterable[_Value]) -> Iterator[Fault]:
    for value in values:
        official = meters.values(value.resource.id, "operator", value.span)
        if not all(map(math.isnan, official)) and not math.isclose(fmean(official), value.mw):
            message = "the DSO has posted another reading, which only it can correct"
            yield Fault(row=value.row, column="mw", message=message)


def _locked_quarters(
    session: Session, aggregator_id: str, upload: _Upload
) -> dict[tuple[str, int], set[int]]:
    """By grid and bus. Like a bid, a nomination comes before a gate closes, or finds it closed."""
    margin = timedelta(days=2)  # for calls in other time zones
    around = ScheduleRow.day.between(upload.first.day - margin, upload.last.day + margin)
    grids = ScheduleRow.grid_id.in_({resource.grid_id for resource in upload.resources})
    query = select(CallRow).join(ScheduleRow).where(around, grids, CallRow.kind != "exercise")
    locked: dict[tuple[str, int], set[int]] = defaultdict(set)
    for call in session.scalars(query.order_by(CallRow.id)).all():
        if calls.status_of(calls.locked(session, call, "shared")) in ("open", "cancelled"):
            continue
        horizon = Horizon(**call.schedule.horizon)
        own = select(BidRow.bus, BidRow.period).filter_by(call_id=call.id, aggregator=aggregator_id)
        for bus, period in session.execute(own.distinct()):
            first, length = Span.at(horizon.start_of(period), horizon.period_minutes)
            locked[call.schedule.grid_id, bus].update(range(first, first + length))
    return locked
