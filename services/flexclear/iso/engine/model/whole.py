"""The families of constraints, put together as the day-ahead and the real-time model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Program, Separator
from flexclear.iso.engine.model.network import LineLimits
from flexclear.iso.engine.model.quadratic import Tangents
from flexclear.iso.engine.model.stages import (
    Balance,
    FirstStage,
    Requirement,
    Schedule,
    SecondStage,
    System,
    add_common_present,
    add_day_ahead,
    add_requirement,
    add_scenarios,
)
from flexclear.iso.engine.model.units import add_output, add_switches


class Problem:
    """A search needs this much of a model."""

    on: Integers = np.zeros(0, np.intp)
    """These are the columns of the units' commitments, by unit and period."""
    waived: Integers = np.zeros(0, np.intp)
    """The first relaxation leaves out these rows."""
    reserves: Sequence[Requirement] = ()
    is_tied = False

    def __init__(
        self,
        model: Formulation,
        system: System,
        stages: Sequence[FirstStage | SecondStage],
        *separators: Separator,
    ) -> None:
        self.calls = [stage.calls for stage in stages]
        self.balances = [stage.balance for stage in stages]
        self.lines = _line_limits(system, self.balances)
        self.program = Program(model, [self.lines, *separators])
        load = np.zeros((system.wiring.node_count, system.case.periods))
        np.add.at(load, system.bus_nodes, system.load.clip(0))
        self.load_shares: Floats = load / load.sum(axis=0).clip(1e-9)
        """These are each node's shares of the load, by period."""


class DayAheadModel(Problem):
    def __init__(
        self, system: System, add_load_change: Callable[[Formulation], Linear] | None = None
    ) -> None:
        self.formulation = model = Formulation()
        change = add_load_change(model) if add_load_change else constant(0.0)
        switches = add_switches(model, system.fleet)
        units = add_output(model, system.fleet, switches)
        tangents = Tangents(model, system.fleet, switches.on, units.above_min)
        self.first = first = add_day_ahead(model, system, units, change)
        self.reserves = [
            add_requirement(model, system, "up", units.reserve_up),
            add_requirement(model, system, "down", units.reserve_down),
        ]
        second = add_scenarios(model, system, first.schedule) if system.case.scenarios else None
        stages: list[FirstStage | SecondStage] = [first, second] if second else [first]
        super().__init__(model, system, stages, tangents)
        self.second, self.on = second, switches.on.labels
        self.is_tied = system.case.tie_real_time_dr
        self.waived = self.program.rows_of(second.slight if second else ())
        rare = self.program.rows_of(rows for stage in stages for rows in stage.rare)
        self.program.written[self.waived] = self.program.written[rare] = False


class RealTimeModel(Problem):
    """This balances a fixed schedule. All scenarios act alike in the `known` periods."""

    def __init__(self, system: System, decided: Schedule, known: range = range(0)) -> None:
        model = Formulation()
        self.second = add_scenarios(model, system, decided)
        add_common_present(model, self.second, known)
        super().__init__(model, system, [self.second])


@dataclass(frozen=True)
class Decisions:
    """A schedule's whole numbers carry over to another model of the same offers."""

    on: Floats
    calls: list[Floats]
    """Each stage has an array of them."""

    @staticmethod
    def of(model: Problem, point: Floats) -> "Decisions":
        return Decisions(point[model.on], [calls.on.at(point) for calls in model.calls])

    def as_point(self, model: Problem) -> Floats:
        point = np.zeros(len(model.program.cost))
        point[model.on] = self.on
        for calls, on in zip(model.calls, self.calls, strict=True):
            point[calls.on.labels] = on
        return point


def _line_limits(system: System, balances: list[Balance]) -> LineLimits:
    """A moment is a period of a stage or scenario, counted through all of them."""
    nodes = system.wiring.node_count
    injections = [
        np.moveaxis(balance.injection.labels, -2, 0).reshape(nodes, -1) for balance in balances
    ]
    slack = [balance.overload.labels.ravel() for balance in balances]
    return LineLimits(system.network, np.hstack(injections), np.concatenate(slack))
