"""The cheapest schedule, by trying every commitment and every call. It shares no code with ours.

It knows hourly periods, one window for each contract, and initial states that are given in full.
"""

import math
from itertools import groupby, product

import highspy


def cheapest(case):
    """Infinite if there is no schedule."""
    flags = list(product((0, 1), repeat=case.periods))
    commitments = [
        [(on, cost) for on in flags if (cost := switching_cost(unit, on)) is not None]
        for unit in case.units
    ]
    stages = [""] + ["real_time_"] * len(case.scenarios)
    calls = [
        product(
            *([on for on in flags if may_call(contract, on, stage)] for contract in case.contracts)
        )
        for stage in stages
    ]
    return min(
        (
            sum(cost for _, cost in units) + dispatch_cost(case, [on for on, _ in units], called)
            for units, *called in product(product(*commitments), *calls)
        ),
        default=math.inf,
    )


def switching_cost(unit, on):
    state, hours, cost = unit.initial_on, unit.initial_hours, 0
    for now in on:
        if unit.must_run and not now:
            return None
        if now != state:
            if hours < (unit.min_up_hours if state else unit.min_down_hours):
                return None
            due = [s.start_cost for s in unit.starts if s.start_after_hours <= hours]
            cost += max([unit.starts[0].start_cost, *due]) if now else unit.stop_cost
            state, hours = now, 0
        hours += 1
    return cost


def may_call(contract, on, stage):
    [window] = contract.windows
    is_open = getattr(window, f"{stage}max_mw") > 0
    lengths = [len(list(run)) for value, run in groupby(on) if value]
    return (
        all(is_open and window.period <= t <= window.to_period for t in periods_of(on))
        and all(contract.min_hours <= n <= contract.max_hours for n in lengths)
        and len(lengths) <= contract.max_calls
    )


def periods_of(on):
    return [at + 1 for at, value in enumerate(on) if value]


class Dispatch:
    def __init__(self, case):
        self.case, self.periods, self.lp = case, range(case.periods), highspy.Highs()
        self.lp.silent()
        self.cost = self.between(0, 0)

    def between(self, least, most):
        return self.lp.addVariable(least, most) + 0

    def unit(self, unit, on):
        """Its output, and its up and down reserve, in each period."""
        states, rows = [unit.initial_on, *on, 1], []
        if unit.initial_on and not on[0]:
            self.lp.addConstr(self.between(0, unit.stop_mw) == unit.initial_mw)
        for t in self.periods:
            mw, floor = self.between(0, 0), 0
            for step in unit.steps:
                part = self.between(0, on[t] * (step.max_mw - floor))
                self.cost, mw, floor = self.cost + step.price_per_mwh * part, mw + part, step.max_mw
            up, down = (
                self.between(0, on[t] * m) for m in (unit.reserve_up_mw, unit.reserve_down_mw)
            )
            self.cost += on[t] * unit.no_load_per_hour + unit.reserve_up_price_per_mwh * up
            self.cost += unit.reserve_down_price_per_mwh * down
            self.lp.addConstr(mw - down >= on[t] * unit.min_mw)
            self.lp.addConstr(mw + up <= unit.max_mw)
            self.lp.addConstr(mw + up <= (unit.max_mw if states[t] else unit.start_mw))
            self.lp.addConstr(mw + up <= (unit.max_mw if states[t + 2] else unit.stop_mw))
            rows.append((mw, up, down))
        self.ramps(unit, on, [mw for mw, _, _ in rows], [up for _, up, _ in rows])
        return rows

    def ramps(self, unit, on, mw, reserve):
        before = unit.initial_mw - unit.min_mw if unit.initial_on else 0
        for t in self.periods:
            now = mw[t] - on[t] * unit.min_mw
            self.lp.addConstr(now + reserve[t] - before <= unit.ramp_up_mw_per_hour)
            self.lp.addConstr(now - before >= -unit.ramp_down_mw_per_hour)
            before = now

    def call(self, contract, on, stage, weight):
        """The load that it takes off, and that it recovers."""
        [window] = contract.windows
        least, most, price = (
            getattr(window, stage + name) for name in ("min_mw", "max_mw", "price_per_mwh")
        )
        mw = [self.between(is_on * least, is_on * most) for is_on in on]
        back = [self.between(0, (1 - is_on) * (contract.recovery_mw or 0)) for is_on in on]
        self.cost += weight * price * sum(mw)
        if contract.kind == "shift":
            self.lp.addConstr(sum(mw) == sum(back))
        return mw, back

    def shed(self, weight):
        [load], price = self.case.loads, self.case.lost_load_per_mwh
        mw = [self.between(0, most if price else 0) for most in load.mw]
        self.cost += weight * (price or 0) * sum(mw)
        return mw

    def wind(self, available, weight):
        mw = [self.between(0, most) for most in available]
        self.cost += weight * self.case.spill_per_mwh * (sum(available) - sum(mw))
        return mw

    def balance(self, outputs, wind, relief):
        case, [load] = self.case, self.case.loads
        for t in self.periods:
            self.lp.addConstr(relief[t] <= load.mw[t])
            parts = [(unit.bus, mw[t]) for unit, mw in zip(case.units, outputs, strict=True)]
            parts += [(case.renewables[0].bus, wind[t]), (load.bus, relief[t] - load.mw[t])]
            for lost in [None, *case.network.lines] if case.n_minus_1 else [None]:
                self.flow(parts, [line for line in case.network.lines if line is not lost])

    def flow(self, parts, lines):
        angles = {bus: self.between(-math.inf, math.inf) for bus in self.case.buses}
        net = {bus: sum(mw for at, mw in parts if at == bus) for bus in self.case.buses}
        for line in lines:
            mw = self.between(-line.capacity_mw, line.capacity_mw)
            self.lp.addConstr(mw * line.reactance_pu == angles[line.from_bus] - angles[line.to_bus])
            net[line.from_bus], net[line.to_bus] = net[line.from_bus] - mw, net[line.to_bus] + mw
        for mw in net.values():
            self.lp.addConstr(mw == 0)


def dispatch_cost(case, commitments, calls):
    model = Dispatch(case)
    lp, periods = model.lp, model.periods

    def relief(shed, called):
        return [shed[t] + sum(mw[t] - back[t] for mw, back in called) for t in periods]

    units = [model.unit(*pair) for pair in zip(case.units, commitments, strict=True)]
    for t in periods:
        lp.addConstr(sum(rows[t][1] for rows in units) >= case.reserve_up_mw)
        lp.addConstr(sum(rows[t][2] for rows in units) >= case.reserve_down_mw)
    awards = [model.call(*pair, "", 1) for pair in zip(case.contracts, calls[0], strict=True)]
    first = relief(model.shed(1), awards)
    forecast = model.wind(case.renewables[0].max_mw, not case.scenarios)
    model.balance([[mw for mw, _, _ in rows] for rows in units], forecast, first)
    for scenario, later_calls in zip(case.scenarios, calls[1:], strict=True):
        weight, outputs = scenario.probability, []
        for unit, on, rows in zip(case.units, commitments, units, strict=True):
            outputs.append([])
            for mw, up, down in rows:
                more, less = model.between(0, math.inf), model.between(0, math.inf)
                lp.addConstrs([more <= up, less <= down])
                model.cost += weight * unit.deploy_up_price_per_mwh * more
                model.cost -= weight * unit.deploy_down_price_per_mwh * less
                outputs[-1].append(mw + more - less)
            model.ramps(unit, on, outputs[-1], [0] * case.periods)
        again = [
            model.call(*pair, "real_time_", weight)
            for pair in zip(case.contracts, later_calls, strict=True)
        ]
        for (mw, back), (most, most_back) in zip(again, awards, strict=True):
            if case.tie_real_time_dr:
                lp.addConstrs([a <= b for a, b in zip(mw + back, most + most_back, strict=True)])
        total = [a + b for a, b in zip(first, relief(model.shed(weight), again), strict=True)]
        model.balance(outputs, model.wind(scenario.available_mw["wind"], weight), total)
    lp.minimize(model.cost)
    is_solved = lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.getObjectiveValue() if is_solved else math.inf
