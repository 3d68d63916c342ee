"""Wind and PV that are scheduled below their forecast, shared pro rata as far as the links allow.

The two-stage model decides only their total. Where it is held back changes no cost and no price,
but decides who is paid.
"""

from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.solution.splitting import Period, periods_of

_LEAST_MW = 1e-6


class HoldingBack:
    def __init__(self, market: Market) -> None:
        self._market = market

    def shared(self, renewables: Floats, flows: Floats) -> tuple[Floats, Floats]:
        """Share the same total of renewables pro rata, and return it with the flows it needs."""
        market, renewables, flows = self._market, renewables.copy(), flows.copy()
        others = market.network.exports(flows) - renewables
        for at in np.flatnonzero((market.forecast - renewables).sum(axis=0) > _LEAST_MW):
            if coupled := self._periods[at].couple(others[:, at]):
                renewables[:, at] = self._periods[at].by_zone(coupled[0])
                flows[:, at] = coupled[1]
        return renewables, flows

    @cached_property
    def _periods(self) -> list[Period]:
        """Return the periods of a market that has only the renewables, which tie at one price."""
        case = self._market.case
        forecasts = [row.model_copy(update={"demand_mw": 0.0}) for row in case.forecasts]
        rules = dict(case.rules) | {"slack": None}
        alone = Market(CouplingCase(**rules, links=case.links, forecasts=forecasts))
        alone.most_mw = self._market.most_mw
        return periods_of(alone)
