"""How well each baseline method would have predicted a resource on its days without an order."""

from collections.abc import Callable, Collection, Iterator
from datetime import date, timedelta
from statistics import fmean
from typing import TypeVar, get_args
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.metering.strictness import Strictness
from flexclear.chassis.settlement.baseline_methods import MissingBaselineError, Question
from flexclear.chassis.settlement.baselines import Baselines
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.natures import Nature
from flexclear.chassis.settlement.slots import Slot, whole_day
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import MoveRow
from flexclear.chassis.storage.clock import now
from flexclear.contracts.metering import BaselineAccuracy
from flexclear.contracts.settlement import UsedMethod
from flexclear.core.day_kinds import LOOKBACK
from flexclear.core.errors import Fault, InputError
from flexclear.core.settlement_terms import SettlementTerms

ValueT = TypeVar("ValueT")

USUAL_DAYS, MOST_DAYS = 28, 92
_HOUR = 4
_DECIMALS = 9


def accuracy_of(
    session: Session,
    resource: Resource,
    last_day: date | None,
    days: int,
    timezone: str | None,
    order_hours: int,
) -> list[BaselineAccuracy]:
    """Suppose in turn an order for each run of `order_hours`, and compare hour by hour."""
    strictness = Strictness(session, [resource], now().date() - timedelta(days=1))
    strict = strictness.at(resource, now())
    if not (timezone := timezone or (strict.timezone if strict else None)):
        message = "a value is required, since no programme gives the resource a zone"
        raise InputError(Fault(field="timezone", message=message))
    terms = strict.terms if strict else SettlementTerms()
    last_day = last_day or now().astimezone(ZoneInfo(timezone)).date() - timedelta(days=1)
    first_day = last_day - timedelta(days=days - 1)
    moved = select(MoveRow.day).filter_by(meter_id=resource.id)
    activated = set(
        session.scalars(moved.where(MoveRow.day.between(first_day - LOOKBACK, last_day)))
    )
    quiet = sorted({first_day + timedelta(days=number) for number in range(days)} - activated)
    span = Span.between(whole_day(first_day, timezone).start, whole_day(last_day, timezone).end)
    baselines = Baselines(session, [resource.id], span)
    power_mw = max(resource.up_mw, resource.down_mw)
    direction = "down" if resource.down_mw > resource.up_mw else "up"
    chosen = terms.method_for(resource.technology)
    in_force = {"nominated", "history"} if chosen == "either" else {chosen}

    def errors(method: UsedMethod) -> Iterator[tuple[date, float]]:
        changed: dict[str, object] = {
            "baseline": method,
            "baseline_by_technology": {},
            "candidate_days": max(terms.candidate_days, terms.baseline_days),
        }
        own_terms = terms.model_copy(update=changed)
        for slot, order in _hours(quiet, timezone, order_hours):
            if (mw := baselines.readings(resource.id).mean_mw(slot.span)) is not None:
                asked = Question(
                    resource.id,
                    Nature(resource.technology, power_mw or None),
                    slot,
                    direction,
                    own_terms,
                    _always(activated),
                    _always(order.quarters),
                )
                try:
                    yield slot.day, baselines.baseline(asked).mw - mw
                except MissingBaselineError:
                    continue

    return [
        _summary(method, method in in_force, list(errors(method)), power_mw)
        for method in get_args(UsedMethod)
    ]


def _always(value: ValueT) -> Callable[[], ValueT]:
    return lambda: value


def _hours(days: Collection[date], timezone: str, order_hours: int) -> Iterator[tuple[Slot, Span]]:
    """Yield each hour of these days, with the supposed order that it belongs to."""
    length = _HOUR * order_hours
    for day in days:
        whole = whole_day(day, timezone)
        for offset in range(0, whole.length, _HOUR):
            order = Span(whole.first + offset - offset % length, length)
            yield Slot(day, timezone, Span(whole.first + offset, _HOUR)), order


def _summary(
    method: UsedMethod, is_in_force: bool, errors: list[tuple[date, float]], power_mw: float
) -> BaselineAccuracy:
    mean_error_mw = round(fmean(abs(mw) for _, mw in errors), _DECIMALS) if errors else None
    return BaselineAccuracy(
        method=method,
        is_in_force=is_in_force,
        days=len({day for day, _ in errors}),
        hours=len(errors),
        mean_error_mw=mean_error_mw,
        bias_mw=round(fmean(mw for _, mw in errors), _DECIMALS) + 0.0 if errors else None,
        error_share=None
        if mean_error_mw is None or not power_mw
        else round(mean_error_mw / power_mw, 6),
    )
