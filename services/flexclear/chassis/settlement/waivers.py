"""The parts of an order that need no real move, and so are not paid in full.

Planned moves the other way are taken as carried out, so a bidder that has planned both can deliver
by doing nothing. That is no shortfall, but it must not be a way to earn money.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from flexclear.chassis.settlement.overlaps import Entry
from flexclear.core.delivery import Waiver

_ROUNDING_MWH = 1e-6


class Waivers:
    def __init__(self, entries: Iterable[Entry]) -> None:
        """These are all of a payee's lines, from which it follows what each payback has earned."""
        self._awarded, self._ordered_mwh, self._payback_mwh = (
            defaultdict[tuple[str, str], float](float) for _ in range(3)
        )
        for line, _, span, _ in entries:
            self._awarded[bid := (line.subject_id, line.bid)] += float(line.awarded)
            mwh = self._payback_mwh if line.product == "payback" else self._ordered_mwh
            mwh[bid] += line.ordered_mw * span.hours

    def of(
        self, entry: Entry, linked: Sequence[Entry], share: float, real_mw: float
    ) -> Iterator[Waiver]:
        """Yield the waivers of an order that has this `share` of all alike ones on its meters.

        `real_mw` adds up the moves of those of its meters that went in its direction.
        """
        opposite = [
            other
            for other in linked
            if other.line.direction != entry.line.direction
            and not other.meters.isdisjoint(entry.meters)
        ]
        cancelled_mw = sum(_mean_mw(entry, other) for other in opposite if _cancels(entry, other))
        if (idle_mw := min(share * cancelled_mw, entry.line.ordered_mw - share * real_mw)) > 0:
            yield Waiver(idle_mw, 0.0)
        for payback in (other for other in opposite if other.line.product == "payback"):
            bid = payback.line.subject_id, payback.line.bid
            # A clearing weighs the payback that it orders, so only a swollen one is suspect there.
            is_swollen = self._payback_mwh[bid] > self._ordered_mwh[bid] + _ROUNDING_MWH
            if is_swollen or (self._payback_mwh[bid] and bid[0] != entry.line.subject_id):
                earned = max(self._awarded[bid], 0.0) / self._payback_mwh[bid]
                yield Waiver(share * _mean_mw(entry, payback), earned)


def _mean_mw(entry: Entry, other: Entry) -> float:
    """Return another line's MW as their mean over this line's period."""
    return other.line.ordered_mw * entry.share_covered_by(other)


def _cancels(entry: Entry, other: Entry) -> bool:
    """Tell whether an order the other way was meant for other meters than this one.

    A later call may well want to undo an order on a single resource, and pays for that.
    """
    is_same_call = other.line.subject_id == entry.line.subject_id
    return other.line.product != "payback" and (is_same_call or len(entry.meters) > 1)
