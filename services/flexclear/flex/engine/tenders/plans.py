"""What one window buys, bid by bid and rounded as it is published, with its AC flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np

from flexclear.contracts.flex.tender_clearing import TenderAward
from flexclear.core.arrays import Floats
from flexclear.core.money import payment
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.tenders.lots import WindowLots
from flexclear.flex.engine.tenders.model import WindowVariables

DECIMALS = 9
"""MW are published to a milliwatt, so that a bid of one watt can still share a tie."""
_NOISE_MW = 1e-8
_DIVERGED_POINTS = 1e9


@dataclass(frozen=True)
class WindowPlan:
    lots: WindowLots
    awards: list[TenderAward]
    """Only the winners are listed."""
    dispatch_mw: list[Floats]
    flows: list[Flow | None]
    """These two are by state."""

    @classmethod
    def of(cls, window: WindowVariables, values: Floats) -> Self:
        lots = window.lots
        award_mw = window.award.at(values).clip(lots.least_mw, lots.most_mw)
        award_mw[window.award.at(values) < np.maximum(_NOISE_MW, lots.least_mw / 2)] = 0.0
        use_mw = window.use.at(values).clip(0, lots.run_share * award_mw[:, None])
        awards = [
            award
            for lot in np.flatnonzero(award_mw).tolist()
            for award in _shared(lots, lot, award_mw[lot], use_mw[lot])
        ]
        held_mw = np.bincount(lots.place, award_mw, len(lots.places))
        dispatch_mw = [mw.at(values).clip(0, held_mw).round(DECIMALS) for mw in window.dispatch]
        flows = [state.flow(mw) for state, mw in zip(lots.states, dispatch_mw, strict=True)]
        return cls(lots, awards, dispatch_mw, flows)

    @classmethod
    def empty(cls, lots: WindowLots) -> Self:
        nothing = [np.zeros(len(lots.places))] * len(lots.states)
        return cls(lots, [], nothing, [state.before for state in lots.states])

    @property
    def cost(self) -> Decimal:
        amounts = (award.availability_amount + award.expected_use_amount for award in self.awards)
        return sum(amounts, Decimal(0))

    @property
    def missing_mw(self) -> Floats:
        """This is by level. Less than ten watts, and a thousandth of the window, is noise."""
        need = self.lots.need
        missing = need.mw - np.sum([award.use_mw for award in self.awards], axis=0)
        return np.where(missing > min(1e-5, 1e-3 * need.mw[0]), missing, 0.0)

    @property
    def points_left(self) -> float:
        """This is the excess that remains over all limits of the states that need relief."""
        return sum(
            float(flow.excess[flow.broken].sum()) if flow else _DIVERGED_POINTS
            for state, flow in zip(self.lots.states, self.flows, strict=True)
            if state.needs_relief
        )

    @property
    def is_met(self) -> bool:
        return not self.points_left and not self.missing_mw.any()


def rank(plans: Sequence[WindowPlan]) -> tuple[float, float, Decimal]:
    """Return the key by which the better purchase comes first."""
    missing_mwh = sum(float(plan.missing_mw @ plan.lots.need.hours) for plan in plans)
    points = sum(plan.points_left for plan in plans)
    return round(points, 2), round(missing_mwh, 4), total_cost(plans)


def total_cost(plans: Sequence[WindowPlan]) -> Decimal:
    return sum((plan.cost for plan in plans), Decimal(0))


def _shared(lots: WindowLots, lot: int, award_mw: float, use_mw: Floats) -> list[TenderAward]:
    """Share a lot's award and use between its bids, in proportion to what each may win."""
    need, awards = lots.need, []
    for bid in lots.bids[lot]:
        share = need.most_mw(bid) / lots.most_mw[lot]
        mw = round(float(share * award_mw), DECIMALS)
        mw = min(max(mw, bid.min_quantity_mw), bid.quantity_mw)
        by_level = (share * use_mw).round(DECIMALS)
        mwh = round(float(by_level @ need.hours), DECIMALS)
        award = TenderAward(
            bid=bid.id,
            window=bid.window,
            mw=mw,
            availability_amount=payment(mw, need.paid_hours, bid.availability_price_per_mwh),
            expected_use_mwh=mwh,
            expected_use_amount=payment(mwh, 1, bid.use_price_per_mwh),
            use_mw=by_level.tolist(),
        )
        awards.append(award)
    return [award for award in awards if award.mw]
