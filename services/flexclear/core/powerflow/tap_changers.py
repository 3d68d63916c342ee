"""A grid's controlled taps as arrays, and the admittances that each of their positions gives."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pypower import idx_brch

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.grid.model import TRANSFORMERS, Grid, TapController
from flexclear.core.powerflow.branches import admittances_of

_KNOTS_PER_STEP = 3
"""Between steps, a cubic through four such knots is within 1e-8 of pandapower's admittances."""

_WINDINGS = {"trafo": 1, "trafo3w": 3}


@dataclass(frozen=True)
class TapChangers:
    """The arrays are by controller, and have a second axis that spreads them over flows."""

    bus: Integers
    """The position of the bus whose voltage is kept."""
    acts: Flags
    """A controller rests while its transformer is out, or its bus is dead or an infeed."""
    is_discrete: Flags
    start: Floats
    lowest: Floats
    highest: Floats
    lowering: Floats
    """This is 1 if a higher position lowers the voltage, and otherwise -1."""
    lower_pu: Floats
    upper_pu: Floats
    """Both are a continuous controller's set point."""
    tolerance: Floats
    steps_per_pu: Floats
    """A continuous controller moves so far for each pu that the voltage is too high."""
    level: Floats
    group: Integers
    branches: Integers
    """These rows of pandapower's branch matrix depend on a tap."""
    owners: Integers
    """Each of those branches has this controller."""
    table: Complexes
    """These are their admittances, by branch and by knot from the lowest position on."""
    knots_per_step: int

    @classmethod
    def of(cls, grid: Grid, net: Any) -> Self:
        """Take them from a net on which `runpp` has run. Its tap positions are changed."""
        controllers = grid.tap_controllers
        positions = {name: grid.table(name).positions() for name in TRANSFORMERS}
        rows = [positions[given.element][given.index] for given in controllers]
        terms = [_terms(given, net, row) for given, row in zip(controllers, rows, strict=True)]
        columns = {name: np.array([[term[name]] for term in terms]) for name in terms[0]}
        spans = net._pd2ppc_lookups["branch"]
        owners, branches = np.array(
            [
                (owner, spans[given.element][0] + winding * len(net[given.element]) + row)
                for owner, (given, row) in enumerate(zip(controllers, rows, strict=True))
                for winding in range(_WINDINGS[given.element])
            ]
        ).T
        knots_per_step = 1 if columns["is_discrete"].all() else _KNOTS_PER_STEP
        knot_count = int((columns["highest"] - columns["lowest"]).max()) * knots_per_step + 1
        knots = columns["lowest"] + np.arange(knot_count) / knots_per_step
        knots = np.minimum(
            np.where(columns["is_discrete"], np.floor(knots), knots), columns["highest"]
        )
        table = [_admittances_at(net, controllers, rows, knot, branches) for knot in knots.T]
        groups = [
            -1 - at if given.group is None else given.group for at, given in enumerate(controllers)
        ]
        return cls(
            **columns | {"bus": columns["bus"][:, 0]},
            acts=np.ones((len(controllers), 1), bool),
            group=np.unique(groups, return_inverse=True)[1],
            branches=branches,
            owners=owners,
            table=np.stack(table, axis=1),
            knots_per_step=knots_per_step,
        )

    def resting(self, rests: Flags) -> Self:
        """Return the same, with these controllers at rest as well."""
        return replace(self, acts=self.acts & ~rests[:, None])

    def admittances(self, positions: Floats) -> Complexes:
        """Return the admittances by branch and flow, for positions by controller and flow."""
        place = (positions - self.lowest)[self.owners] * self.knots_per_step
        branch = np.arange(len(self.branches))[:, None]
        if self.knots_per_step == 1:
            return np.asarray(self.table[branch, place.round().astype(np.intp)])
        last = (self.highest - self.lowest)[self.owners] * self.knots_per_step
        first = np.clip(np.floor(place) - 1, 0, last - 3).astype(np.intp)
        total = np.zeros((*place.shape, 2, 2), complex)
        for knot in range(4):  # Lagrange's formula
            others = [
                (place - first - other) / (knot - other) for other in range(4) if other != knot
            ]
            total += np.prod(others, axis=0)[..., None, None] * self.table[branch, first + knot]
        return total


def _terms(controller: TapController, net: Any, row: int) -> dict[str, Any]:
    """Return what pandapower's controller works out from its transformer's row."""
    table, side = net[controller.element], controller.side

    def cell(column: str) -> Any:
        return table[column].iat[row]

    def over_nominal(end: str) -> Any:
        return cell(f"vn_{end}_kv") / net.bus.vn_kv.iat[cell(f"{end}_bus")]

    step_percent = float(cell("tap_step_percent"))
    degrees = cell("tap_step_degree") if "tap_step_degree" in table else None
    turns_back = np.cos(np.deg2rad(np.nan_to_num(np.array(degrees, float)))) < 0
    reversals = [cell("tap_side") != "hv", side == "hv", step_percent < 0, turns_back]
    lowering = -1.0 if sum(map(int, reversals)) % 2 else 1.0
    nominal_ratio = over_nominal("mv" if side == "mv" else "lv") / over_nominal("hv")
    return {
        "bus": cell(f"{side}_bus"),
        "is_discrete": controller.mode == "discrete",
        "start": float(cell("tap_pos")),
        "lowest": float(cell("tap_min")),
        "highest": float(cell("tap_max")),
        "lowering": lowering,
        "lower_pu": controller.vm_lower_pu or controller.vm_set_pu,
        "upper_pu": controller.vm_upper_pu or controller.vm_set_pu,
        "tolerance": controller.tolerance,
        "steps_per_pu": lowering * 100 / step_percent / nominal_ratio,
        "level": controller.level,
    }


def _admittances_at(
    net: Any, controllers: list[TapController], rows: list[int], knot: Floats, branches: Integers
) -> Complexes:
    """Have pandapower work out the branches with each tap at this position."""
    case = net._ppc | {"branch": net._ppc["branch"].copy()}
    for name, fill in (("trafo", _calc_trafo_parameter), ("trafo3w", _calc_trafo3w_parameter)):
        mine = [at for at, given in enumerate(controllers) if given.element == name]
        if mine:
            positions = net[name].tap_pos.to_numpy(float, copy=True)
            positions[[rows[at] for at in mine]] = knot[mine]
            net[name]["tap_pos"] = positions
            with warnings.catch_warnings(action="ignore"):
                fill(net, case)
    case["branch"][:, idx_brch.BR_STATUS] = 1
    return admittances_of(case["branch"][branches], case["baseMVA"])
