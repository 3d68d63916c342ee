"""Drawing a tender's windows, buses and worst states from a need scan."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import count, zip_longest
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing.bids import LEAST_QUANTITY_MW
from flexclear.contracts.flex.need_scans import Constraint, NeedWindow, WorstStates
from flexclear.contracts.flex.tender_clearing import TenderWindow, UseLevel
from flexclear.contracts.flex.tenders import NeedSource
from flexclear.core.errors import Fault, InputError, listing, quote, refuse
from flexclear.core.model import Label
from flexclear.core.time import Day
from flexclear.flex.need_scans.scans import NEED_SCANS, finished_scan

_LEAST_HOURS = 0.01


class Drawn(NamedTuple):
    """This is a constraint of a scan, with its windows moved into a coming season."""

    grid_id: str
    version: int
    timezone: str
    constraint: Constraint
    windows: list[TenderWindow]
    states: WorstStates


def draw(session: Session, dso: Caller, source: NeedSource, after: date) -> Drawn:
    scan = NEED_SCANS.find(session, dso, source.scan_id)
    result, states = finished_scan(session, dso, scan.id)
    constraint = next((own for own in result.constraints if own.id == source.constraint_id), None)
    if constraint is None:
        known = listing(quote(own.id) for own in result.constraints) or "none"
        raise InputError(
            Fault(field="constraint_id", message=f"the scan's constraints are: {known}")
        )
    unknown = set(source.window_ids or ()) - {window.id for window in constraint.windows}
    refuse(
        Fault(field="window_ids", message=f"the constraint has no window {quote(name)}")
        for name in sorted(unknown)
    )
    windows = [
        _tendered(window, constraint, after, result.timezone)
        for window in constraint.windows
        if window.peak_mw > 0 and window.id in (source.window_ids or [window.id])
    ]
    if not windows:
        raise InputError("no active power removes this constraint, so there is nothing to tender")
    return Drawn(scan.grid_id, scan.version, result.timezone, constraint, windows, states)


def list_tender_windows(
    session: Session,
    dso: Caller,
    scan_id: str,
    constraint_id: Label,
    after_day: Day,
    window: Window,
) -> Page[TenderWindow]:
    """The windows that a tender for this constraint would get, with its gate on `after_day`.

    They can be changed, and posted with the tender.
    """
    source = NeedSource(scan_id=scan_id, constraint_id=constraint_id)
    return window.of_list(draw(session, dso, source, after_day).windows)


def _tendered(
    found: NeedWindow, constraint: Constraint, after: date, timezone: str
) -> TenderWindow:
    """Move a window by whole years until it follows a day, and give it its expected use."""
    years = next(years for years in count() if _years_later(found.first_day, years) > after)
    window = TenderWindow(
        **found.model_dump(include={"id", "weekdays", "from_time", "to_time"}),
        direction=constraint.direction,
        first_day=_years_later(found.first_day, years),
        last_day=_years_later(found.last_day, years),
        quantity_mw=found.peak_mw,
    )
    while not window.spans(timezone):  # In another year, its few days may be other weekdays.
        window = window.model_copy(update={"last_day": window.last_day + timedelta(days=1)})
    share = min(window.hours(timezone) / found.hours, 1.0)
    return TenderWindow(**dict(window) | {"levels": list(_levels(found, share))})


def _levels(found: NeedWindow, share: float) -> Iterator[UseLevel]:
    """A scan counts the hours above each level, and a tender those that need just that level."""
    for level, higher in zip_longest(found.duration_curve, found.duration_curve[1:]):
        hours = share * (level.hours - (higher.hours if higher else 0.0))
        if hours >= _LEAST_HOURS and level.mw >= LEAST_QUANTITY_MW:
            yield UseLevel(
                quantity_mw=min(level.mw, found.peak_mw),
                hours=hours,
                runs=max(level.runs - (higher.runs if higher else 0), 1),
                run_minutes=level.longest_run_minutes,
            )


def _years_later(day: date, years: int) -> date:
    """The 29th of February becomes the 1st of March in a year that lacks it."""
    return date(day.year + years, day.month, 1) + timedelta(days=day.day - 1)
