"""What a call asks for: stored at its opening, and found again when its day changes."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import Mandate, Need
from flexclear.contracts.flex.events import ScheduleChecked
from flexclear.core.model import Model
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import history
from flexclear.flex.grids.sites import Locator, Site

REFRESH = "flex.refresh_needs"


class FullNeeds(Model):
    """These needs have each bus's effectiveness, in the version in which they were found."""

    call_id: str
    """This keeps two calls from sharing the document. A real-time call stores it under the event
    feed's lock, where waiting for another transaction's copy would be a deadlock."""
    version: int
    needs: list[Need]


class Asked(NamedTuple):
    """This is what a call asks its bidders for."""

    needs: list[Need]
    stand_in_periods: list[int]
    """These periods ask for options, and firm bids are bought there if too few are offered."""

    def since(self, first_period: int) -> "Asked":
        return Asked(
            [need for need in self.needs if need.period >= first_period],
            [period for period in self.stand_in_periods if period >= first_period],
        )


def within_mandate(
    mandate: Mandate,
    found: Iterable[Need],
    checked: ScheduleChecked,
    held_shares: Mapping[int, float],
) -> Asked:
    """Keep the needs for the products and periods that a call is to buy.

    The engine gives the needs for faults as firm ones. A call that covers faults with options asks
    for options there, and for firm bids only where the intact grid is congested too. It asks for no
    option where held ones make a large enough share of the scenarios safe, by `held_shares`.
    """
    firm_periods, option_periods = mandate.firm_periods, set(mandate.option_periods)
    by_options = set(checked.insecure_periods if mandate.contingency_cover == "options" else ())
    only_by_options = by_options - set(checked.congested_periods)
    asked: dict[tuple[int, str, str], Need] = {}
    stand_in = set()
    for need in found:
        period, direction = need.period, need.direction
        if need.product == "option":
            if period in option_periods:
                asked[period, direction, "option"] = need
                stand_in.add(period)
            continue
        is_firm = firm_periods is None or period in firm_periods
        if is_firm and period not in only_by_options:
            asked[period, direction, "firm"] = need
        elif is_firm or period in option_periods:
            stand_in.add(period)
        if is_firm and period in by_options:
            option = need.model_copy(update={"product": "option"})
            asked.setdefault((period, direction, "option"), option)
    enough = round(mandate.safe_share, 9)
    covered = {period for period, share in held_shares.items() if share >= enough}
    wanted = [
        need for need in asked.values() if need.product == "firm" or need.period not in covered
    ]
    return Asked(wanted, sorted(stand_in - covered))


def set_needs(session: Session, call: CallRow, asked: Asked, version: int) -> None:
    """Store needs that were found in a version. Bidders see them in the call's bus numbers.

    They do not see the effectiveness, from which the grid's impedances could be worked out.
    """
    found, call.stand_in_periods = asked
    moved = history.renumbering(session, call.schedule.grid_id, version, call.version)
    full = FullNeeds(call_id=call.id, version=version, needs=found)
    call.effects = documents.store(session, full)
    call.needs = [
        need.model_dump(exclude={"effectiveness"})
        | ({} if version == call.version else {"buses": moved.indices("bus", need.buses)})
        for need in found
    ]


def full_needs(session: Session, call: CallRow) -> FullNeeds:
    if call.effects is None:  # an exercise, or a call that an earlier release opened
        return FullNeeds(call_id=call.id, version=call.version, needs=call.needs)
    return documents.recall(session, call.effects, FullNeeds)


def sites_that_help(
    session: Session,
    call: CallRow,
    able: Iterable[tuple[Site, str]],
    products: Container[str] = ("firm", "option"),
) -> set[tuple[int, str, Site]]:
    """Return each period, direction and site in which one of these sites meets a need.

    `able` has sites of the call's version, each with a direction in which it can move. Where
    firm bids may stand in for options, a need for options counts for either product.
    """
    found = full_needs(session, call)
    locator = Locator(session, call.schedule.grid_id, found.version)
    at_bus = defaultdict(list)
    for site, direction in able:
        at_bus[locator.bus(site, call.version), direction].append(site)
    return {
        (need.period, need.direction, site)
        for need in found.needs
        if need.product in products or need.period in call.stand_in_periods
        for bus in need.buses
        for site in at_bus.get((bus, need.direction), ())
    }


def refresh(session: Session, call: CallRow) -> None:
    """Have a worker find an open call's needs again."""
    enqueue(session, REFRESH, call.id, call.opener_id, f"/v1/flex/calls/{call.id}", call.queue)
