"""The AC power flow of a day-ahead schedule that was made on the DC network."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower

from flexclear.contracts.iso.clearing import AcFindings, DayAhead
from flexclear.core.arrays import Floats, rounded
from flexclear.core.errors import InputError
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import (
    LOADING_TOLERANCE_PERCENT,
    VOLTAGE_TOLERANCE_PU,
    Limits,
    Violation,
)
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.powerflow.net import build_net
from flexclear.core.powerflow.runs import loading_percent, run_power_flow
from flexclear.core.progress import Progress
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.system import stated_loads
from flexclear.iso.engine.pricing.costs import net_response_mw, table

_REPLACED = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_MOST_VIOLATIONS = 2000


def ac_findings(
    case: CommitmentCase, grid: Grid, schedule: DayAhead, progress: Progress
) -> AcFindings:
    """The schedule takes the place of all the file's active power, and its slack covers losses.

    Load keeps its bus's power factor. The file's generators hold their voltages, except at a bus
    whose units are all off.
    """
    positions = grid.table("bus").positions()

    def by_bus(offers: list[Any], mw: Floats) -> Floats:
        total = np.zeros((len(positions), case.periods))
        np.add.at(total, np.array([positions[offer.bus] for offer in offers], int), mw)
        return total

    demand = by_bus(schedule.buses, case.load_mw() - table(case, schedule.buses, "shed_mw"))
    demand -= by_bus(case.contracts, net_response_mw(case, schedule))
    supply = by_bus(case.units, table(case, schedule.units, "mw"))
    supply += by_bus(case.renewables, table(case, schedule.renewables, "mw"))
    on = table(case, schedule.units, "on")
    is_idle = (by_bus(case.units, on) == 0) & (by_bus(case.units, 1 - on) > 0)
    fixed_mvar, mvar_per_mw = np.zeros((2, len(positions)))
    for bus, mva in stated_loads(grid).items():
        if mva.real > 0:
            mvar_per_mw[positions[bus]] = mva.imag / mva.real
        else:
            fixed_mvar[positions[bus]] = mva.imag
    losses: list[float | None] = []
    violations: list[Violation] = []
    try:
        net, added = _emptied(grid)
        holds = net.gen.in_service.to_numpy(bool, copy=True)
        for at in range(case.periods):
            progress("checking with pandapower", 0.95)
            net.sgen.loc[added, "p_mw"] = mw = supply[:, at] - demand[:, at]
            net.sgen.loc[added, "q_mvar"] = -mvar_per_mw * demand[:, at] - fixed_mvar
            is_running = ~is_idle[net.gen.bus.to_numpy(int), at] | net.gen.slack
            net.gen["in_service"] = holds & is_running
            if not run_power_flow(net) or net.res_bus.vm_pu.isna().all():
                losses.append(None)
                violations.append(Violation(period=at + 1, kind="diverged"))
                continue
            losses.append(rounded(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum(), 4))
            violations += _violations(net, grid, case.ac_limits, at + 1, mw)
    except InputError as error:
        return AcFindings(losses_mw=[], violations=[], note=str(error))
    more = len(violations) - _MOST_VIOLATIONS
    note = f"{more:,} more violations are not listed" if more > 0 else ""
    return AcFindings(losses_mw=losses, violations=violations[:_MOST_VIOLATIONS], note=note)


def _emptied(grid: Grid) -> tuple[Any, Any]:
    """Return the net without its own active power, and a new static generator at each bus."""
    net = build_net(grid)
    for name in _REPLACED:
        net[name]["in_service"] = False
    net.gen["p_mw"] = net.shunt["p_mw"] = 0.0
    for ward in (net.ward, net.xward):
        ward["ps_mw"] = ward["pz_mw"] = 0.0
    return net, pandapower.create_sgens(net, net.bus.index, p_mw=0.0, q_mvar=0.0)


def _violations(
    net: Any, grid: Grid, limits: Limits, period: int, mw: Floats
) -> Iterator[Violation]:
    voltages = net.res_bus.vm_pu.to_numpy(float)
    least_pu, most_pu = voltage_bands(grid, limits)
    checks: list[tuple[str, str, Floats, Floats | float, int, str]] = [
        ("undervoltage", "bus", voltages, least_pu, -1, "pu"),
        ("overvoltage", "bus", voltages, most_pu, 1, "pu"),
        ("unsupplied", "bus", np.where(np.isnan(voltages), abs(mw), 0), 0.0, 1, "mw"),
        *(
            ("overload", name, loading_percent(net, name), limits.max_loading_percent, 1, "percent")
            for name in BRANCHES
        ),
    ]
    for kind, element, values, stated, sign, unit in checks:
        limit = np.broadcast_to(stated, values.shape)
        tolerance = VOLTAGE_TOLERANCE_PU if unit == "pu" else LOADING_TOLERANCE_PERCENT
        for at in np.flatnonzero(sign * (values - limit) > tolerance):
            place = {"element": element, "index": grid.table(element).rows[at]}
            size = {"value": round(values[at], 6), "size": round(abs(values[at] - limit[at]), 6)}
            broken = {"period": period, "kind": kind, "limit": limit[at], "unit": unit}
            yield Violation.model_validate(place | size | broken)
