"""Generators answer each other's offers, round after round.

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

Profile = tuple[Move, ...]
"""Each agent's."""


@dataclass(frozen=True)
class _Examined:
    profile: Profile
    result: FullResult
    plans: list[SelfSchedule]
    profits: list[float]
    gains: list[float]
    best: Profile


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
        self._tried: dict[Profile, Floats | None] = {}
        """Each unit's profit, or None where there is no schedule."""

    def play(self) -> tuple[CommitmentCase, FullResult, Game]:
        """The case with the last offers that were examined in full, and its verified result."""
        profile = tuple(map(Move.at_cost, self._units))
        result = commit(self._system(profile), self._deadline, self._progress)
        rounds: list[_Examined] = []
        status: Literal["converged", "cycled", "ran_out"] = "ran_out"
        with suppress(OutOfTimeError):
            while True:
                rounds.append(last := self._examine(profile, result, len(rounds)))
                if last.best == profile:
                    status = "converged"
                    break
                if len(rounds) > self._strategy.max_rounds:
                    break
                if (following := self._following(rounds)) is None:
                    status = "cycled"
                    break
                profile, result = following
        if not rounds:
            raise OutOfTimeError("the time limit passed before every agent had tried its offers")
        system = self._system(rounds[-1].profile)
        return system.case, verified(system, rounds[-1].result), self._game(status, rounds)

    def _examine(self, profile: Profile, result: FullResult, number: int) -> _Examined:
        case, strategy, places = self._case, self._strategy, list(self._agents.values())
        plans = list(
            on_all_cores(
                lambda units: self_schedule(units, case, result, self._deadline), self._units
            )
        )
        choices = [
            {move: _with(profile, at, move) for move in moves(units, plan, strategy, case)}
            for at, (units, plan) in enumerate(zip(self._units, plans, strict=True))
        ]
        self._tried[profile] = now = unit_profits(case, result)
        new = [tried for choice in choices for tried in choice.values() if tried not in self._tried]
        for done, (tried, profits) in enumerate(
            zip(new, on_all_cores(self._try, new), strict=True)
        ):
            self._tried[tried] = profits
            share = (number + done / len(new)) / (strategy.max_rounds + 1)
            self._progress(f"agents try offers, round {number + 1}", share)
        gains, best = [], []
        for held, choice, own_places in zip(profile, choices, places, strict=True):
            more = {held: 0.0} | {
                move: round(float((profits - now)[own_places].sum()), 4) + 0.0
                for move, changed in choice.items()
                if (profits := self._tried[changed]) is not None
            }
            gains.append(more[move := max(more, key=more.__getitem__)])
            best.append(move if more[move] > strategy.tolerance * abs(result.cost) else held)
        earned = [round(float(now[unit_places].sum()), 4) + 0.0 for unit_places in places]
        return _Examined(profile, result, plans, earned, gains, tuple(best))

    def _following(self, rounds: list[_Examined]) -> tuple[Profile, FullResult] | None:
        last, seen = rounds[-1], {examined.profile for examined in rounds}
        keenest = last.gains.index(max(last.gains))
        for profile in (last.best, _with(last.profile, keenest, last.best[keenest])):
            if profile not in seen and (result := trial(self._system(profile), self._deadline)):
                return profile, result
        return None

    def _try(self, profile: Profile) -> Floats | None:
        result = trial(self._system(profile), self._deadline)
        return unit_profits(self._case, result) if result else None

    def _system(self, profile: Profile) -> System:
        offered = list(self._case.units)
        for move, units, places in zip(profile, self._units, self._agents.values(), strict=True):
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
                markup=last.profile[at].markup,
                reserve_markup=last.profile[at].reserve_markup,
                offers=last.profile[at].offers(self._units[at]),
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


def _with(profile: Profile, at: int, move: Move) -> Profile:
    return *profile[:at], move, *profile[at + 1 :]
