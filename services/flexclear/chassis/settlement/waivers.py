"""The parts of an order that need no real move, and so are not paid in full.

Planned moves the other way are taken as carried out, so a bidder that has planned both can deliver
by doing nothing. That is no shortfall, but it must not be a way to earn money.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.plans import ZONE_MARGIN, PlannedMove, planned
from flexclear.chassis.settlement.tables import LineRow
from flexclear.core.delivery import Waiver

_ROUNDING_MWH = 1e-6


@dataclass
class _Bid:
    """These are the sums over all lines of one bid."""

    awarded: float = 0.0
    ordered_mwh: float = 0.0
    payback_mwh: float = 0.0


@dataclass(frozen=True)
class Undone:
    """Alike orders on the same meters are met by these moves the other way."""

    cancelled_mw: float
    paybacks: Sequence[Waiver]

    def waivers(self, ordered_mw: float, share: float, real_mw: float) -> Iterator[Waiver]:
        """Yield the waivers of an order that has this `share` of all the alike ones.

        `real_mw` adds up the moves of those of its meters that went in its direction.
        """
        if (idle_mw := min(share * self.cancelled_mw, ordered_mw - share * real_mw)) > 0:
            yield Waiver(idle_mw, 0.0)
        yield from (Waiver(share * back.mw, back.price_per_mwh) for back in self.paybacks)


class Waivers:
    def __init__(self, session: Session, payee_id: str) -> None:
        self._session, self._payee_id = session, payee_id
        self._by_subject: dict[str, Mapping[str, _Bid]] = {}

    def against(self, order: PlannedMove, opposite: Sequence[PlannedMove]) -> Undone:
        """Weigh the moves in the other direction that have a meter in common with an order."""
        cancelled = (other.mw_during(order.span) for other in opposite if _cancels(order, other))
        mw_by_price: dict[float, float] = defaultdict(float)
        for payback in (other for other in opposite if other.product == "payback"):
            bid = self._bids_near(payback)[payback.bid]
            # A clearing weighs the payback that it orders, so only a swollen one is suspect there.
            is_swollen = bid.payback_mwh > bid.ordered_mwh + _ROUNDING_MWH
            if is_swollen or (bid.payback_mwh and payback.subject_id != order.subject_id):
                earned_per_mwh = max(bid.awarded, 0.0) / bid.payback_mwh
                mw_by_price[earned_per_mwh] += payback.mw_during(order.span)
        paybacks = [Waiver(mw, price) for price, mw in sorted(mw_by_price.items())]
        return Undone(sum(cancelled), paybacks)

    def _bids_near(self, payback: PlannedMove) -> Mapping[str, _Bid]:
        """Add up the lines of each bid in a payback's call."""
        if payback.subject_id not in self._by_subject:
            line, day = LineRow, payback.slot.day
            found = select(
                line.bid, line.product, line.awarded, line.ordered_mw, line.period_minutes
            )
            found = found.where(planned(self._payee_id, day - ZONE_MARGIN, day + ZONE_MARGIN))
            bids: dict[str, _Bid] = defaultdict(_Bid)
            for name, product, awarded, mw, minutes in self._session.execute(
                found.filter_by(subject_id=payback.subject_id).order_by(line.id)
            ):
                bids[name].awarded += float(awarded)
                if product == "payback":
                    bids[name].payback_mwh += mw * minutes / 60
                else:
                    bids[name].ordered_mwh += mw * minutes / 60
            self._by_subject[payback.subject_id] = bids
        return self._by_subject[payback.subject_id]


def _cancels(order: PlannedMove, other: PlannedMove) -> bool:
    """Tell whether an order the other way was meant for other meters than this one.

    A later call may well want to undo an order on a single resource, and pays for that.
    """
    is_same_call = other.subject_id == order.subject_id
    return other.product != "payback" and (is_same_call or len(order.meters) > 1)
