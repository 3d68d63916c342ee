"""Profiles as offers in the model.

Each *alternative* of a profile is one offer. It moves several buses and periods by one factor, and
its MW are those of the period in which it moves most.
"""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.clearing import FACTOR_STEPS, ProfileOption
from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.model.offers import Moves, Offers
from flexclear.flex.engine.network.network import Network


class ProfileOffers(Offers):
    def __init__(
        self,
        by_profile: Sequence[Sequence[ProfileOption]],
        portfolios: Sequence[str | None],
        network: Network,
    ) -> None:
        """`portfolios` holds the one that each profile names."""
        self.alternatives = [alternative for profile in by_profile for alternative in profile]
        self.profile_of = np.repeat(np.arange(len(by_profile)), [*map(len, by_profile)] or 0)
        """The place of each offer's profile in `by_profile`."""
        self._profile_count, self._network = len(by_profile), network
        peak_mw = np.array([_peak_mw(alternative) for alternative in self.alternatives])
        moves = [move for alternative in self.alternatives for move in alternative.moves]
        counts = np.array([len(alternative.moves) for alternative in self.alternatives], np.intp)
        offer = np.repeat(np.arange(len(counts)), counts)
        least_factors = [alternative.min_activation_factor for alternative in self.alternatives]
        prices = np.array([alternative.price for alternative in self.alternatives])
        places = [
            network.portfolios.place(portfolios[number], move.bus, move.injection_mw)
            for number, move in zip(self.profile_of[offer].tolist(), moves, strict=True)
        ]
        super().__init__(
            quantity_mw=peak_mw,
            min_quantity_mw=peak_mw * least_factors,
            price_per_mwh=prices / network.day.horizon.period_hours / peak_mw,
            moves=Moves(
                offer,
                period=np.array([move.period for move in moves], np.intp),
                node=np.array(places, np.intp),
                mva_per_mw=np.array([move.injection_mw for move in moves]) / peak_mw[offer] + 0j,
            ),
        )

    def price_for_cap(self) -> Floats:
        hours, congested = self._network.day.horizon.period_hours, self._network.congested_periods()
        return np.array([bid.price_per_mwh(hours, congested) for bid in self.alternatives])

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> None:
        """At most one alternative of a profile is ordered, and its factor is a whole percent.

        Without whole numbers, the factors of a profile's alternatives add up to at most 1.
        """
        model.pay(self.price_per_mwh * activation)
        ordered = activation * (1 / self.quantity_mw)
        if is_milp:
            ordered = self.require_minimums(model, activation)
            most_steps = np.full(len(self.quantity_mw), FACTOR_STEPS)
            steps = model.variables("percent", upper=most_steps, whole=True)
            mw_per_step = self.quantity_mw / FACTOR_STEPS
            model.require("activation_factor", activation.equals(mw_per_step * steps))
        model.require("one_option", ordered.grouped(0, self.profile_of, self._profile_count) <= 1)

    def bounds_once_chosen(self, accepted: Flags, activation_mw: Floats) -> tuple[Floats, Floats]:
        """Each profile keeps the accepted alternative with the largest factor, at that factor."""
        factors = accepted * self.factors(activation_mw)
        largest_first = np.argsort(-factors, kind="stable")
        kept = largest_first[np.unique(self.profile_of[largest_first], return_index=True)[1]]
        mw = np.zeros(len(factors))
        mw[kept] = np.maximum(factors * self.quantity_mw, accepted * self.min_quantity_mw)[kept]
        return mw, mw

    def factors(self, activation_mw: Floats) -> Floats:
        """Return the factor of each offer, rounded to a whole percent."""
        return np.asarray((FACTOR_STEPS * activation_mw / self.quantity_mw).round() / FACTOR_STEPS)


def _peak_mw(alternative: ProfileOption) -> float:
    periods = [move.period for move in alternative.moves]
    return float(np.bincount(periods, [move.quantity_mw for move in alternative.moves]).max())
