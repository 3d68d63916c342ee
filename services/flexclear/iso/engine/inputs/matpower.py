"""A MATPOWER case as a DC network, and as one period of dispatch with all running units on."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from flexclear.contracts.iso.offers import Unit
from flexclear.contracts.iso.system import BASE_MVA, Line, Load, Network
from flexclear.core.errors import Fault, InputError, explain, refuse
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.matpower import ISOLATED, MatpowerCase, Record, grid_of
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.curves import curve_terms
from flexclear.iso.engine.inputs.units import LARGEST_QUADRATIC_MINIMUM_MW

_PIECEWISE, _POLYNOMIAL = 1, 2
_LARGEST_MW = 1e7
_LEAST_REACTANCE_PU = 1e-6
"""A branch without reactance gets this one, since a DC flow divides by it."""


def network_of(case: MatpowerCase) -> Network:
    buses = [int(bus["BUS_I"]) for bus in case.buses if bus["BUS_TYPE"] != ISOLATED]
    live, lines = set(buses), []
    for row, branch in enumerate(case.branches, start=1):
        if branch["BR_STATUS"] > 0 and {branch["F_BUS"], branch["T_BUS"]} <= live:
            try:
                lines.append(_line(f"branch {row}", branch, case.base_mva))
            except ValidationError as error:
                raise InputError(list(_faults("branch", row, error))) from None
    grid = grid_of(case)
    return Network(buses=buses, lines=lines, ac=None if grid_faults(grid) else grid)


def dispatch_case(case: MatpowerCase) -> CommitmentCase:
    network = network_of(case)
    live = set(network.buses)
    if len(case.costs) < len(case.generators) or not case.costs:
        raise InputError(Fault(field="gencost", message="should have a row for each generator"))
    units: list[Unit] = []
    faults: list[Fault] = []
    for row, (generator, cost) in enumerate(
        zip(case.generators, case.costs, strict=False), start=1
    ):
        if generator["GEN_STATUS"] > 0 and generator["GEN_BUS"] in live:
            try:
                units.append(_unit(f"gen {row}", generator, cost))
            except ValidationError as error:
                faults += _faults("gen", row, error)
            except InputError as error:
                faults += [fault.model_copy(update={"row": row}) for fault in error.faults]
    refuse(faults)
    # As in MATPOWER's DC flow, a shunt's conductance draws what it would at 1 pu.
    loads = [
        Load(bus=int(bus["BUS_I"]), mw=[bus["PD"] + bus["GS"]])
        for bus in case.buses
        if bus["BUS_I"] in live and bus["PD"] + bus["GS"]
    ]
    return CommitmentCase(periods=1, network=network, loads=loads, units=units)


def _line(name: str, branch: Record, base_mva: float) -> Line:
    reactance = branch["BR_X"] * (branch["TAP"] or 1) * BASE_MVA / base_mva
    least, most = branch.get("ANGMIN", 0.0), branch.get("ANGMAX", 0.0)
    capacity, emergency = (
        branch[rate] if 0 < branch[rate] <= _LARGEST_MW else None for rate in ("RATE_A", "RATE_C")
    )
    return Line(
        id=name,
        from_bus=int(branch["F_BUS"]),
        to_bus=int(branch["T_BUS"]),
        reactance_pu=reactance or _LEAST_REACTANCE_PU,
        capacity_mw=capacity,
        emergency_mw=emergency,
        shift_degrees=branch["SHIFT"],
        min_angle_degrees=least if least > -360 and (least or most) else None,
        max_angle_degrees=most if most < 360 and (least or most) else None,
    )


def _unit(name: str, generator: Record, cost: list[float]) -> Unit:
    if "PMIN" not in generator:
        raise InputError(Fault(field="gen", message="needs the columns PMAX and PMIN"))
    least = max(generator["PMIN"], -LARGEST_QUADRATIC_MINIMUM_MW)
    most = min(generator["PMAX"], _LARGEST_MW)
    if least > most:
        raise InputError(Fault(field="gen", column="PMIN", message="should not exceed PMAX"))
    place = {"id": name, "bus": int(generator["GEN_BUS"]), "must_run": True, "initial_on": True}
    return Unit.model_validate(place | {"min_mw": least} | _cost_terms(cost, least, most))


def _cost_terms(cost: list[float], least: float, most: float) -> dict[str, Any]:
    def fault(message: str) -> InputError:
        return InputError(Fault(field="gencost", message=message))

    if len(cost) < 4 or cost[0] not in (_PIECEWISE, _POLYNOMIAL) or cost[3] not in range(1000):
        raise fault("should start with the model, 1 or 2, two costs and a whole NCOST")
    count = int(cost[3]) * (2 if cost[0] == _PIECEWISE else 1)
    if len(values := cost[4 : 4 + count]) < count or not all(abs(value) < 1e15 for value in values):
        raise fault(f"needs {count} numbers after NCOST")
    if cost[0] == _PIECEWISE and values:
        return curve_terms(list(zip(values[::2], values[1::2], strict=True)), least, most)
    *higher, square, price, no_load = 0.0, 0.0, 0.0, *values
    if any(higher) or square < 0:
        raise fault("a polynomial may be at most quadratic, and must not bend downwards")
    steps = [{"max_mw": most, "price_per_mwh": price}]
    return {"steps": steps, "no_load_per_hour": no_load, "quadratic_per_mw2h": square}


def _faults(field: str, row: int, error: ValidationError) -> Iterator[Fault]:
    for detail in error.errors():
        yield Fault(field=field, row=row, message=f"{detail['loc'][-1]} {explain(detail)}")
