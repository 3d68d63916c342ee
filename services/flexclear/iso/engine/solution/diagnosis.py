"""Why a case has no schedule: the period, and the kind of constraint at fault."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.optimisation.program import Instance
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.progress import Progress
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.network import INTACT
from flexclear.iso.engine.model.stages import Balance, System
from flexclear.iso.engine.model.whole import DayAheadModel, Problem
from flexclear.iso.engine.solution.search import Search

# Blame goes to the cheapest slack that suffices: to the balance only if nothing else would do.
_RESERVE, _LINE, _BALANCE = 1.0, 100.0, 1e5
_NOISE_MW, _MOST_NAMED = 1e-6, 5
_NO_RAMPS = dict.fromkeys(("ramp_up_mw_per_hour", "ramp_down_mw_per_hour", "start_mw", "stop_mw"))
_NO_TIMES = {"min_up_hours": 0.0, "min_down_hours": 0.0}
_SUSPECTS = (
    ("the units' ramp limits", _NO_RAMPS),
    ("the units' minimum up and down times", _NO_TIMES),
    ("the units' ramp limits and minimum times", _NO_RAMPS | _NO_TIMES),
)


class InfeasibleError(InputError):
    """No schedule meets the case's constraints."""


@dataclass(frozen=True)
class _Miss:
    period: int
    kind: str
    detail: str
    is_surplus: bool = False


def refuse_conflicts(case: CommitmentCase) -> None:
    conflicts = Fleet(case.units, case).conflicts()
    if faults := [_fault(_Miss(1, kind, problem)) for _, kind, problem in conflicts]:
        raise InfeasibleError(faults)


def diagnose(system: System, deadline: float, progress: Progress) -> InfeasibleError:
    """Solve again with slack on the balances, the lines and the reserve, and see which is used."""

    def misses(changes: Mapping[str, object], is_relaxed: bool) -> list[_Miss]:
        linear = {"quadratic_per_mw2h": 0.0, **changes}
        units = [unit.model_copy(update=linear) for unit in system.case.units]
        elastic = System(system.case.model_copy(update={"units": units}), system.wiring, np.inf)
        model = DayAheadModel(elastic)
        point = _least_slack(model, is_relaxed, deadline, progress)
        return _misses(elastic, model, "scenario {}", point)

    found, cause = [], ""
    with suppress(OutOfTimeError):
        # The relaxation is much quicker, and shows most causes.
        found = misses({}, is_relaxed=True)
        is_relaxed = bool(found)
        found = found or misses({}, is_relaxed=False)
        if found and found[0].kind == "balance":
            place = found[0].period, "balance"
            cures = (
                name
                for name, changes in _SUSPECTS
                if all((miss.period, miss.kind) != place for miss in misses(changes, is_relaxed))
            )
            cause = f", because of {next(cures, None) or _capacity(system, found[0])}"
    return _error(found, cause)


def _capacity(system: System, miss: _Miss) -> str:
    forced = [unit for unit in system.case.units if unit.must_run]
    if miss.is_surplus and forced:
        largest = max(forced, key=lambda unit: unit.min_mw)
        return f"output that must run, most of all from the unit {quote(largest.id)}"
    return "the capacity and minimum output of what is offered"


def diagnose_real_time(
    system: System, build: Callable[[System], Problem], deadline: float, progress: Progress
) -> InfeasibleError:
    model = build(elastic := System(system.case, system.wiring, np.inf))
    point = _least_slack(model, False, deadline, progress)
    return _error(_misses(elastic, model, "real time", point), "")


def _least_slack(
    model: Problem, is_relaxed: bool, deadline: float, progress: Progress
) -> Floats | None:
    program = model.program
    program.cost, program.fixed_cost = np.zeros(len(program.cost)), 0.0
    for balance in model.balances:
        program.cost[balance.overload.labels] = _LINE
        program.cost[balance.shortage.labels] = program.cost[balance.surplus.labels] = _BALANCE
    for reserve in model.reserves:
        program.cost[reserve.shortfall.labels] = _RESERVE

    def watch(*_: object) -> None:
        progress("finding what is infeasible", 0.8)

    if is_relaxed:
        point = Instance(program, program.lower, program.upper, watch).relax(deadline, model.waived)
        return point.values if point else None
    dispatch = Search(model, 1e-4, deadline, watch).run()
    return dispatch.point.values if dispatch else None


def _misses(system: System, model: Problem, stage_name: str, point: Floats | None) -> list[_Miss]:
    if point is None:
        return []
    stages = [
        f" in {stage_name.format(number + 1)}" if balance.overload.labels.ndim > 1 else ""
        for balance in model.balances
        for number in range(balance.overload.labels.size // system.case.periods)
    ]
    found = [*_imbalances(model.balances, point, stages), *_overloads(system, model, point, stages)]
    for reserve in model.reserves:
        for period, mw in enumerate(reserve.shortfall.at(point), start=1):
            if mw > _NOISE_MW:
                detail = f"{reserve.direction} reserve falls {mw:,.6g} MW short of its requirement"
                found.append(_Miss(period, "reserve", detail))
    firsts = {(miss.period, miss.kind): miss for miss in reversed(found)}
    ranks = {"balance": 0, "line limit": 1, "N-1 security": 1, "reserve": 2}
    return sorted(firsts.values(), key=lambda miss: (ranks[miss.kind], miss.period))


def _imbalances(balances: Sequence[Balance], point: Floats, stages: list[str]) -> Iterator[_Miss]:
    parts = [(balance.shortage - balance.surplus).at(point) for balance in balances]
    short = np.concatenate([part.reshape(-1, *part.shape[-2:]) for part in parts])
    for stage, island, period in np.argwhere(abs(short) > _NOISE_MW).tolist():
        mw = short[stage, island, period]
        side = f"falls {mw:,.6g} MW short of" if mw > 0 else f"stays {-mw:,.6g} MW above"
        where = " on an island of the network" * (short.shape[1] > 1) + stages[stage]
        yield _Miss(period + 1, "balance", f"supply {side} the load{where}", mw < 0)


def _overloads(system: System, model: Problem, point: Floats, stages: list[str]) -> Iterator[_Miss]:
    network = system.network
    for overload in model.lines.overloads(point):
        stage, period = divmod(overload.moment, system.case.periods)
        line = quote(network.names[overload.line])
        detail = f"{line} is {overload.excess_mw:,.6g} MW over its limit"
        if overload.outage == INTACT:
            yield _Miss(period + 1, "line limit", detail + stages[stage])
        else:
            lost = quote(network.names[network.outage_shares[0][overload.outage]])
            yield _Miss(period + 1, "N-1 security", f"{detail} if {lost} fails{stages[stage]}")


def _error(misses: list[_Miss], cause: str) -> InfeasibleError:
    if not misses:
        return InfeasibleError(
            "the case is infeasible, and the time left did not suffice to say where"
        )
    first, *others = misses
    faults = [_fault(first, cause), *map(_fault, others[: _MOST_NAMED - 1])]
    if more := len(misses) - len(faults):
        faults.append(Fault(message=f"and {more} more"))
    return InfeasibleError(faults)


def _fault(miss: _Miss, cause: str = "") -> Fault:
    return Fault(message=f"infeasible in period {miss.period}, {miss.kind}: {miss.detail}{cause}")
