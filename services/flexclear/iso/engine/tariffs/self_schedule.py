"""What a generator would do if it took the prices as given: (6) to (13), on the market's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.iso.clearing import FullResult
from flexclear.contracts.iso.offers import Unit
from flexclear.core.arrays import Floats
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Program
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.quadratic import Tangents
from flexclear.iso.engine.model.units import add_output, add_switches


@dataclass(frozen=True)
class SelfSchedule:
    """The MW are by unit and period."""

    profit: float
    mw: Floats
    reserve_up_mw: Floats
    reserve_down_mw: Floats


def self_schedule(
    units: Sequence[Unit], time: Timeline, expected: FullResult, deadline: float
) -> SelfSchedule:
    model, fleet = Formulation(), Fleet(units, time)
    switches = add_switches(model, fleet)
    held = add_output(model, fleet, switches)
    tangents = Tangents(model, fleet, switches.on, held.above_min)
    prices = {bus.bus: bus.price_per_mwh for bus in expected.buses}
    sold = fleet.min_mw * held.on + held.above_min, held.reserve_up, held.reserve_down
    paid = (
        [prices[unit.bus] for unit in units],
        [period.reserve_up_price_per_mwh for period in expected.periods],
        [period.reserve_down_price_per_mwh for period in expected.periods],
    )
    model.pay(*(-time.hours * np.array(price) * mw for mw, price in zip(sold, paid, strict=True)))
    program = Program(model, [tangents])
    while True:
        if (best := program.branch(deadline, mip_rel_gap=1e-6).best) is None:
            raise OutOfTimeError("the time limit passed before an agent had its self-schedule")
        if not program.write_broken_rows(best.values):
            return SelfSchedule(-best.cost, *(mw.at(best.values) for mw in sold))
