"""The reference power flow: plain pandapower, with the schedule written into its tables."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np
import pandapower

from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.core.grid.model import BRANCHES, TRANSFORMERS, Grid
from flexclear.core.grid.own_limits import rated_switches
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.grid.switching import (
    States,
    Switching,
    flag_column,
    flags_by_period,
    is_blackout,
    on_top_of,
    switched,
)
from flexclear.core.powerflow.reference_gradients import Matrices, RegulatingTap, Solution
from flexclear.core.powerflow.reference_net import reference_net
from flexclear.core.powerflow.runs import continue_power_flow, loading_percent, run_power_flow
from flexclear.core.powerflow.state import FAR_FROM_COLLAPSE_PU, GridState, branch_keys

Powers = dict[str, Floats]
"""Each table has the MW and Mvar of its rows."""

MOST_COLD_BUSES = 400
"""On a larger grid, a run reuses the last one's matrices, and may be told where to start."""


@dataclass(frozen=True)
class ReferenceState(GridState):
    solution: Solution | None = field(kw_only=True)
    """This is None if only infeeds are energised, for then `runpp` has nothing to solve."""


KnownStates = dict[tuple[States, bytes], ReferenceState | None]
"""The states that were run, by their switches and a fingerprint of their powers."""


class ReferenceFlow:
    """This runs `runpp` for any period, once for each distinct set of powers and switch states.

    The tap controllers are pandapower's own, and start each run from the grid's positions.
    """

    def __init__(self, grid: Grid, schedule: Schedule, switching: Sequence[Switching] = ()) -> None:
        self._grid = grid
        self._net = net = reference_net(grid)
        self._positions = {name: table.positions() for name, table in grid.tables.items()}
        last_period = max((row.period for row in switching), default=0)
        self._switched = dict(enumerate(flags_by_period(switching, last_period), start=1))
        # One static generator for each bus carries what is added to the schedule.
        self._first_added = len(net.sgen)
        pandapower.create_sgens(net, net.bus.index, p_mw=0.0, q_mvar=0.0)
        self._stated_flags: dict[str, Flags] = {}
        self._stated_taps = {
            name: net[name].tap_pos.copy() for name in TRANSFORMERS if grid.tap_controllers
        }
        self._switches = rated_switches(grid)
        self._stated: Powers = {}
        for name in INJECTION_SIGN:
            powers = net[name].reindex(columns=["p_mw", "q_mvar"], fill_value=0.0)
            self._stated[name] = powers.mul(net[name].scaling, axis=0).to_numpy(float)
            net[name]["scaling"] = 1.0
        rows: dict[tuple[int, str], list[int]] = defaultdict(list)
        for row, place in enumerate(zip(schedule.period, schedule.element, strict=True)):
            rows[place].append(row)
        listed, index = np.array([schedule.p_mw, schedule.q_mvar], float).T, schedule.index
        self._listed = {
            place: (
                np.array([self._positions[place[1]][index[row]] for row in members]),
                listed[members],
            )
            for place, members in rows.items()
        }
        self._has_controls = bool(grid.tap_controllers or grid.options.get("enforce_q_lims"))
        # A recycled run would lose the generators that stand in for DC lines.
        self._can_continue = net.dcline.empty and not self._has_controls
        self._matrices: WeakValueDictionary[States, Matrices] = WeakValueDictionary()
        self._solved_for: States | None = None
        self.known: KnownStates = {}

    def flags(self, period: int, fault: States = ()) -> States:
        return on_top_of(self._switched.get(period, ()), fault)

    def grid(self, period: int, fault: States = ()) -> Grid:
        return switched(self._grid, self.flags(period, fault))

    def powers(self, period: int) -> Powers:
        """Return the scheduled powers of the grid's own rows."""
        powers = {
            name: values[: len(self._grid.table(name).rows)].copy()
            for name, values in self._stated.items()
        }
        for name, values in powers.items():
            if (period, name) in self._listed:
                at, listed = self._listed[period, name]
                values[at] = np.where(np.isnan(listed), values[at], listed)
        return powers

    def state(
        self,
        period: int,
        added_mva: Mapping[int, complex],
        powers: Powers | None = None,
        start: Complexes | None = None,
        in_series: bool = False,
        fault: States = (),
        keep: bool = True,
    ) -> ReferenceState | None:
        """Return the state with further injections by bus index, or None if the flow diverges.

        A run `in_series` with many like it reuses the last one's matrices even on a small grid.
        A `fault` is switched on top of the period's own states. Without `keep`, it is forgotten.
        """
        powers, added = (
            powers or self.powers(period),
            self._stated["sgen"][self._first_added :].copy(),
        )
        for bus, mva in added_mva.items():
            added[self._positions["bus"][bus]] = mva.real, mva.imag
        powers = powers | {"sgen": np.concatenate([powers["sgen"], added])}
        fingerprint = hashlib.sha256(b"".join(values.tobytes() for values in powers.values()))
        key = self.flags(period, fault), fingerprint.digest()
        if key in self.known:
            return self.known[key]
        if not in_series and len(self._net.bus) <= MOST_COLD_BUSES:
            self._solved_for = None
        state = self._run(powers, key[0], start)
        if keep:
            self.known[key] = state
        return state

    def _run(
        self, powers: Powers, states: States, start: Complexes | None
    ) -> ReferenceState | None:
        net = self._net
        if is_blackout(self._grid, states):  # runpp refuses such a grid
            dead = np.full(len(branch_keys(self._grid)), np.nan)
            return ReferenceState(np.full(len(net.bus), np.nan), dead, dead, solution=None)
        for name in {flag[0] for flag in states} - self._stated_flags.keys():
            self._stated_flags[name] = net[name][flag_column(name)].to_numpy(bool, copy=True)
        for name, positions in self._stated_taps.items():
            net[name]["tap_pos"] = positions.copy()
        flags = {name: is_on.copy() for name, is_on in self._stated_flags.items()}
        for name, index, is_on in states:
            flags[name][self._positions[name][index]] = is_on
        for name, column in flags.items():
            net[name][flag_column(name)] = column
        for name, values in powers.items():
            net[name]["p_mw"] = values[:, 0]
            if name != "gen":
                net[name]["q_mvar"] = values[:, 1]
        if not self._solve(states, start):
            return None
        vm_pu = net.res_bus.vm_pu.to_numpy(float, copy=True)
        # pandapower can report convergence with NaN results, which would pass every limit.
        if not np.isfinite(vm_pu).any() or net.res_ext_grid.p_mw[self._live_infeeds()].isna().any():
            return None
        loadings = [loading_percent(net, name) for name in BRANCHES]
        if self._switches:
            loadings.append(net.res_switch.loading_percent.to_numpy(float)[self._switches])
        angles = []
        for name, end in zip(BRANCHES, ("from", "hv", "hv"), strict=True):
            mvar, mw = net[f"res_{name}"][f"q_{end}_mvar"], net[f"res_{name}"][f"p_{end}_mw"]
            angles.append(np.arctan2(mvar.to_numpy(float), mw.to_numpy(float)))
        if self._switches:
            mvar, mw = (
                net.res_switch[part].to_numpy(float) for part in ("q_from_mvar", "p_from_mw")
            )
            angles.append(np.nan_to_num(np.arctan2(mvar, mw))[self._switches])
        return ReferenceState(
            vm_pu, np.concatenate(loadings), np.concatenate(angles), solution=self._solution(states)
        )

    def _solution(self, states: States) -> Solution | None:
        if "V" not in self._net._ppc["internal"]:
            self._solved_for = None
            return None
        if self._has_controls or (matrices := self._matrices.get(states)) is None:
            matrices = self._matrices[states] = Matrices.of_last_run(self._net, self._switches)
        return Solution.of_last_run(self._net, matrices, self._regulating_taps())

    def _regulating_taps(self) -> list[RegulatingTap]:
        """List the continuous taps that have moved, and have not reached an end of their range."""
        found = []
        for given in self._grid.tap_controllers:
            position = self._positions[given.element][given.index]
            if given.mode != "continuous":
                continue
            row = self._net[given.element].iloc[position]
            has_moved = row.tap_pos != self._stated_taps[given.element].iat[position]
            if has_moved and row.tap_min < row.tap_pos < row.tap_max:
                found.append(RegulatingTap(given.element, position, row[f"{given.side}_bus"]))
        return found

    def _solve(self, states: States, start: Complexes | None) -> bool:
        net = self._net

        def is_robust() -> bool:
            return bool(net.res_bus.vm_pu.min() > FAR_FROM_COLLAPSE_PU)

        continued = (
            self._solved_for == states
            and continue_power_flow(net, start, with_switches=bool(self._switches))
            and is_robust()
        )
        solved = continued or run_power_flow(net)
        self._solved_for = states if solved and self._can_continue and is_robust() else None
        return solved

    def _live_infeeds(self) -> np.ndarray:
        net = self._net
        live = net.ext_grid.in_service.to_numpy() & net.bus.in_service[net.ext_grid.bus].to_numpy()
        return np.asarray(live, dtype=bool)
