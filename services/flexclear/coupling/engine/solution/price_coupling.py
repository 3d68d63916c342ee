"""Plain price coupling, for a given choice of blocks."""

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.progress import Progress
from flexclear.coupling.engine.instance.market import Dispatch, Market
from flexclear.coupling.engine.instance.network import NOISE_MW
from flexclear.coupling.engine.pricing.ranges import Ranges
from flexclear.coupling.engine.solution.splitting import periods_of


class PriceCoupling:
    def __init__(self, market: Market, progress: Progress) -> None:
        self._market, self._periods, self._progress = market, periods_of(market), progress
        self._last: dict[int, tuple[bytes, tuple[Floats, Floats] | None]] = {}

    def __call__(self, accepted: Flags) -> Dispatch | None:
        """Couple the periods whose blocks changed. Return None if the blocks cannot be balanced."""
        market, blocks = self._market, self._market.blocks
        fills, flows = market.book.block_fills(accepted), np.zeros(market.network.capacity.shape)
        exports = market.block_exports(accepted).T
        for at, (period, fixed) in enumerate(zip(self._periods, exports, strict=True)):
            if at not in self._last:
                self._progress("coupling the zones", 0.1)
            if at not in self._last or self._last[at][0] != fixed.tobytes():
                self._last[at] = fixed.tobytes(), period.couple(fixed)
            if (coupled := self._last[at][1]) is None:
                return None
            fills[period.rows], flows[:, at] = coupled
        ranges = Ranges(market, fills, flows)
        # Where no curve bounds a price, it is the mean of the period's accepted blocks.
        worth, mw = (
            (weights @ blocks.mw).reshape(market.shape).sum(axis=0)
            for weights in (accepted * blocks.worth / blocks.size, 1.0 * accepted)
        )
        aims = ranges.aims(np.tile(worth / mw.clip(1e-12), market.shape[0]))
        order = ranges.below, ranges.above
        prices = blocks.fair_prices(accepted, aims, ranges.lowest, ranges.highest, order)
        return Dispatch(
            accepted,
            fills,
            market.filled("demand", fills),
            market.filled("renewables", fills),
            market.worth(fills),
            ranges.lowest,
            ranges.highest,
            aims,
            prices,
            ranges.is_priced(is_trading(market, fills, flows)),
        )


def is_trading(market: Market, fills: Floats, flows: Floats) -> Flags:
    """Mark the zones and periods in which anything is sold, bought or passed on."""
    mw = np.sum([market.filled(part, fills) for part in market.parts], axis=0)
    for ends in (market.network.starts, market.network.ends):
        np.add.at(mw, ends, flows)
    return np.asarray(mw > NOISE_MW)
