"""Whether one change of commitment gives a schedule that costs less than the published bound.

A change is reported only with a whole schedule that keeps every limit, so a true bound never fails.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Flags
from flexclear.iso.engine.verifier.candidates import Candidates, Flip
from flexclear.iso.engine.verifier.costs import cost_noise
from flexclear.iso.engine.verifier.merit_order import Rebalancing
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.sources import Levels

_MOST_STEPS = 8000
"""No further change is tried after so much work. It bounds the verifier's time."""
_STEPS_PER_CHANGE = 20
_MOST_SWEEPS = 4
"""The periods are swept so often. In each sweep, a started unit can climb by one more ramp."""
_NOISE_MW = 2e-7


class ChangeTrial:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._gap = plan, plan.result.cost - plan.result.bound
        self._allowance = self._gap + cost_noise(plan.terms, plan.result)
        self._candidates = Candidates(plan, self._allowance)
        self.is_complete = True

    def faults(self) -> Iterator[str]:
        for number, change in enumerate(self._candidates.promising()):
            if self._rebalancing.steps_taken + number * _STEPS_PER_CHANGE > _MOST_STEPS:
                self.is_complete = False
                return
            if (saving := self._saving(change)) > self._allowance:
                steps = " and ".join(map(self._described, change))
                yield f"{steps} saves {saving:,.2f}, and the gap allows {self._gap:,.2f}"

    @cached_property
    def _rebalancing(self) -> Rebalancing:
        return Rebalancing(self._plan)

    @cached_property
    def _published(self) -> Levels:
        return Levels.of(self._plan)

    def _saving(self, change: Sequence[Flip]) -> float:
        """Return what a change saves, or minus infinity if no schedule was found for it."""
        plan, levels, saving = self._plan, self._published.copy(), 0.0
        for flip in change:
            apply = self._flip_unit if flip.source < len(plan.on) else self._flip_contract
            saving += self._candidates.switching_saved(flip) + apply(flip, levels)
        sources = [flip.source for flip in change]
        forced_mw = levels.mw[sources] - self._published.mw[sources]
        is_changed = np.asarray(forced_mw.any(axis=0))
        is_changed[change[0].first : change[0].end] = True
        added_flows = np.zeros(plan.flows.line_mw[0].T.shape)
        for _ in range(_MOST_SWEEPS if saving > -np.inf else 0):
            before_mw = levels.mw[sources[0]].copy()
            for period in np.flatnonzero(is_changed).tolist():
                forced = dict(zip(sources, forced_mw[:, period].tolist(), strict=True))
                if not self._rebalancing.run(levels, period, forced, added_flows[period]):
                    return -np.inf
            forced_mw[:] = 0.0
            has_ramp = np.isfinite(levels.fall_room_mw[sources[0]]).any()
            if not has_ramp or (levels.mw[sources[0]] <= before_mw + _NOISE_MW).all():
                break
        for_energy = self._rebalancing.curves.hourly_saving(self._published.mw, levels.mw)
        return saving + plan.terms.hours * for_energy

    def _flip_unit(self, flip: Flip, levels: Levels) -> float:
        """Put a unit at the least that it must change. Return the no-load cost and reserve fees
        that this saves, or minus infinity if its reserve is needed or its ramps forbid it."""
        plan, terms, unit = self._plan, self._plan.terms, flip.source
        offer, on, rows = terms.offers[unit], self._candidates.flipped(flip), slice(unit, unit + 1)
        if self._needs_reserve(unit, ~on):
            return -np.inf
        up_mw, down_mw = plan.up_mw[unit] * on, plan.down_mw[unit] * on
        floor_mw = on * offer.unit.min_mw
        most_mw = plan.limits.ceiling_mw(on[None], rows)[0] - up_mw
        kept_mw = np.where(on & plan.on[unit], plan.mw[unit], floor_mw)
        above_min = np.minimum(kept_mw, most_mw) - floor_mw
        for period in range(1, terms.periods):
            reachable = above_min[period - 1] + plan.limits.rise_mw[unit, 0] - up_mw[period]
            above_min[period] = min(above_min[period], reachable)
        for period in range(terms.periods - 1, 0, -1):
            reachable = above_min[period] + plan.limits.fall_mw[unit, 0]
            above_min[period - 1] = min(above_min[period - 1], reachable)
        output_mw = floor_mw + above_min + plan.flows.output_mw[:, rows] - plan.mw[rows]
        rise_room, fall_room = plan.limits.ramp_room_mw(on[None], output_mw, up_mw[None], rows)
        if min(rise_room.min(), fall_room.min(), (above_min - down_mw).min()) < -_NOISE_MW:
            return -np.inf
        is_moved = abs(floor_mw + above_min - plan.mw[unit]) > 1e-9
        levels.mw[unit, is_moved] = (floor_mw + above_min)[is_moved]
        levels.least_mw[unit], levels.most_mw[unit] = floor_mw + down_mw, most_mw
        levels.rise_room_mw[rows], levels.fall_room_mw[rows] = rise_room.min(0), fall_room.min(0)
        fees = (offer.up_fee * plan.up_mw[unit] + offer.down_fee * plan.down_mw[unit]) @ ~on
        no_load = offer.unit.no_load_per_hour * (int(plan.on[unit].sum()) - int(on.sum()))
        return float(terms.hours * (fees + no_load))

    def _needs_reserve(self, unit: int, is_off: Flags) -> bool:
        """Say whether a scenario or a requirement counts on the unit in these periods."""
        plan, terms = self._plan, self._plan.terms
        is_needed = (abs(plan.deployed_mw[:, unit]) > 1e-9).any(axis=0)
        for held_mw, required_mw in (
            (plan.up_mw, terms.required_up_mw),
            (plan.down_mw, terms.required_down_mw),
        ):
            is_needed |= held_mw[unit] > (held_mw.sum(axis=0) - required_mw).clip(0) + 1e-9
        return bool(is_needed[is_off].any())

    def _flip_contract(self, flip: Flip, levels: Levels) -> float:
        """Call a contract at its minimum, or end its call. Return minus infinity if barred."""
        plan, terms = self._plan, self._plan.terms
        row, periods = flip.source - len(plan.on), slice(flip.first, flip.end)
        if self._candidates.on[flip.source, flip.first]:
            least_mw = most_mw = np.zeros(flip.end - flip.first)
            real_time_mw = plan.flows.called_mw[1:, row, periods]
            is_barred = terms.case.tie_real_time_dr and real_time_mw.any()
        else:
            [bus_row] = terms.bus_rows([terms.case.contracts[row]])
            served_mw = plan.flows.served_mw[:, bus_row, periods].min(axis=0).clip(0)
            least_mw = terms.day_ahead.min_mw[row, periods]
            most_mw = np.minimum(terms.day_ahead.max_mw[row, periods], served_mw)
            is_barred = (least_mw > most_mw).any()
        levels.mw[flip.source, periods] = levels.least_mw[flip.source, periods] = least_mw
        levels.most_mw[flip.source, periods] = most_mw
        return -np.inf if is_barred else 0.0

    def _described(self, flip: Flip) -> str:
        case = self._plan.terms.case
        name = [*case.units, *case.contracts][flip.source].id
        state = "off" if self._candidates.on[flip.source, flip.first] else "on"
        return f"turning {name} {state} in periods {flip.first + 1} to {flip.end}"
