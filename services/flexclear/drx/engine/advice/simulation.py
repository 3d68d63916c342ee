"""Best-response dynamics: sellers answer each other's last offers. The paper has (8) and (9)."""

import numpy as np

from flexclear.contracts.drx.advice import SellerOutcome, Simulation, SimulationRequest
from flexclear.core.arrays import Floats
from flexclear.core.orderbook.crossing import cross
from flexclear.core.orderbook.curves import Curves, Segments
from flexclear.drx.engine.advice.seller import Prospect, Residual, offer_mw, offer_slope

_SETTLED = 1e-7  # per MWh
_NO_BUYERS = Segments(*np.zeros((3, 0)))


def simulate(request: SimulationRequest) -> Simulation:
    game = _Game(request)
    costs = b = np.array([seller.bm for seller in request.sellers])
    prices, converged = [game.cleared(b)[0]], False
    while not converged and len(prices) <= request.max_rounds:
        last, b = b, np.array([prospect.best() for prospect in game.prospects(b)])
        prices.append(game.cleared(b)[0])
        converged = bool(np.abs(b - last).max() < _SETTLED)
    price, sold = game.cleared(b)
    sellers = []
    for at, (seller, prospect) in enumerate(zip(request.sellers, game.prospects(b), strict=True)):
        now, best = prospect.outcome(np.array([b[at], prospect.best()]))[2]
        figures = {
            "b": b[at],
            "mw": sold[at],
            "markup_per_mwh": b[at] - costs[at],
            "profit_per_hour": sold[at] * (price - seller.bm - seller.a * sold[at] / 2),
            "could_gain_per_hour": max(best - now, 0.0),
        }
        rounded = {name: round(value, 6) + 0.0 for name, value in figures.items()}
        sellers.append(SellerOutcome(name=seller.name or f"seller {at + 1}", **rounded))
    return Simulation(
        converged=converged,
        rounds=len(prices) - 1,
        price_per_mwh=price,
        competitive_price_per_mwh=prices[0],
        markup_per_mwh=round(price - prices[0], 6),
        sellers=sellers,
        prices_by_round=prices,
    )


class _Game:
    def __init__(self, request: SimulationRequest) -> None:
        self._sellers, self._required_mw = request.sellers, request.required_mw
        self._floor = min(seller.bm for seller in request.sellers)
        self._cap = request.price_cap_per_mwh
        self._slopes = np.array([*map(offer_slope, request.sellers)])

    def prospects(self, b: Floats) -> list[Prospect]:
        return [
            Prospect(seller, [Residual.left_by(self._curves(b, without=at), self._required_mw)])
            for at, seller in enumerate(self._sellers)
        ]

    def cleared(self, b: Floats) -> tuple[float, Floats]:
        """Return the price and each seller's MW, for these first prices."""
        curves = self._curves(b)
        crossing = cross(curves, self._required_mw, 0.0, 0.0)
        assert crossing is not None  # there are no blocks
        price = crossing.aim()
        sold_mw, _, _ = crossing.volumes(price)
        return round(price, 6), curves.fills(sold_mw, 0.0)[0]

    def _curves(self, b: Floats, without: int | None = None) -> Curves:
        mw = np.array([offer_mw(*pair, self._cap) for pair in zip(self._sellers, b, strict=True)])
        mw[np.arange(len(mw)) == without] = 0
        offers = Segments(b, np.minimum(b + self._slopes * mw, self._cap), mw)
        return Curves(offers, _NO_BUYERS, self._floor, self._cap)
