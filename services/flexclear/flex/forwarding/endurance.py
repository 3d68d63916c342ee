"""Holding back the left-over blocks that their resources could not bear in an auction.

A call's clearing keeps to energy and run limits, so blocks may offer more than that. An auction
knows nothing of them, and could take all that goes on.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.book import Alternatives, Book
from flexclear.chassis.resources.energy import PoolDay
from flexclear.chassis.resources.holds import LEG
from flexclear.chassis.resources.tables import HoldRow, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.core.allocation import Allocation
from flexclear.flex.calls.tables import CallRow

_NO_ENERGY = "its resources have no energy left for it"
_RUN_RULES = (
    "an auction cannot keep to its resources' rules for runs: name the bid in the consent to send "
    "it all the same"
)


def beyond_limits(
    session: Session, call: CallRow, legs: Sequence[LegRow]
) -> Iterator[tuple[LegRow, str]]:
    """Yield the legs that must stay, each with the reason. The cheapest get the energy."""
    backed = holds.backed_bids(session, HoldRow.subject_id == call.id, HoldRow.kind == LEG)
    pools = {leg_id: bid.pool for (_, leg_id), bid in backed.items()}
    horizon, owners = call.horizon, {aggregator for aggregator, _ in backed}
    book = Book(session, owners, Span.between(horizon.start, horizon.end), pools.values())
    others = [
        hold
        for hold in book.held
        if hold.direction == "up" and hold.state != "covered"
        if (hold.subject_id, hold.kind) != (call.id, LEG)
    ]
    energy = Allocation(partial(book.part_mwh, "up", book.span.hours), book.parts_of.__getitem__)
    alternatives = Alternatives()
    for hold in others:
        group = hold.subject_id, hold.pool_id, hold.exclusive_group
        energy.add(hold.pool_id, alternatives.growth(group, hold.alternative, hold.mwh))
    days = {pool: PoolDay(book, pool, "up", others) for pool in set(pools.values())}
    is_ruled = {
        pool: any(_has_rules(book.resources[name], horizon.period_minutes) for name in pool.members)
        for pool in days
    }
    for leg in sorted(legs, key=lambda leg: (leg.price_per_mwh, leg.period, leg.bid)):
        if not (pool := pools.get(leg.id)):
            continue
        if is_ruled[pool] and leg.forwarding.request["bids"] is None:
            yield leg, _RUN_RULES
        elif (day := days[pool]).is_limited:
            span = Span.of(horizon, leg.period)
            is_too_much = day.overdraft_with(span, leg.mw) is not None
            missing_mwh = 0.0 if is_too_much else energy.add(pool.id, leg.mw * span.hours)
            if is_too_much or missing_mwh:
                yield leg, _NO_ENERGY
            else:
                day.add(span, leg.mw)


def _has_rules(resource: ResourceRow, period_minutes: int) -> bool:
    """Tell whether some choice of periods would break the resource's rules for runs."""
    longest_wait = max(resource.min_run_minutes, resource.rest_minutes)
    return longest_wait > period_minutes or bool(resource.max_run_minutes or resource.max_runs)
