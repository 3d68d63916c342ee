"""The studies' 6-bus system as a textbook MILP with bus angles. It uses no code of the engines."""

from collections import defaultdict

import highspy
import numpy as np

HOURS = range(24)


class Commitment:
    """A `load` maps a bus to its MW by hour, which may depend on variables from `rate`."""

    def __init__(self, case, gap):
        self.case, self.solver, self.costs, self.decisions = case, highspy.Highs(), [], []
        self.solver.silent()
        self.solver.setOptionValue("mip_rel_gap", gap)
        self.solver.setOptionValue("threads", 1)

    def rate(self, least, most):
        """Return a tariff that is chosen with the commitment, and like it is fixed for pricing."""
        rate = self.solver.addVariable(least, most)
        self.decisions.append(rate.index)
        return rate

    def least_cost(self, load):
        """Return a lower bound, which is the optimum if the case has no contracts."""
        supply, relief = defaultdict(list), {}
        units = [(unit, *self._unit(unit)) for unit in self.case.units]
        for unit, mw, *_ in units:
            supply[unit.bus].append(mw)
        for hour in HOURS:
            if self.case.reserve_up_mw:
                held = sum(up[hour] for *_, up, _ in units)
                self.solver.addConstr(held >= self.case.reserve_up_mw)
        for contract in self.case.contracts:
            relief[contract.id] = mw, recovery = self._calls(contract)
            supply[contract.bus].append(mw - recovery)
        for farm in self.case.renewables:
            supply[farm.bus].append(self._up_to(farm.max_mw))
        self.balances = self._network(supply, load)
        for scenario in self.case.scenarios:
            self._scenario(scenario, units, relief, load)
        self.solver.setObjective(self.solver.qsum(self.costs))
        self._run()
        return self.solver.getInfo().mip_dual_bound

    def prices(self, load):
        """Return each hour's price for its last MW, with the buses weighted by their load."""
        solver, values = self.solver, self.solver.getSolution().col_value
        mw = {bus: np.array([solver.val(solver.expr(part)) for part in load[bus]]) for bus in load}
        for column in self.decisions:
            solver.changeColIntegrality(column, highspy.HighsVarType.kContinuous)
            solver.changeColBounds(column, values[column], values[column])
        for row in (row.index for bus in load for row in self.balances[bus]):
            _, bound, *_ = solver.getRow(row)
            solver.changeRowBounds(row, bound - 1e-4, bound - 1e-4)
        self._run()
        paid = sum(mw[bus] * np.array(solver.constrDuals(self.balances[bus])) for bus in load)
        return paid / sum(mw.values())

    def _run(self):
        """HiGHS keeps one pool of threads for a process, and the engines may want another size."""
        self.solver.resetGlobalScheduler(True)
        self.solver.run()
        self.solver.resetGlobalScheduler(True)
        assert self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def _up_to(self, most, whole=False):
        most = np.broadcast_to(most, 24).astype(float).tolist()
        kind = highspy.HighsVarType.kInteger if whole else highspy.HighsVarType.kContinuous
        variables = self.solver.addVariables(24, ub=most, type=kind)
        self.decisions += [variable.index for variable in variables if whole]
        return variables

    def _unit(self, unit):
        require, [step], [start_up] = self.solver.addConstr, unit.steps, unit.starts
        on, start, stop = (self._up_to(1, whole=True) for _ in range(3))
        mw, up, down = map(self._up_to, (step.max_mw, unit.reserve_up_mw, unit.reserve_down_mw))
        for hour in HOURS:
            before = on[hour - 1] if hour else int(unit.initial_on)
            require(on[hour] - before == start[hour] - stop[hour])
            require(start[max(hour + 1 - int(unit.min_up_hours), 0) : hour + 1].sum() <= on[hour])
            stopped = stop[max(hour + 1 - int(unit.min_down_hours), 0) : hour + 1].sum()
            require(stopped <= 1 - on[hour])
            require(mw[hour] - down[hour] >= unit.min_mw * on[hour])
            highest, capacity = mw[hour] + up[hour], step.max_mw * on[hour]
            require(highest <= capacity - (step.max_mw - unit.start_mw) * start[hour])
            if hour < 23:
                require(highest <= capacity - (step.max_mw - unit.stop_mw) * stop[hour + 1])
        self._ramps(unit, mw - unit.min_mw * on, up)
        self.costs += [
            *(step.price_per_mwh * mw + start_up.start_cost * start + unit.stop_cost * stop),
            *(unit.reserve_up_price_per_mwh * up + unit.reserve_down_price_per_mwh * down),
        ]
        return mw, on, up, down

    def _ramps(self, unit, above_minimum, reserve):
        for hour in HOURS[1:]:
            rise = above_minimum[hour] - above_minimum[hour - 1]
            self.solver.addConstr(rise + reserve[hour] <= unit.ramp_up_mw_per_hour)
            self.solver.addConstr(rise >= -unit.ramp_down_mw_per_hour)

    def _calls(self, contract, stage="", probability=1):
        """Of a call's timing only the longest duration holds, and in real time only on average."""
        least, most, price = np.zeros((3, 24))
        for window in contract.windows:
            for column, name in ((least, "min_mw"), (most, "max_mw"), (price, "price_per_mwh")):
                column[window.period - 1] = getattr(window, stage + name) or 0
        room = getattr(contract, f"{stage}recovery_mw") or 0
        on, mw, recovery = self._up_to(most > 0, not stage), self._up_to(most), self._up_to(room)
        longest = int(contract.max_hours)
        for hour in np.flatnonzero(most):
            self.solver.addConstr(mw[hour] <= float(most[hour]) * on[hour])
            self.solver.addConstr(mw[hour] >= float(least[hour]) * on[hour])
            self.solver.addConstr(recovery[hour] + room * on[hour] <= room)
            self.solver.addConstr(on[hour : hour + longest + 1].sum() <= longest)
        if contract.kind == "shift":
            self.solver.addConstr(mw.sum() == recovery.sum())
        self.costs += [*(mw * (probability * price))]
        return mw, recovery

    def _scenario(self, scenario, units, relief, load):
        supply, probability = defaultdict(list), scenario.probability
        for unit, mw, on, held_up, held_down in units:
            up, down = self._up_to(np.inf), self._up_to(np.inf)
            self.solver.addConstrs([*(up <= held_up), *(down <= held_down)])
            self._ramps(unit, mw + up - down - unit.min_mw * on, [0] * 24)
            self.costs += [*(probability * unit.steps[0].price_per_mwh * (up - down))]
            supply[unit.bus].append(mw + up - down)
        for contract in self.case.contracts:
            ahead, recovered_ahead = relief[contract.id]
            mw, recovery = self._calls(contract, "real_time_", probability)
            self.solver.addConstrs([*(mw <= ahead), *(recovery <= recovered_ahead)])
            supply[contract.bus].append(ahead - recovered_ahead + mw - recovery)
        [farm], [wind] = self.case.renewables, self.case.available_mw(scenario)
        supply[farm.bus].append(self._up_to(wind))
        for bus in load:
            supply[bus].append(shed := self._up_to(load[bus]))
            self.costs += [*(probability * self.case.lost_load_per_mwh * shed)]
        self._network(supply, load)

    def _network(self, supply, load):
        """Return each bus's balance by hour."""
        network, solver = self.case.network, self.solver
        angles = {bus: solver.addVariables(24, lb=-np.inf) for bus in network.buses}
        solver.addConstrs(angles[network.buses[0]] == 0)
        for line in network.lines:
            flow = solver.addVariables(24, lb=-line.capacity_mw, ub=line.capacity_mw)
            solver.addConstrs(
                line.reactance_pu * flow == angles[line.from_bus] - angles[line.to_bus]
            )
            supply[line.from_bus].append(-1 * flow)
            supply[line.to_bus].append(flow)
        return {
            bus: [
                solver.addConstr(
                    solver.qsum(part[hour] for part in supply[bus]) - load.get(bus, [0] * 24)[hour]
                    == 0
                )
                for hour in HOURS
            ]
            for bus in network.buses
        }
