"""The two-stage LP for a given choice of blocks. Slopes are cut finer until its prices fit them."""

from collections import defaultdict

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import EngineError
from flexclear.core.optimisation.program import Instance, Point, Program
from flexclear.core.orderbook.blocks import NO_LOSS
from flexclear.core.progress import Progress
from flexclear.coupling.engine.instance.market import Dispatch, Market, Recourse
from flexclear.coupling.engine.model.welfare import Breakpoints, CouplingModel, coupling_model
from flexclear.coupling.engine.pricing.ranges import Ranges
from flexclear.coupling.engine.solution.holding_back import HoldingBack
from flexclear.coupling.engine.solution.price_coupling import is_trading
from flexclear.coupling.engine.solution.splitting import fills_for

_MAX_ROUNDS = 60
_FIT_PER_MWH, _FIT_MW = 1e-5, 4e-6
_LAST_MW = 2e-6
"""Prices are read at this much less demand, so that an offer that is exactly used up sets them."""


class TwoStages:
    def __init__(self, market: Market, deadline: float, progress: Progress) -> None:
        self._market, self._deadline, self._progress = market, deadline, progress
        self._breakpoints: Breakpoints = defaultdict(set)
        self._holding_back = HoldingBack(market)

    def __call__(self, accepted: Flags) -> Dispatch | None:
        """Clear both stages around these blocks, or return None if they cannot be balanced."""
        market = self._market
        for _ in range(_MAX_ROUNDS):
            model = coupling_model(market, self._breakpoints, accepted)
            program = Program(model.formulation)
            lp = Instance(program, program.lower, program.upper, self._watch)
            if (point := lp.relax(self._deadline)) is None:
                return None
            rows, sales = model.balance.labels, model.curves.at(point.values).ravel()
            less = -_LAST_MW * market.demand / market.demand.sum(axis=0).clip(1e-9)
            prices = lp.duals_beside(rows, less, self._deadline)[rows].ravel().clip(*market.limits)
            if not self._cut_finer(sales, prices):
                return self._dispatch(accepted, model, point, sales, prices)
        raise EngineError("the prices did not settle on the sloped orders")

    def _watch(self, *_: float) -> None:
        self._progress("solving both stages", 0.3)

    def _cut_finer(self, sales: Floats, prices: Floats) -> bool:
        """Add breakpoints where a cell's curves would not sell that much at that price."""
        is_coarse = False
        for cell, ((curves, _, _), mw, price) in enumerate(
            zip(self._market.cells, sales, prices, strict=True)
        ):
            if not (curves.sells.rise.any() or curves.buys.rise.any()):
                continue
            low, high = (
                curves.price_at(
                    np.clip(curves.span(curves.excess, mw + noise)[end], 0, len(curves.excess) - 1)
                )
                for end, noise in ((0, -_FIT_MW), (1, _FIT_MW))
            )
            if (miss := max(low - price, price - high)) > _FIT_PER_MWH:
                self._breakpoints[cell].update((price + miss * np.linspace(-2, 2, 17)).tolist())
                is_coarse = True
        return is_coarse

    def _dispatch(
        self, accepted: Flags, model: CouplingModel, point: Point, sales: Floats, prices: Floats
    ) -> Dispatch:
        market, second, values = self._market, model.second, point.values
        assert second is not None
        fills = market.book.block_fills(accepted)
        for (curves, sells, buys), mw in zip(market.cells, sales.tolist(), strict=True):
            found = fills_for(curves, -min(max(mw, -curves.demand[0]), curves.supply[-1]))
            assert found is not None
            fills[sells], fills[buys] = found
        served = second.served.at(values)
        renewables, flows = self._holding_back.shared(
            second.renewables.at(values), model.flows.at(values)
        )
        is_active = is_trading(market, fills, flows) | (served + renewables > 0)
        regulation = second.regulation.at(values)
        recourse = Recourse(
            abs(regulation).max(axis=0), regulation, second.used.at(values), second.shed.at(values)
        )
        is_fair = (market.blocks.margins(prices)[accepted] >= -NO_LOSS).all()
        return Dispatch(
            accepted=accepted,
            fills=fills,
            served=served,
            renewables=renewables,
            welfare=-point.cost,
            lowest=prices,
            highest=prices,
            aims=prices,
            prices=prices if is_fair else None,
            is_priced=Ranges(market, fills, flows).is_priced(is_active),
            recourse=recourse,
        )
