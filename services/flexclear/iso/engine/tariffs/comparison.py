"""Evaluating programmes through the commitment, finding the best rates, and ranking them all."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flexclear.contracts.iso.tariff_results import Comparison, Failure, Optimum, Outcome
from flexclear.contracts.iso.tariffs import Optimisation, Programme, TariffStudy
from flexclear.contracts.verification import passed
from flexclear.core.arrays import rounded
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.progress import Progress, Standing, silent
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.clearing import commit
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.whole import DayAheadModel, Decisions
from flexclear.iso.engine.model.wiring import wiring_of
from flexclear.iso.engine.solution.diagnosis import InfeasibleError, refuse_conflicts
from flexclear.iso.engine.solution.search import Search
from flexclear.iso.engine.tariffs.checks import programmes_of, study_faults
from flexclear.iso.engine.tariffs.demand import Demand
from flexclear.iso.engine.tariffs.game import Rivals
from flexclear.iso.engine.tariffs.rates import RateChoice
from flexclear.iso.engine.tariffs.scores import outcome_of, ranked
from flexclear.iso.engine.verifier.tariffs import verify_outcome


def compare(case: CommitmentCase, study: TariffStudy, progress: Progress = silent) -> Comparison:
    refuse(study_faults(study, case))
    refuse_conflicts(case)
    evaluator = _Evaluator(case, study)
    refuse(evaluator.limit_faults())
    tasks: list[tuple[str, Callable[[_TimeShare], Outcome]]] = [
        *(
            (programme.name, partial(evaluator.evaluate, programme))
            for programme in programmes_of(study)
        ),
        *((request.name, partial(evaluator.optimise, request)) for request in study.optimisations),
    ]
    deadline, outcomes, failures = time.monotonic() + study.options.time_limit_seconds, [], []
    for at, (name, work) in enumerate(tasks):

        def report(
            stage: str, done: float, standing: Standing | None = None, /, at: int = at
        ) -> None:
            progress(f"{tasks[at][0]}: {stage}", (at + done) / len(tasks), standing)

        try:
            outcomes.append(work(_TimeShare(deadline, report).part(1 / (len(tasks) - at))))
        except (InputError, OutOfTimeError) as error:
            if at + 1 == len(tasks) and not outcomes:
                raise
            failures.append(Failure(name=name, error=str(error)))
    return Comparison(
        horizon=case.horizon,
        outcomes=ranked(outcomes, study.rank_by),
        failures=failures,
        input_hash=case.input_hash,
    )


@dataclass(frozen=True)
class _TimeShare:
    deadline: float
    progress: Progress

    def part(self, share: float) -> "_TimeShare":
        """Return this share of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + share * (self.deadline - now))


class _Evaluator:
    def __init__(self, case: CommitmentCase, study: TariffStudy) -> None:
        self._case = case.model_copy(update={"options": study.options, "valuations": []})
        self._study, self._wiring, self._demand = study, wiring_of(case), Demand(case, study)
        self._flat: Outcome | None = None
        self._flat_offers = self._case

    def limit_faults(self) -> Iterator[Fault]:
        for at, request in enumerate(self._study.optimisations):
            for problem in RateChoice(self._demand, request).problems():
                yield Fault(field=f"optimisations.{at}", message=problem)

    def evaluate(self, programme: Programme, allotted: _TimeShare) -> Outcome:
        if programme.kind == "real_time" and programme.tariff_per_mwh is None:
            programme = programme.model_copy(update={"tariff_per_mwh": self._market_tariff()})
        offered, outcome = self._cleared(programme, allotted)
        if programme.kind == "flat":
            self._flat, self._flat_offers = outcome, offered
        return self._verified(outcome)

    def optimise(self, request: Optimisation, allotted: _TimeShare) -> Outcome:
        """Find the best rates under the flat tariff's offers, and then let the offers answer."""
        choice, system = RateChoice(self._demand, request), System(self._flat_offers, self._wiring)
        model, gap = DayAheadModel(system, choice.add_to), self._study.options.gap
        share = 0.3 if self._study.strategy else 0.6
        search = Search(model, gap, allotted.part(share).deadline, allotted.progress)
        if (found := search.run()) is None:
            raise InfeasibleError(
                "no rates within the limits leave a load that can be served and is not negative"
            )
        point, claimed = found.point.values, round(found.point.cost, 6)
        programme, known = choice.programme(point), Decisions.of(model, point)
        for_check = allotted.part(1 / 3) if self._study.strategy else allotted
        held = self._at_given_offers(programme, system.case, for_check, known)
        error = abs(choice.incentive_cost(point) - held.incentive_cost)
        bound, worst = search.bound_for(claimed), max(choice.worst_error, error)
        below = claimed - bound + error
        above = error + gap / (1 - gap) * abs(held.operating_cost)
        optimum = Optimum(
            claimed_cost=claimed,
            bound=bound,
            checked_cost=held.operating_cost,
            approximation_error=round(error, 6),
            worst_approximation_error=round(worst, 6),
            tolerance=round(max(below, above) + 1e-3, 6),
            solver=search.report(claimed, self._study.options.time_limit_seconds),
        )
        outcome = self._cleared(programme, allotted)[1] if self._study.strategy else held
        return self._verified(outcome.model_copy(update={"optimum": optimum}), request)

    def _cleared(
        self, programme: Programme, allotted: _TimeShare
    ) -> tuple[CommitmentCase, Outcome]:
        """Clear a programme. Return the case with the final offers, and the outcome."""
        if (strategy := self._study.strategy) is None:
            return self._case, self._at_given_offers(programme, self._case, allotted)
        reaction = self._demand.react(*self._demand.rates(programme))
        case = self._demand.case_with(self._case, reaction)
        rivals = Rivals(case, self._wiring, strategy, allotted.deadline, allotted.progress)
        offered, result, game = rivals.play()
        return offered, outcome_of(programme, reaction, result, game, case.hours)

    def _at_given_offers(
        self,
        programme: Programme,
        case: CommitmentCase,
        allotted: _TimeShare,
        known: Decisions | None = None,
    ) -> Outcome:
        reaction = self._demand.react(*self._demand.rates(programme))
        system = System(self._demand.case_with(case, reaction), self._wiring)
        result = commit(system, allotted.deadline, allotted.progress, known)
        return outcome_of(programme, reaction, result, None, case.hours)

    def _verified(self, outcome: Outcome, request: Optimisation | None = None) -> Outcome:
        verification = passed(verify_outcome(self._case, self._study, outcome, request))
        return outcome.model_copy(update={"verification": verification})

    def _market_tariff(self) -> list[float]:
        """Scale the flat programme's prices so that their mean is the flat tariff."""
        if self._flat is None or self._flat.mean_price_per_mwh <= 0:
            raise InputError("give a tariff: the flat programme has no positive price to follow")
        scale = self._demand.base_tariff / self._flat.mean_price_per_mwh
        return list(rounded(scale * np.array(self._flat.price_per_mwh), 6))
