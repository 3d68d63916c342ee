"""Publishing the sales of an auction's bids that name their resources, which are metered."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.awards import hold_awards, holds_of
from flexclear.chassis.resources.holds import LEG, Hold, Venue
from flexclear.chassis.resources.pools import load_resources, members_of
from flexclear.chassis.resources.shortfalls import tell_of_shortfalls
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import Changes, open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.resources import ResourcesSold


@dataclass
class MeteredSales:
    session: Session
    venue: Venue
    kind: str
    """The bids that can name resources are of this kind."""
    terms: Mapping[str, Any]

    def __post_init__(self) -> None:
        own = HoldRow.subject_id == self.venue.subject_id, HoldRow.kind != LEG
        self.bids = holds.backed_bids(self.session, *own)
        self._changes, self._sold, self._short = Changes(), list[Hold](), list[HoldRow]()

    def line_fields(self, participant: str, bid: str) -> dict[str, Any]:
        """Return what makes a bid's line a metered one, if the bid names resources."""
        if not (backed := self.bids.get((participant, bid))):
            return {}
        named = {
            "is_named": True,
            "meters": list(backed.pool.members),
            "portfolio": backed.portfolio,
        }
        return {"bid": bid, "terms": dict(self.terms), **named}

    def book(self, lines: Sequence[LineRow], reserved: Sequence[Hold] = ()) -> None:
        """Open all lines of a result, and let the sales hold what their bids have held."""
        self._changes = open_lines(self.session, lines)
        for hold in holds_of(line for line in lines if line.is_named):
            is_forwarded = self.bids[hold.aggregator, hold.bid].state == "covered"
            self._sold.append(hold._replace(state="covered") if is_forwarded else hold)
        self._short = hold_awards(self.session, self.venue, {self.kind: [*self._sold, *reserved]})

    def announce(self) -> None:
        """Tell buyers and DSOs what concerns them. Call this last in a transaction."""
        venue, mwh = self.venue, defaultdict[tuple[str, str], float](float)
        pools = {hold.pool for hold in self._sold}
        rows = load_resources(self.session, members_of(pools))
        grids = {
            pool: {(rows[name].dso_id, rows[name].grid_id) for name in pool.members}
            for pool in pools
        }
        for hold in (hold for hold in self._sold if hold.state == "sold"):
            for dso_id, grid_id in grids[hold.pool]:
                if dso_id and grid_id:
                    mwh[dso_id, grid_id] += hold.mw * venue.horizon.period_hours
        for (dso_id, grid_id), most in sorted(mwh.items()):
            sold = ResourcesSold(
                market=venue.market, day=venue.horizon.day, most_mwh=round(most, 9)
            )
            announce(self.session, dso_id, "resources.sold", grid_id, sold)
        tell_of_shortfalls(self.session, self._short)
        self._changes.announce(self.session)
