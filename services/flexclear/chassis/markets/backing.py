"""Checking the resources behind the demand response that is offered in an auction."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import select

from flexclear.chassis.markets.auctions import qualified_with
from flexclear.chassis.markets.bid_kinds import Post
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import LEG, BackedBid, Hold, Venue
from flexclear.chassis.resources.names import Names, named_as, whole_backings
from flexclear.chassis.resources.pools import Pool, fresh
from flexclear.chassis.resources.positions import Positions
from flexclear.chassis.resources.tables import HoldRow, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.rows import among
from flexclear.core.backing import Backing
from flexclear.core.errors import Fault, listing, quote


class Offer(NamedTuple):
    """A row of a table offers to lower the load by these MW in each of these periods."""

    row: int
    bid: str
    periods: range
    mw: float
    energy_share: float = 1.0
    """The bid's own terms let it be taken for no more than this share of that energy."""
    exclusive_group: str | None = None
    alternative: str | None = None


class Backers:
    """This finds the resources behind one post's offers, and holds their positions."""

    def __init__(self, post: Post[Any, Any], venue: Venue) -> None:
        self._post, self._venue = post, venue
        self._session, self._bidder = post.stored.session, post.stored.bidder
        self.backings, self._faults = whole_backings(post.table, Backing)

    def hold(
        self, offers: Sequence[Offer], mw_column: str, rests_on_all: bool = False
    ) -> Iterator[Fault]:
        """Add the offers' holds to the post, and yield all faults.

        With `rests_on_all`, an offer that names nothing rests on all qualified resources.
        """
        yield from self._faults
        found: dict[tuple[str | None, str | None], BackedBid | Fault] = {}
        held, unnamed, last = list[Hold](), list[Offer](), self._venue.horizon.period_count
        for offer in offers:
            backed: BackedBid | Fault | None = self._forwarded(offer.bid, rests_on_all)
            backing = self.backings.get(offer.bid)
            if backed is None and (backing or (rests_on_all and not self._is_required)):
                key = (backing.resources, backing.portfolio) if backing else (None, None)
                backed = found.get(key) or found.setdefault(key, self._behind(backing))
            if backed is None and self._is_required:
                message = "this auction takes only offers that name resources or a portfolio"
                backed = Fault(column="resources", message=message)
            if isinstance(backed, Fault):
                yield backed.model_copy(update={"row": offer.row})
            elif backed is None:
                unnamed.append(offer)
            else:
                held += _holds(self._bidder, offer, backed, last)
        if held:
            pools = {hold.pool for hold in held}
            positions = Positions(self._session, self._venue, {self._bidder: ()}, pools, {})
            yield from list(positions.power_faults(held, mw_column)) or positions.energy_faults(
                held, mw_column
            )
            self._post.holds.extend(held)
        if unnamed and not self._post.caller.service:
            self._post.warnings.extend(self._warnings(unnamed))

    @property
    def _is_required(self) -> bool:
        return bool(self._post.stored.subject.require_resources)

    @cached_property
    def qualified(self) -> set[str]:
        """Return the ids of the bidder's resources that the operator has approved."""
        own = ResourceRow.aggregator_id == self._bidder, ResourceRow.up_mw.is_not(None)
        return set(
            self._session.scalars(
                qualified_with(self._venue.buyer_id).join(ResourceRow).where(*own)
            )
        )

    @cached_property
    def _legs(self) -> dict[tuple[str, str], BackedBid]:
        if not self._post.caller.service:
            return {}
        horizon, ids = self._venue.horizon, set(self._post.table.columns["id"])
        own = holds.overlapping([self._bidder], Span.between(horizon.start, horizon.end))
        return holds.backed_bids(self._session, own, HoldRow.kind == LEG, among(HoldRow.bid, ids))

    @cached_property
    def _names(self) -> Names:
        texts = {named.resources for named in self.backings.values() if named.resources}
        portfolios = {named.portfolio for named in self.backings.values() if named.portfolio}
        own = fresh().filter_by(aggregator_id=self._bidder).where(ResourceRow.up_mw.is_not(None))
        return Names(self._session.scalars(own.where(named_as(texts, portfolios))))

    def _forwarded(self, bid: str, needs_resources: bool) -> BackedBid | Fault | None:
        """A forwarded bid rests on what it did where it came from, which still holds that."""
        if not (leg := self._legs.get((self._bidder, bid))):
            return None
        if self.qualified.issuperset(leg.pool.members):
            return leg._replace(state="covered")
        if needs_resources or self._is_required:
            return Fault(
                column="resources",
                message=f"{self._venue.buyer_id} has not approved all its resources",
            )
        return None

    def _behind(self, backing: Backing | None) -> BackedBid | Fault:
        """Resources that are listed must all be able to sell. Other members are left out."""
        own = fresh().filter_by(aggregator_id=self._bidder).where(ResourceRow.up_mw.is_not(None))
        named = self._names.behind(backing) if backing else list(self._session.scalars(own))
        if isinstance(named, Fault):
            return named
        backing, obstacles = (
            backing or Backing(),
            {row.id: why for row in named if (why := self._obstacle(row))},
        )
        members = [row.id for row in named if row.id not in obstacles]
        if members and not (backing.resources and obstacles):
            return BackedBid(Pool.of(members, backing.label), "offered", backing.portfolio)
        example = next(iter(obstacles.values()), "you have none")
        if backing.resources:
            return Fault(column="resources", message=example)
        return Fault(column="portfolio", message=f"no resource {backing.label} can sell: {example}")

    def _obstacle(self, row: ResourceRow) -> str | None:
        operator = self._venue.buyer_id
        why = row.obstacle(["up"], self._venue.horizon.day)
        if not why and row.id not in self.qualified:
            path = f"/v1/registry/operators/{operator}/applications"
            why = f"is not approved by {operator}: apply at {path}"
        return why and f"{quote(row.name)} {why}"

    def _warnings(self, offers: Iterable[Offer]) -> Iterator[str]:
        """Say where else the bidder sells in the periods of offers that name nothing."""
        horizon, periods = (
            self._venue.horizon,
            {period for offer in offers for period in offer.periods[:100]},
        )
        own = holds.overlapping([self._bidder], Span.between(horizon.start, horizon.end))
        times = select(HoldRow.subject_id, HoldRow.first_quarter, HoldRow.quarters).distinct()
        found = self._session.execute(times.where(own, HoldRow.direction == "up", HoldRow.mw > 0))
        quarters: Collection[int] = {
            quarter for period in periods for quarter in Span.of(horizon, period).quarters
        }
        subjects = {
            subject_id
            for subject_id, *span in found
            if any(quarter in quarters for quarter in Span(*span).quarters)
        }
        if subjects:
            yield (
                "These offers name no resources, so they may sell again what you have sold or "
                f"offered for the same time in {listing(sorted(subjects))}. An auction with "
                "require_resources would have refused them."
            )


def _holds(bidder: str, offer: Offer, backed: BackedBid, last_period: int) -> Iterator[Hold]:
    """A period that the day lacks is a fault of its own, and holds nothing."""
    terms = offer.energy_share, offer.exclusive_group, offer.alternative
    for period in (
        range(offer.periods.start, min(offer.periods.stop, last_period + 1)) if offer.mw else ()
    ):
        yield Hold(
            bidder,
            offer.bid,
            backed.pool,
            period,
            "up",
            offer.mw,
            offer.row,
            backed.state,
            *terms,
            portfolio=backed.portfolio,
        )
