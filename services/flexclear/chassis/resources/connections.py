"""A connection has one aggregator at a time, and changes hands only on a stated day.

Connections of two grids may have the same id. One that is registered without a grid could be any
of them, and so counts as the same.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources.locks import begin_change
from flexclear.chassis.resources.pools import fresh, load_pools
from flexclear.chassis.resources.tables import HoldRow, ResourceRow
from flexclear.chassis.settlement.meters import forget_own_readings
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import among_texts
from flexclear.contracts.resources import ResourcesSwitched
from flexclear.core.errors import quote


class Claims:
    """These are the resources at some connections, whoever has them."""

    def __init__(self, session: Session, connections: Iterable[str | None]) -> None:
        self._at: dict[str | None, list[ResourceRow]] = defaultdict(list)
        for is_there in among_texts(session, ResourceRow.connection, {*filter(None, connections)}):
            for row in session.scalars(fresh().where(is_there).order_by(ResourceRow.id)):
                self._at[row.connection].append(row)

    @property
    def aggregators(self) -> set[str]:
        return {row.aggregator_id for rows in self._at.values() for row in rows}

    def at(self, connection: str | None, grid_id: str | None) -> list[ResourceRow]:
        rows = self._at.get(connection, ())
        return [row for row in rows if None in (grid_id, row.grid_id) or row.grid_id == grid_id]

    def refusal(self, aggregator: str, connection: str, grid_id: str | None) -> str | None:
        """Say why an aggregator cannot simply claim a connection. The holder is not named.

        A claim without a grid, which no DSO could reject, bars one on a grid only once approved.
        """
        if not any(
            row.is_current
            and not row.waits_for_switch
            and (row.was_approved or bool(row.grid_id) or not grid_id)
            for row in self.at(connection, grid_id)
            if row.aggregator_id != aggregator
        ):
            return None
        return (
            f"another aggregator has the connection {quote(connection)}: to take it over, apply "
            "by table and give the day in the column switch_on"
        )

    def twin_refusal(
        self, aggregator: str, connection: str, grid_id: str | None, joining: Container[str] = ()
    ) -> str | None:
        """Say why an aggregator's resources at one connection would not all answer to its DSO."""
        for row in self.at(connection, grid_id):
            is_own = row.aggregator_id == aggregator and row.is_current
            if is_own and (row.grid_id is None) != (grid_id is None) and row.id not in joining:
                return (
                    f"your resource {quote(row.name)} has this connection too: register all "
                    "resources behind it on its grid, under the names that they have"
                )
        return None


class Obligation(NamedTuple):
    """A resource's last obligation is for this day, and ends at this instant."""

    day: date
    end: datetime

    @property
    def until(self) -> str:
        return f"{self.end:%Y-%m-%dT%H:%MZ}"


def last_obligations(
    session: Session, aggregators: Collection[str], with_open_bids: bool = False
) -> dict[str, Obligation]:
    """Return by resource the last of the awards and sealed bids that are still to be delivered."""
    return _last(session, aggregators, true() if with_open_bids else ~_is_open())


def last_open_bids(session: Session, aggregator: str) -> dict[str, Obligation]:
    """Return by resource the last of the bids that can still be withdrawn."""
    return _last(session, [aggregator], _is_open())


def last_reservations(session: Session, aggregator: str) -> dict[str, Obligation]:
    """Return by resource the last period in which it is paid to stand ready."""
    return _last(session, [aggregator], HoldRow.state == "reserved")


def _is_open() -> ColumnElement[bool]:
    return (HoldRow.gate_at > now()) & HoldRow.line_id.is_(None)


def _last(
    session: Session, aggregators: Collection[str], which: ColumnElement[bool]
) -> dict[str, Obligation]:
    end = HoldRow.first_quarter + HoldRow.quarters
    coming = select(HoldRow.pool_id, func.max(HoldRow.day), func.max(end)).where(
        HoldRow.aggregator_id.in_(aggregators), end > Span.at(now(), 0).first, HoldRow.mw > 0
    )
    found = session.execute(coming.where(which).group_by(HoldRow.pool_id)).all()
    pools, last = load_pools(session, [row[0] for row in found]), dict[str, Obligation]()
    for pool_id, day, quarter in sorted(found, key=lambda row: row[2]):
        last |= dict.fromkeys(pools[pool_id].members, Obligation(day, Span(quarter, 0).start))
    return last


class Handover:
    """A handover gives connections to resources that are being approved, one after another."""

    def __init__(self, session: Session, resources: Sequence[ResourceRow]) -> None:
        """This locks all aggregators that are concerned. The register must be locked."""
        self._session, self._today = session, now().date()
        self._claims = Claims(session, (row.connection for row in resources))
        owners = self._claims.aggregators | {row.aggregator_id for row in resources}
        begin_change(session, owners)
        self._owners = owners
        self._obligations: dict[bool, Mapping[str, Obligation]] = {}
        self._ended: dict[tuple[str, date], list[str]] = defaultdict(list)

    def give(self, row: ResourceRow, switch_on: date | None) -> str | None:
        """End the other aggregators' hold on a resource's connection, or say why that cannot be."""
        if day := switch_on or (None if row.was_approved else row.valid_from):
            row.valid_from = max(day, self._today)
        at_meter = self._claims.at(row.connection, row.grid_id)
        rivals = [
            rival
            for rival in at_meter
            if rival.aggregator_id != row.aggregator_id
            and not rival.waits_for_switch
            and row.meets(rival)
        ]
        for rival in rivals:
            if problem := self._problem(row, rival, is_switch=day is not None):
                return problem
        for rival in rivals if row.valid_from and day else ():
            assert row.valid_from is not None
            rival.valid_until = row.valid_from
            if rival.status != "rejected":
                self._ended[rival.aggregator_id, row.valid_from].append(rival.name)
        if not row.was_approved:
            self._follow(row, [other for other in at_meter if other.was_approved])
        row.was_approved, row.former_technology = True, None
        return None

    def announce(self) -> None:
        """Tell the aggregators that lose connections. Call this last in a transaction."""
        for (aggregator, day), names in sorted(self._ended.items()):
            switched = ResourcesSwitched(resources=names, first_day=day)
            announce(self._session, aggregator, "resources.switched", day.isoformat(), switched)

    def _follow(self, row: ResourceRow, earlier: Sequence[ResourceRow]) -> None:
        """Leave the days before a resource to those that had its connection then.

        Otherwise an aggregator could register anew, and write the history of its own baseline.
        """
        ends = [
            min(other.valid_until or self._today, self._today)
            for other in earlier
            if not other.is_current
        ]
        row.valid_from = row.valid_from or max(ends, default=None)
        if row.valid_from:
            forget_own_readings(self._session, row.id, row.valid_from)

    def _problem(self, row: ResourceRow, rival: ResourceRow, is_switch: bool) -> str | None:
        connection = f"connection {quote(row.connection)}"
        if rival.status != "rejected" and rival.grid_id and not row.grid_id:
            return f"{connection} lies on a DSO's grid, where {quote(row.name)} has to apply"
        if not is_switch and rival.was_approved and rival.status != "rejected":
            return (
                f"{connection} has the {rival.status or 'approved'} resource {quote(rival.name)} "
                f"of {rival.aggregator_id} already, and its meter would be paid twice: reject "
                "that first, or approve a switch with a day in the column switch_on"
            )
        # A switch cuts open bids at their gate, and a single rejection leaves them.
        if (with_open := not is_switch) not in self._obligations:
            self._obligations[with_open] = last_obligations(self._session, self._owners, with_open)
        last = self._obligations[with_open].get(rival.id)
        if last and last.day >= (row.valid_from or date.min):
            return (
                f"{rival.aggregator_id} has bids or awards at {connection} until {last.until}, and "
                "its meter would be paid twice: approve this resource once they have been "
                f"delivered, withdrawn or rejected, or with a day after {last.day} in the column "
                "switch_on"
            )
        return None
