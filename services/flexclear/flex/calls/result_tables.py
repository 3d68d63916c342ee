"""Use cases: the lists of a result that only its DSO may read, as flat tables."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import StandbyLine
from flexclear.contracts.flex.security import CutOff, Remedy, Standby
from flexclear.contracts.flex.spending import CurvePoint, Missing
from flexclear.core.grid.limits import Violation
from flexclear.flex.calls.results import own_result

PLAIN_TABLES: dict[str, tuple[type[BaseModel], str]] = {
    "congestions": (Violation, "The limits that are broken before anything is bought."),
    "remaining": (Violation, "The limits that the firm awards leave broken."),
    "cut_off": (CutOff, "What each fault would leave without supply."),
    "missing": (Missing, "About so many more MW would remove what remains."),
    "cost_curve": (CurvePoint, "What each amount of relief would cost, without spending limits."),
    "remedies": (Remedy, "The switching actions that would help, and what they would save."),
}
"""Each of these fields of a result is served as it is, with its row and its description."""


def list_field(
    field: str, session: Session, dso: Caller, call_id: str, window: Window
) -> Page[Any]:
    return window.of_list(getattr(own_result(session, dso, call_id), field))


def list_standby(session: Session, dso: Caller, call_id: str, window: Window) -> Page[StandbyLine]:
    """The options to use if a fault happens, with a row for each fault, period and option."""
    plans = own_result(session, dso, call_id).standby
    return window.of_list([line for plan in plans for line in _lines(plan)])


def _lines(plan: Standby) -> Iterator[StandbyLine]:
    state = plan.model_dump(include={"period", "contingency", "safe"})
    if not plan.dispatch:
        yield StandbyLine(**state, block=None, mw=0.0)
    for block, mw in sorted(plan.dispatch.items()):
        yield StandbyLine(**state, block=block, mw=mw)
