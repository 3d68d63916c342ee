"""The judge: plain pandapower, with the schedule written into its tables."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandapower

from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.powerflow.net import build_net, run_power_flow
from flexclear.core.powerflow.state import GridState


class ReferenceFlow:
    """Runs `runpp` for any period, once for each distinct set of powers."""

    def __init__(self, grid: Grid, schedule: Schedule) -> None:
        self._net = net = build_net(grid)
        self._schedule = schedule
        self._buses = grid.table("bus").positions()
        # One static generator for each bus carries what is added to the schedule.
        self._first_added = len(net.sgen)
        pandapower.create_sgens(net, net.bus.index, p_mw=0.0, q_mvar=0.0)
        self._own = {}
        for name in INJECTION_SIGN:
            powers = net[name].reindex(columns=["p_mw", "q_mvar"], fill_value=0.0)
            self._own[name] = powers.mul(net[name].scaling, axis=0).to_numpy(float)
            net[name]["scaling"] = 1.0
        self._positions = {name: grid.table(name).positions() for name in INJECTION_SIGN}
        self._rows: dict[int, list[int]] = defaultdict(list)
        for row, period in enumerate(schedule.period):
            self._rows[period].append(row)
        self._states: dict[bytes, GridState | None] = {}

    def powers(self, period: int) -> dict[str, np.ndarray]:
        """Each element's MW and Mvar, by table."""
        schedule = self._schedule
        powers: dict[str, np.ndarray] = {name: own.copy() for name, own in self._own.items()}
        for row in self._rows[period]:
            element = schedule.element[row]
            at = self._positions[element][schedule.index[row]]
            powers[element][at, 0] = schedule.p_mw[row]
            if schedule.q_mvar[row] is not None:
                powers[element][at, 1] = schedule.q_mvar[row]
        return powers

    def state(
        self, period: int, added_mva: Mapping[int, complex], load_factor: float = 1.0
    ) -> GridState | None:
        """The state with further injections by bus index, or None if the flow diverges."""
        powers = self.powers(period)
        powers["load"] *= load_factor
        for bus, mva in added_mva.items():
            powers["sgen"][self._first_added + self._buses[bus]] = mva.real, mva.imag
        key = b"".join(values.tobytes() for values in powers.values())
        if key not in self._states:
            self._states[key] = self._run(powers)
        return self._states[key]

    def _run(self, powers: dict[str, np.ndarray]) -> GridState | None:
        net = self._net
        for name, values in powers.items():
            net[name]["p_mw"] = values[:, 0]
            if name != "gen":
                net[name]["q_mvar"] = values[:, 1]
        if not run_power_flow(net):
            return None
        vm_pu = net.res_bus.vm_pu.to_numpy(float, copy=True)
        # pandapower can report convergence with NaN results, which would pass every limit.
        if not np.isfinite(vm_pu).any() or net.res_ext_grid.p_mw[self._live_infeeds()].isna().any():
            return None
        loadings = [net[f"res_{name}"].loading_percent.to_numpy(float) for name in BRANCHES]
        return GridState(vm_pu, np.concatenate(loadings))

    def _live_infeeds(self) -> np.ndarray:
        net = self._net
        live = net.ext_grid.in_service.to_numpy() & net.bus.in_service.to_numpy()[net.ext_grid.bus]
        return np.asarray(live, dtype=bool)
