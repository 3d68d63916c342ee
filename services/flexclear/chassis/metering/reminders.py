"""Before a strict gate, bidders are told of the baselines that they have not nominated yet."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.holds import Venue
from flexclear.chassis.resources.pools import load_pools
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.baselines import Baselines
from flexclear.chassis.settlement.natures import natures_of
from flexclear.chassis.settlement.spans import Span
from flexclear.contracts.metering import BaselinesDue
from flexclear.core.settlement_terms import SettlementTerms

AHEAD = (timedelta(minutes=60), timedelta(minutes=10))
"""Bidders are reminded so long before the gate."""
_MOST_IN_AN_EVENT = 100


class Offered(NamedTuple):
    """These resources may be ordered in this span."""

    aggregator_id: str
    members: Sequence[str]
    span: Span


def offered_in(session: Session, *which: ColumnElement[bool]) -> list[Offered]:
    held = select(HoldRow.aggregator_id, HoldRow.pool_id, HoldRow.first_quarter, HoldRow.quarters)
    rows = session.execute(held.distinct().where(*which, HoldRow.mw > 0)).all()
    pools = load_pools(session, {pool_id for _, pool_id, _, _ in rows})
    return [Offered(owner, pools[pool_id].members, Span(*span)) for owner, pool_id, *span in rows]


def baselines_due(
    session: Session, venue: Venue, terms: SettlementTerms, offers: Iterable[Offered]
) -> dict[str, BaselinesDue]:
    """Return what each aggregator is to be told, if it lacks a nomination that would count."""
    spans: dict[str, dict[str, set[Span]]] = defaultdict(lambda: defaultdict(set))
    for offer in offers:
        for member in offer.members:
            spans[offer.aggregator_id][member].add(offer.span)
    day, due = Span.between(venue.horizon.start, venue.horizon.end), {}
    for aggregator_id, by_meter in spans.items():
        baselines = Baselines(session, list(by_meter), day)
        natures = natures_of(session, list(by_meter))
        lacking = {
            meter: method
            for meter, own in by_meter.items()
            if (method := terms.method_for(natures[meter].technology)) in ("nominated", "either")
            and any(baselines.nominated_mw(meter, span) is None for span in own)
        }
        if lacking:
            due[aggregator_id] = BaselinesDue(
                market=venue.market,
                day=venue.horizon.day,
                locks_at=venue.gate_at,
                count=len(lacking),
                resources=sorted(baselines.names[meter] for meter in lacking)[:_MOST_IN_AN_EVENT],
                without_fallback=sum(method == "nominated" for method in lacking.values()),
            )
    return due
