"""All that can supply more or less a day ahead, as one table."""

from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.iso.engine.verifier.plan import Plan

_QUADRATIC_PIECES = 8
"""A quadratic cost is cut into so many, each of which takes its own place in the merit order."""


@dataclass(frozen=True)
class Levels:
    """Arrays run over the sources and periods. The sources are the units, then the contracts, the
    renewables, and the load that is shed at each bus."""

    mw: Floats
    least_mw: Floats
    most_mw: Floats
    rise_room_mw: Floats
    fall_room_mw: Floats
    """These two limit the step into each period, and have a further column for the last one out."""

    @staticmethod
    def of(plan: Plan) -> "Levels":
        """Reserves, recovery and everything in the scenarios stay as they are."""
        terms, flows, case = plan.terms, plan.flows, plan.terms.case
        called_mw, renewables_mw = flows.called_mw, flows.renewables_mw[0]
        least_called = terms.day_ahead.min_mw * flows.is_called[0]
        if case.tie_real_time_dr:
            least_called = np.maximum(least_called, called_mw[1:].max(axis=0, initial=0))
        least_called[terms.shifts] = called_mw[0, terms.shifts]
        renewables_range = flows.must_take_mw[0], flows.available_mw[0]
        parts = [
            (plan.mw, plan.on * plan.limits.min_mw + plan.down_mw, plan.ceiling_mw - plan.up_mw),
            (called_mw[0], least_called, called_mw[0]),
            (renewables_mw, *((renewables_mw,) * 2 if case.scenarios else renewables_range)),
            (flows.shed_mw[0], np.zeros(terms.load_mw.shape), flows.shed_mw[0]),
        ]
        mw, least_mw, most_mw = map(np.vstack, zip(*parts, strict=True))
        rise_room, fall_room = np.full((2, len(mw), terms.periods + 1), np.inf)
        rise_room[: len(plan.on)] = plan.rise_room_mw.min(axis=0)
        fall_room[: len(plan.on)] = plan.fall_room_mw.min(axis=0)
        return Levels(mw, least_mw, most_mw, rise_room, fall_room)

    def copy(self) -> "Levels":
        return replace(self, **{name: array.copy() for name, array in vars(self).items()})

    def range_mw(self, period: int) -> tuple[Floats, Floats]:
        """Return how low and how high each source can go while other periods stay as they are."""
        mw, rise, fall = self.mw[:, period], self.rise_room_mw, self.fall_room_mw
        lowest = mw - np.minimum(fall[:, period], rise[:, period + 1])
        highest = mw + np.minimum(rise[:, period], fall[:, period + 1])
        return (
            np.maximum(lowest, self.least_mw[:, period]),
            np.minimum(highest, self.most_mw[:, period]),
        )

    def shift(self, period: int, change_mw: Floats) -> None:
        self.mw[:, period] += change_mw
        for room, sign in ((self.rise_room_mw, 1), (self.fall_room_mw, -1)):
            room[:, period] -= sign * change_mw
            room[:, period + 1] += sign * change_mw


class CostCurves:
    """Each source's cost, in pieces of its range. Arrays run over the pieces."""

    def __init__(self, plan: Plan) -> None:
        terms, case = plan.terms, plan.terms.case
        sellers = [*case.units, *case.contracts, *case.renewables]
        bus_rows = np.append(terms.bus_rows(sellers), np.arange(len(terms.buses)))
        self.source_nodes: Integers = plan.flows.circuit.bus_nodes[bus_rows]
        curves = []
        for offer in terms.offers:
            cuts = offer.step_ceilings[:-1, 0]
            if offer.unit.quadratic_per_mw2h:
                finer = np.linspace(offer.unit.min_mw, offer.max_mw, _QUADRATIC_PIECES + 1)
                cuts = np.union1d(cuts, finer)
            steps = offer.step_ceilings[:, 0].searchsorted(np.append(cuts, np.inf))
            curves.append((cuts, offer.step_prices[steps]))
        flat_prices = [
            *terms.day_ahead.price,
            *[-case.spill_per_mwh] * len(case.renewables),
            *[case.lost_load_per_mwh or 0.0] * len(terms.buses),
        ]
        curves += [(np.zeros(0), np.full((1, terms.periods), price)) for price in flat_prices]
        self.source = np.repeat(np.arange(len(curves)), [len(prices) for _, prices in curves])
        self._floor = np.concatenate([np.append(-np.inf, cuts) for cuts, _ in curves])
        self._ceiling = np.concatenate([np.append(cuts, np.inf) for cuts, _ in curves])
        self._prices = np.vstack([prices for _, prices in curves])
        self._quadratic = np.zeros(len(curves))
        self._quadratic[: len(case.units)] = [unit.quadratic_per_mw2h for unit in case.units]

    def between(self, period: int, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Return each piece's MW between two levels of its source, and their mean price."""
        low, high = (mw[self.source].clip(self._floor, self._ceiling) for mw in (low_mw, high_mw))
        return high - low, self._prices[:, period] + self._quadratic[self.source] * (low + high)

    def hourly_saving(self, before_mw: Floats, after_mw: Floats) -> float:
        """Return what the energy of all periods costs less, with the sources at other levels."""
        limits = self._floor[:, None], self._ceiling[:, None]
        less_mw = before_mw[self.source].clip(*limits) - after_mw[self.source].clip(*limits)
        squares = self._quadratic @ (before_mw**2 - after_mw**2).sum(axis=1)
        return float((self._prices * less_mw).sum() + squares)
