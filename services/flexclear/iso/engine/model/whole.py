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
from flexclear.iso.engine.model.response import Calls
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


@dataclass(frozen=True)
class Problem:
    """A search needs this much of a model."""

    program: Program
    on: Integers
    """These are the columns of the units' commitments, by unit and period."""
    stages: Sequence[FirstStage | SecondStage]
    lines: LineLimits
    waived: Integers
    """The first relaxation leaves out these rows."""
    is_tied: bool
    load_shares: Floats
    """These are each node's shares of the load, by period."""

    @property
    def calls(self) -> list[Calls]:
        return [stage.calls for stage in self.stages]

    @property
    def balances(self) -> list[Balance]:
        return [stage.balance for stage in self.stages]


@dataclass(frozen=True)
class DayAheadModel(Problem):
    formulation: Formulation
    first: FirstStage
    second: SecondStage | None
    reserves: tuple[Requirement, Requirement]


@dataclass(frozen=True)
class RealTimeModel(Problem):
    second: SecondStage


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


def day_ahead_model(
    system: System, add_load_change: Callable[[Formulation], Linear] | None = None
) -> DayAheadModel:
    model = Formulation()
    change = add_load_change(model) if add_load_change else constant(0.0)
    switches = add_switches(model, system.fleet)
    units = add_output(model, system.fleet, switches)
    tangents = Tangents(model, system.fleet, switches.on, units.above_min)
    first = add_day_ahead(model, system, units, change)
    up = add_requirement(model, system, "reserve_up", units.reserve_up)
    down = add_requirement(model, system, "reserve_down", units.reserve_down)
    second = add_scenarios(model, system, first.schedule) if system.case.scenarios else None
    stages: list[FirstStage | SecondStage] = [first, second] if second else [first]
    lines = _line_limits(system, [stage.balance for stage in stages])
    separators: list[Separator] = [lines, tangents]
    program = Program(model, separators)
    waived = program.rows_of(second.slight if second else ())
    program.written[waived] = False
    program.written[program.rows_of(rows for stage in stages for rows in stage.rare)] = False
    shared = program, switches.on.labels, stages, lines, waived, system.case.tie_real_time_dr
    return DayAheadModel(*shared, _load_shares(system), model, first, second, (up, down))


def real_time_model(system: System, decided: Schedule, known: range = range(0)) -> RealTimeModel:
    """Model the balancing of a fixed schedule. All scenarios act alike in `known` periods."""
    model, nothing = Formulation(), np.zeros(0, np.intp)
    second = add_scenarios(model, system, decided)
    add_common_present(model, second, known)
    lines = _line_limits(system, [second.balance])
    shared = Program(model, [lines]), nothing, [second], lines, nothing, False
    return RealTimeModel(*shared, _load_shares(system), second)


def _load_shares(system: System) -> Floats:
    load = np.zeros((system.wiring.node_count, system.case.periods))
    np.add.at(load, system.bus_nodes, system.load.clip(0))
    return np.asarray(load / load.sum(axis=0).clip(1e-9))


def _line_limits(system: System, balances: list[Balance]) -> LineLimits:
    """A moment is a period of a stage or scenario, counted through all of them."""
    nodes = system.wiring.node_count
    injections = [
        np.moveaxis(balance.injection.labels, -2, 0).reshape(nodes, -1) for balance in balances
    ]
    slack = [balance.overload.labels.ravel() for balance in balances]
    return LineLimits(system.network, np.hstack(injections), np.concatenate(slack))
