"""What a call asks for: stored at its opening, and found again when its day changes."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import Mandate, Need
from flexclear.core.model import Model
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history
from flexclear.flex.grids.sites import Locator, Site

REFRESH = "flex.refresh_needs"


class FullNeeds(Model):
    """These needs have each bus's effectiveness, in the version in which they were found."""

    version: int
    needs: list[Need]


def within_mandate(mandate: Mapping[str, Any], found: Iterable[Need]) -> list[Need]:
    """Keep the needs for the products and periods that a call is to buy."""
    terms = Mandate(**mandate)
    periods = {"firm": terms.firm_periods, "option": terms.option_periods}
    return [
        need for need in found if (bought := periods[need.product]) is None or need.period in bought
    ]


def set_needs(session: Session, call: CallRow, found: Sequence[Need], version: int) -> None:
    """Store needs that were found in a version. Bidders see them in the call's bus numbers.

    They do not see the effectiveness, from which the grid's impedances could be worked out.
    """
    moved = history.renumbering(session, call.schedule.grid_id, version, call.version)
    call.effects = documents.store(session, FullNeeds(version=version, needs=list(found)))
    call.needs = [
        need.model_dump(exclude={"effectiveness"})
        | ({} if version == call.version else {"buses": moved.indices("bus", need.buses)})
        for need in found
    ]


def full_needs(session: Session, call: CallRow) -> FullNeeds:
    if call.effects is None:  # an exercise, or a call that an earlier release opened
        return FullNeeds(version=call.version, needs=call.needs)
    return documents.recall(session, call.effects, FullNeeds)


def sites_that_help(
    session: Session,
    call: CallRow,
    able: Iterable[tuple[Site, str]],
    products: Container[str] = ("firm", "option"),
) -> set[tuple[int, str, Site]]:
    """Return each period, direction and site in which one of these sites meets a need.

    `able` has sites of the call's version, each with a direction in which it can move.
    """
    found = full_needs(session, call)
    locator = Locator(session, call.schedule.grid_id, found.version)
    at_bus = defaultdict(list)
    for site, direction in able:
        at_bus[locator.bus(site, call.version), direction].append(site)
    return {
        (need.period, need.direction, site)
        for need in found.needs
        if need.product in products
        for bus in need.buses
        for site in at_bus.get((bus, need.direction), ())
    }


def refresh(session: Session, call: CallRow) -> None:
    """Have a worker find an open call's needs again."""
    enqueue(session, REFRESH, call.id, call.opener_id, f"/v1/flex/calls/{call.id}", call.queue)
