"""Everything divisible that trades a day ahead, as one table of supply."""

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.checks.merit_order import MeritOrder
from flexclear.coupling.engine.verifier.answer import Answer
from flexclear.coupling.engine.verifier.response import Response

_Part = tuple[Integers, Integers, Floats, Floats, Floats, Floats]


class Supply:
    """A bid counts as filled, and then as an offer to give its MW up again.

    With scenarios, demand and renewables are left out, since they have no price of their own.
    """

    def __init__(self, answer: Answer, response: Response) -> None:
        terms, is_curve = answer.terms, ~answer.is_block
        offered_mw = answer.by_cell(answer.most) + terms.by_cell(response.cells, response.usable_mw)
        self.deepest_mw = 1 + (offered_mw + terms.demand_mw + terms.renewables_mw).sum(axis=0)
        """In each period, no link and no slack can come to carry so much."""
        end_price = answer.start + answer.slope * answer.most
        orders = (
            *answer.cells,
            np.minimum(answer.start, end_price),
            np.maximum(answer.start, end_price),
            answer.most,
            np.where(answer.sign > 0, answer.mw, answer.most - answer.mw),
        )
        slack_mw = np.zeros(terms.shape)
        slack_mw[terms.slack_zone] = self.deepest_mw.clip(max=terms.max_slack_mw)
        parts = [
            tuple(column[is_curve] for column in orders),
            (*response.cells, response.price, response.price, response.usable_mw, response.mw),
            _steps(terms.slack_price, 2 * slack_mw, slack_mw + answer.slack),
        ]
        is_bid = is_curve & (answer.sign < 0)
        self.bid_mw: Floats = answer.by_cell(answer.most * is_bid) + slack_mw
        """This much is bought in each zone and period while all bids are filled."""
        if not answer.case.scenarios:
            spill_price = np.clip(-answer.case.spill_per_mwh, terms.floor, terms.cap)
            parts.append(_steps(terms.cap, terms.demand_mw, answer.stated("shed_mw")))
            parts.append(_steps(spill_price, terms.renewables_mw, answer.stated("renewables_mw")))
            self.bid_mw += terms.demand_mw
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        is_offered: Flags = columns[4] > 0
        zone, period, start, end, mw, self.published_mw = (column[is_offered] for column in columns)
        self.zone: Integers = zone.astype(np.intp)
        self.period: Integers = period.astype(np.intp)
        self.order = MeritOrder(start, end, mw)


def _steps(price: Floats | float, most_mw: Floats, mw: Floats) -> _Part:
    """Make a step of each zone and period."""
    zones, periods = np.indices(mw.shape).reshape(2, -1)
    prices = np.broadcast_to(price, mw.shape).ravel()
    return zones, periods, prices, prices, most_mw.ravel(), mw.ravel()
