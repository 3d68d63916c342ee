"""Best-response dynamics: generators answer each other's offers, round after round.

All who can gain move at once. If that has no schedule, or was seen before, only the one with the
most to gain moves.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from flexclear.contracts.iso.clearing import FullResult
from flexclear.contracts.iso.tariff_results import Agent, Game, Round
from flexclear.contracts.iso.tariffs import Strategy
from flexclear.core.arrays import Floats
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.progress import Progress
from flexclear.core.threads import on_all_cores
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.clearing import commit, trial, verified
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.wiring import Wiring
from flexclear.iso.engine.tariffs.checks import agents_of
from flexclear.iso.engine.tariffs.moves import Move, moves, unit_profits
from flexclear.iso.engine.tariffs.self_schedule import SelfSchedule, self_schedule

Strategies = tuple[Move, ...]
"""These are the moves of all agents, in their order."""


@dataclass(frozen=True)
class _Examined:
    strategies: Strategies
    result: FullResult
    plans: list[SelfSchedule]
    profits: list[float]
    gains: list[float]
    best: Strategies


class Rivals:
    def __init__(
        self,
        case: CommitmentCase,
        wiring: Wiring,
        strategy: Strategy,
        deadline: float,
        progress: Progress,
    ) -> None:
        self._case, self._wiring, self._strategy = case, wiring, strategy
        self._deadline, self._progress = deadline, progress
        self._agents = {
            name: places
            for name, places in agents_of(case).items()
            if strategy.agents is None or name in strategy.agents
        }
        self._units = [[case.units[at] for at in places] for places in self._agents.values()]
        self._tried: dict[Strategies, Floats | None] = {}
        """Each unit's profit is kept for all strategies tried, or None if they have no schedule."""

    def play(self) -> tuple[CommitmentCase, FullResult, Game]:
        """Return the case with the last offers fully examined, its verified result and the game."""
        strategies = tuple(map(Move.at_cost, self._units))
        result = commit(self._system(strategies), self._deadline, self._progress)
        rounds: list[_Examined] = []
        status: Literal["converged", "cycled", "ran_out"] = "ran_out"
        with suppress(OutOfTimeError):
            while True:
                rounds.append(last := self._examine(strategies, result, len(rounds)))
                if last.best == strategies:
                    status = "converged"
                    break
                if len(rounds) > self._strategy.max_rounds:
                    break
                if (following := self._following(rounds)) is None:
                    status = "cycled"
                    break
                strategies, result = following
        if not rounds:
            raise OutOfTimeError("the time limit passed before every agent had tried its offers")
        system = self._system(rounds[-1].strategies)
        return system.case, verified(system, rounds[-1].result), self._game(status, rounds)

    def _examine(self, strategies: Strategies, result: FullResult, number: int) -> _Examined:
        case, strategy, places = self._case, self._strategy, list(self._agents.values())
        plans = list(
            on_all_cores(
                lambda units: self_schedule(units, case, result, self._deadline), self._units
            )
        )
        choices = [
            {move: _with(strategies, at, move) for move in moves(units, plan, strategy, case)}
            for at, (units, plan) in enumerate(zip(self._units, plans, strict=True))
        ]
        self._tried[strategies] = now = unit_profits(case, result)
        new = [tried for choice in choices for tried in choice.values() if tried not in self._tried]
        for done, (tried, profits) in enumerate(
            zip(new, on_all_cores(self._try, new), strict=True)
        ):
            self._tried[tried] = profits
            share = (number + done / len(new)) / (strategy.max_rounds + 1)
            self._progress(f"agents try offers, round {number + 1}", share)
        gains, best = [], []
        for held, choice, unit_places in zip(strategies, choices, places, strict=True):
            more = {held: 0.0} | {
                move: round(float((profits - now)[unit_places].sum()), 4) + 0.0
                for move, changed in choice.items()
                if (profits := self._tried[changed]) is not None
            }
            move = max(more, key=more.__getitem__)
            gains.append(more[move])
            best.append(move if more[move] > strategy.tolerance * abs(result.cost) else held)
        earned = [round(float(now[unit_places].sum()), 4) + 0.0 for unit_places in places]
        return _Examined(strategies, result, plans, earned, gains, tuple(best))

    def _following(self, rounds: list[_Examined]) -> tuple[Strategies, FullResult] | None:
        last, seen = rounds[-1], {examined.strategies for examined in rounds}
        keenest = last.gains.index(max(last.gains))
        for strategies in (last.best, _with(last.strategies, keenest, last.best[keenest])):
            if strategies not in seen and (
                result := trial(self._system(strategies), self._deadline)
            ):
                return strategies, result
        return None

    def _try(self, strategies: Strategies) -> Floats | None:
        result = trial(self._system(strategies), self._deadline)
        return unit_profits(self._case, result) if result else None

    def _system(self, strategies: Strategies) -> System:
        offered = list(self._case.units)
        for move, units, places in zip(strategies, self._units, self._agents.values(), strict=True):
            for at, offer in zip(places, move.offers(units), strict=True):
                offered[at] = offer
        return System(self._case.model_copy(update={"units": offered}), self._wiring)

    def _game(
        self, status: Literal["converged", "cycled", "ran_out"], rounds: list[_Examined]
    ) -> Game:
        last = rounds[-1]
        agents = [
            Agent(
                name=name,
                markup=last.strategies[at].markup,
                reserve_markup=last.strategies[at].reserve_markup,
                offers=last.strategies[at].offers(self._units[at]),
                profit=last.profits[at],
                price_taker_profit=round(last.plans[at].profit, 4) + 0.0,
                could_gain=last.gains[at],
            )
            for at, name in enumerate(self._agents)
        ]
        history = [
            Round(cost=examined.result.cost, most_gain=max(examined.gains, default=0))
            for examined in rounds
        ]
        return Game(status=status, most_gain=history[-1].most_gain, rounds=history, agents=agents)


def _with(strategies: Strategies, at: int, move: Move) -> Strategies:
    return *strategies[:at], move, *strategies[at + 1 :]
