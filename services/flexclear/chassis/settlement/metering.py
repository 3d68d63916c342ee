"""Use cases: meter readings and nominated baselines, by resource."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from statistics import fmean

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.resources.lookup import by_text, narrowed
from flexclear.chassis.settlement import lines
from flexclear.chassis.settlement.meters import Channel, Meters, Resource, Span
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterValue
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon

Sealed = Callable[[Session, str, date, date], Iterable[tuple[str, Horizon, Iterable[int]]]]
"""This yields the locations and periods in which a gate has closed on an aggregator's bid, from
one day to another. Like a bid, it keeps open gates from closing until the commit."""
Held = Callable[[Session, str, Span], Mapping[str, set[int]]]
"""This does the same for the bids that rest on the register, as quarter-hours by resource."""

_NOT_YOURS = "which only the DSO or operator may do"


@dataclass(frozen=True)
class _Value:
    row: int
    resource: Resource
    span: Span
    mw: float


class _Upload:
    """This holds the values of an uploaded table, and its faults."""

    def __init__(
        self,
        session: Session,
        sender: str,
        known: Sequence[Resource],
        horizon: Horizon,
        table: Table[MeterRow],
    ) -> None:
        if all(mw is None for mw in table.columns["mw"]) and not table.faults:
            raise InputError("the table has no row with a value in the column mw")
        self._sender, self._table, self.faults = sender, table, list(table.faults)
        self._horizons = {
            day: horizon.model_copy(update={"day": day or horizon.day})
            for day in {*table.columns["day"]} or {None}
        }
        self.values = list(self._read(known, table))
        self.resources = {value.resource for value in self.values}
        self.first = min(self._horizons.values(), key=lambda horizon: horizon.day)
        self.last = max(self._horizons.values(), key=lambda horizon: horizon.day)
        self.days_around = self.first.day - lines.ZONE_MARGIN, self.last.day + lines.ZONE_MARGIN
        self._session = session

    def meters(self) -> Meters:
        lines.lock_payees(self._session, (resource.aggregator_id for resource in self.resources))
        ids = [resource.id for resource in self.resources]
        return Meters(self._session, ids, self.first.start, self.last.end)

    def _read(self, known: Sequence[Resource], table: Table[MeterRow]) -> Iterator[_Value]:
        named = by_text(known, lambda resource: resource.aggregator_id == self._sender)
        spans = {day: _spans(horizon) for day, horizon in self._horizons.items()}
        first_rows: dict[tuple[str, Span], int] = {}
        columns = (table.columns[name] for name in ("resource", "day", "period", "mw"))
        for row, name, day, period, mw in zip(table.row_numbers, *columns, strict=True):
            found = _holders(named.get(name, []), on := self._horizons[day].day)
            if len(found) != 1:
                problem = "several resources are named" if found else "you have no resource"
                self._fault(row, "resource", f"{problem} {quote(name)}; give its id")
            elif outside := self._outside_its_days(found[0], on):
                self._fault(row, "resource", f"{quote(name)} {outside}")
            elif period > len(spans[day]):
                self._fault(row, "period", self._horizons[day].lacks(period))
            elif (
                first := first_rows.setdefault((found[0].id, spans[day][period - 1]), row)
            ) != row:
                self._fault(row, "period", f"row {first} gives this value already")
            elif mw is not None:
                yield _Value(row, found[0], spans[day][period - 1], mw)

    def _outside_its_days(self, resource: Resource, day: date) -> str | None:
        """Only a DSO or an operator can vouch for the days of an earlier aggregator."""
        if day >= resource.valid_until:
            return f"is retired, or has gone to another aggregator, from {resource.valid_until} on"
        if day < resource.valid_from and resource.aggregator_id == self._sender:
            return f"is yours only from {resource.valid_from} on"
        return None

    def _fault(self, row: int, column: str, message: str) -> None:
        self.faults += self._table.as_written([Fault(row=row, column=column, message=message)])


def post_readings(
    session: Session,
    caller: Caller,
    known: Sequence[Resource],
    horizon: Horizon,
    table: Table[MeterRow],
) -> MeterReceipt:
    """Store readings and settle their lines. The operator's count before an aggregator's."""
    upload = _Upload(session, caller.participant_id, known, horizon, table)
    meters = upload.meters()
    channels: dict[Channel, list[_Value]] = {"operator": [], "buyer": [], "owner": []}
    for value in upload.values:
        channels[_channel(caller, value.resource)].append(value)
    overruled = chain(
        _overruled(meters, channels["owner"], ["operator", "buyer"]),
        _overruled(meters, channels["buyer"], ["operator"]),
    )
    refuse([*upload.faults, *overruled])
    rewritten = [value for value in channels["owner"] if _differs(meters, value)]
    refuse(_history_faults(session, rewritten, upload))
    for channel, values in channels.items():
        meters.store(channel, _cells(values), caller.participant_id)
    places: dict[str, set[str]] = defaultdict(set)
    for resource in upload.resources:
        places[resource.aggregator_id] |= {resource.location, resource.id}
    changes = lines.resettle(session, places, upload.first.day, upload.last.day)
    for line in changes.rebased:
        if line.payee_id == caller.participant_id != line.payer_id:
            raise InputError(f"this would change the settled baseline of {line.day}, {_NOT_YOURS}")
    changes.announce(session)
    counts = {"settled": len(changes.settled), "corrected": len(changes.corrected)}
    return MeterReceipt(accepted=len(upload.values), **counts)


def nominate(
    session: Session,
    aggregator: Caller,
    known: Sequence[Resource],
    horizon: Horizon,
    table: Table[MeterRow],
    sealed: Sealed,
    skip_locked: bool = False,
    held: Held = lambda *_: {},
) -> MeterReceipt:
    """Store baselines. A locked one is refused or, with `skip_locked`, keeps its value."""
    owner = aggregator.participant_id
    owned = [resource for resource in known if resource.aggregator_id == owner]
    upload = _Upload(session, owner, owned, horizon, table)
    locked: dict[str, set[int]] = defaultdict(set)
    for location, day, periods in sealed(session, owner, *upload.days_around):
        for period in periods:
            locked[location].update(Span.of(day, period).quarters)
    by_resource = held(session, owner, Span.between(upload.first.start, upload.last.end))
    meters = upload.meters()
    taken = []
    for value in upload.values:
        reasons = locked[value.resource.location], by_resource.get(value.resource.id, set())
        is_locked = not all(quarters.isdisjoint(value.span.quarters) for quarters in reasons)
        if is_locked and skip_locked:
            continue
        stored = meters.values(value.resource.id, "nomination", value.span)
        if is_locked and any(mw != value.mw for mw in stored):
            message = "the baseline is locked, since a gate has closed on your bid for this period"
            upload.faults.append(Fault(row=value.row, column="period", message=message))
        taken.append(value)
    refuse(upload.faults)
    meters.store("nomination", _cells(taken), owner)
    return MeterReceipt(accepted=len(taken), settled=0, corrected=0)


def list_values(session: Session, window: Window, meter: str, horizon: Horizon) -> Page[MeterValue]:
    meters = Meters(session, [meter], horizon.start, horizon.end)

    def value(period: int, span: Span) -> MeterValue:
        metered, nominated = meters.metered_mw(meter, span), meters.nominated_mw(meter, span)
        return MeterValue(period=period, metered_mw=metered, nominated_mw=nominated)

    return window.of_cells(list(enumerate(_spans(horizon), 1)), value)


def _holders(found: list[Resource], day: date) -> list[Resource]:
    """Narrow the resources that go by one text to the one that had the meter on a day."""
    preferences: list[Callable[[Resource], bool]] = [
        lambda resource: resource.valid_from <= day < resource.valid_until,
        lambda resource: resource.was_approved,
        lambda resource: not resource.is_rejected,
        lambda resource: resource.submeter is None,
    ]
    return narrowed(found, preferences)


def _spans(horizon: Horizon) -> list[Span]:
    return [Span.of(horizon, period) for period in range(1, horizon.period_count + 1)]


def _cells(values: Iterable[_Value]) -> Iterator[tuple[str, Span, float]]:
    return ((value.resource.id, value.span, value.mw) for value in values)


def _channel(caller: Caller, resource: Resource) -> Channel:
    if caller.participant_id == resource.operator_id:
        return "operator"
    return "owner" if caller.participant_id == resource.aggregator_id else "buyer"


def _overruled(
    meters: Meters, values: Iterable[_Value], ranking: Sequence[Channel]
) -> Iterator[Fault]:
    """Find the values that differ from a reading in one of these channels."""
    for value in values:
        official = meters.first_values(value.resource.id, ranking, value.span)
        if not all(map(math.isnan, official)) and not math.isclose(fmean(official), value.mw):
            message = "the DSO or operator has posted another reading, which only it can correct"
            yield Fault(row=value.row, column="mw", message=message)


def _differs(meters: Meters, value: _Value) -> bool:
    stored = meters.values(value.resource.id, "owner", value.span)
    return not any(map(math.isnan, stored)) and not math.isclose(fmean(stored), value.mw)


def _history_faults(
    session: Session, rewritten: Sequence[_Value], upload: _Upload
) -> Iterator[Fault]:
    """Refuse changes to the history of a baseline, which could hide any shortfall."""
    for owner in {value.resource.aggregator_id for value in rewritten}:
        relied_on = lines.history_in_use(session, owner, *upload.days_around)
        for value in rewritten:
            if not relied_on[value.resource.id].isdisjoint(value.span.quarters):
                message = f"this would change an award's baseline, {_NOT_YOURS}"
                yield Fault(row=value.row, column="mw", message=message)
