"""A feasible result as arrays, with the room that each unit has to move."""

import numpy as np

from flexclear.contracts.iso.clearing import FullResult
from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.verifier.circuit import Headroom
from flexclear.iso.engine.verifier.network import Flows
from flexclear.iso.engine.verifier.terms import Terms


class UnitLimits:
    """Each is a column over the units. A limit that is not given is infinite."""

    def __init__(self, terms: Terms) -> None:
        def column(field: str, missing: float = np.inf) -> Floats:
            given = np.array([getattr(unit, field) for unit in terms.case.units], float)
            return np.where(np.isnan(given), missing, given)[:, None]

        self.min_mw, self.was_on = column("min_mw"), column("initial_on") > 0
        self.max_mw = np.array([offer.max_mw for offer in terms.offers])[:, None]
        self.most_up_mw, self.most_down_mw = column("reserve_up_mw"), column("reserve_down_mw")
        self.rise_mw = terms.hours * column("ramp_up_mw_per_hour")
        self.fall_mw = terms.hours * column("ramp_down_mw_per_hour")
        initial_mw = column("initial_mw", np.nan)
        self.initial_above_min = np.where(self.was_on, initial_mw - self.min_mw, 0)
        """The initial output is NaN where it is not known."""
        self._start_mw, self._stop_mw = column("start_mw"), column("stop_mw")

    def ceiling_mw(self, on: Flags, units: slice = slice(None)) -> Floats:
        """Return the most output and up reserve of these units, in the periods of their runs."""
        is_first = ~np.c_[self.was_on[units], on[:, :-1]]
        is_last = ~np.c_[on[:, 1:], np.ones(len(on), bool)]
        at_start = np.where(is_first, self._start_mw[units], np.inf)
        at_stop = np.where(is_last, self._stop_mw[units], np.inf)
        return np.where(on, np.minimum(np.minimum(at_start, at_stop), self.max_mw[units]), 0.0)

    def ramp_room_mw(
        self, on: Flags, output_mw: Floats, up_mw: Floats, units: slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """Return by stage how much more the output may rise, and fall, into each period.

        Nothing limits the step out of the last period, which is one more column.
        """
        above_min = output_mw - on * self.min_mw[units]
        initial = np.broadcast_to(self.initial_above_min[units], (*above_min.shape[:-1], 1))
        step_mw = np.diff(above_min, prepend=initial, append=np.nan)
        rise_room, fall_room = self.rise_mw[units] - step_mw, self.fall_mw[units] + step_mw
        rise_room[0, :, :-1] -= up_mw
        rise_room[np.isnan(step_mw)] = fall_room[np.isnan(step_mw)] = np.inf
        return rise_room, fall_room


class Plan:
    """Arrays run over units or buses, and periods. Some run over the stages first."""

    def __init__(self, flows: Flows, result: FullResult) -> None:
        self.flows, self.result, self.terms = flows, result, (terms := flows.terms)
        self.limits = UnitLimits(terms)
        self.headroom = Headroom(flows.circuit, terms.case.n_minus_1)
        self.on: Flags = terms.table(result.units, "on") > 0
        self.mw, self.deployed_mw = flows.output_mw[0], flows.output_mw[1:] - flows.output_mw[0]
        self.up_mw = terms.table(result.units, "reserve_up_mw")
        self.down_mw = terms.table(result.units, "reserve_down_mw")
        self.ceiling_mw = self.limits.ceiling_mw(self.on)
        ramp_room = self.limits.ramp_room_mw(self.on, flows.output_mw, self.up_mw)
        self.rise_room_mw, self.fall_room_mw = ramp_room
        self.up_price = np.array([period.reserve_up_price_per_mwh for period in result.periods])
        self.down_price = np.array([period.reserve_down_price_per_mwh for period in result.periods])
        self.prices = flows.read("buses", "price_per_mwh")
        """The prices are by stage first."""
        self.unit_prices = self.prices[:, terms.bus_rows(terms.case.units)]
        chances = [1.0, *(scenario.probability for scenario in terms.case.scenarios)]
        self.weights = np.array(chances)[:, None, None]
        """This is the share of each stage's costs that counts."""
        self.stage_prices = self.weights * self.prices
        """This is what a MW is worth that is injected in one stage alone."""
        self.stage_prices[0] -= self.stage_prices[1:].sum(axis=0)
        self.price_noise = 1e-7 * abs(self.weights * self.prices).max(axis=(0, 1), initial=0)
        """The solver's tolerance in a period grows with its highest price."""
