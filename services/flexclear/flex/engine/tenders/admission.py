"""The bids that cannot win whatever the grid needs, and how much the others may."""

import numpy as np

from flexclear.contracts.flex.tender_clearing import (
    LEAST_ENDURANCE,
    MOST_OVERSIZE,
    TenderBid,
    TenderReason,
    TenderSpending,
    TenderWindow,
)
from flexclear.core.arrays import Floats


class Need:
    """A need is a window's duration curve as arrays by level. The first level is the peak."""

    def __init__(self, window: TenderWindow, timezone: str) -> None:
        self.window, self.paid_hours = window, window.hours(timezone)
        figures = [
            (level.quantity_mw, level.hours, level.runs, level.run_minutes)
            for level in window.use_curve()
        ]
        self.mw, self.hours, self.runs, self.run_minutes = np.array(figures, float).T

    def most_mw(self, bid: TenderBid) -> float:
        return min(bid.quantity_mw, MOST_OVERSIZE * self.window.quantity_mw)

    def run_share(self, bid: TenderBid) -> Floats:
        """Return by level the share of a run that the bid lasts. Others take the other turns."""
        return np.asarray(np.minimum((bid.max_run_minutes or np.inf) / self.run_minutes, 1.0))

    def endurance(self, bid: TenderBid) -> float:
        """Return the share of its MW that the bid could give at the level that suits it best."""
        by_runs = self.run_share(bid) * np.minimum((bid.max_runs or np.inf) / self.runs, 1.0)
        return float(np.minimum(by_runs, (bid.max_hours or np.inf) / self.hours).max())


def bar_to(bid: TenderBid, need: Need, spending: TenderSpending) -> TenderReason | None:
    """Return the reason for which the bid's own terms keep it out, if they do."""
    availability_cap, use_cap = spending.availability_cap_per_mwh, spending.use_cap_per_mwh
    if availability_cap is not None and bid.availability_price_per_mwh > availability_cap:
        return "above_availability_cap"
    if use_cap is not None and bid.use_price_per_mwh > use_cap:
        return "above_use_cap"
    if bid.min_quantity_mw > need.most_mw(bid) * (1 + 1e-12):
        return "minimum_too_large"
    if need.endurance(bid) < LEAST_ENDURANCE * (1 - 1e-12):
        return "limits_too_tight"
    return None
