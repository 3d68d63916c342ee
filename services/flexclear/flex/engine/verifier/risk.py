"""Stated probabilities of congestion, against pandapower on a sample of the verifier's own.

A small set of scenarios is run whole. From a larger one, scenarios are drawn until the statement is
either plausible, or so unlikely that a true one would fail less than once in a billion times.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from flexclear.core.arrays import Floats
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier.flows import is_safe
from flexclear.flex.engine.verifier.gauge import limit_bounds
from flexclear.flex.engine.verifier.probes import plus
from flexclear.flex.engine.verifier.scenarios import scenario_state
from flexclear.flex.engine.verifier.sources import Added
from flexclear.flex.engine.verifier.splits import SplitFlow

FIRST_DRAWS, MOST_DRAWS = 24, 768
_SUSPICIOUS, _DISPROVEN = 0.1, 1e-11
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Statement:
    """It says that a period is congested with some probability, whichever remedy is used."""

    name: str
    period: int
    probability: float
    uncertainty: Uncertainty
    added: Added
    remedies: Sequence[Added] = ()
    """With any, the probability may be overstated: more remedies might be found than were tried."""


def statement_faults(
    day: GridDay, reference: SplitFlow, statement: Statement, seed: int
) -> Iterator[str]:
    weights, bounds = statement.uncertainty.scenarios.probabilities, limit_bounds(day)
    known: dict[int, bool | None] = {}

    def is_congested(scenario: int) -> bool | None:
        """Return None if that is too close to call."""
        if scenario not in known:
            answers = []
            for remedy in ({}, *statement.remedies):
                added = plus(statement.added, remedy)
                state = scenario_state(
                    reference,
                    statement.uncertainty,
                    statement.period,
                    scenario + 1,
                    added,
                    in_series=True,
                )
                answers.append(is_safe(bounds, state, is_estimate=True))
                if answers[-1]:
                    break
            known[scenario] = False if answers[-1] else None if None in answers else True
        return known[scenario]

    stated, may_be_less = statement.probability, bool(statement.remedies)
    found = _whole if len(weights) <= 2 * FIRST_DRAWS else _sampled
    if not -_ROUNDING <= stated <= 1 + _ROUNDING:
        yield f"{statement.name} in period {statement.period} is not a probability"
    elif (share := found(is_congested, weights, stated, may_be_less, seed)) is not None:
        yield (
            f"{statement.name} in period {statement.period} puts congestion at {stated:.1%}, "
            f"and pandapower finds it in {share:.1%} of {len(known)} scenarios"
        )


def _whole(
    is_congested: Callable[[int], bool | None],
    weights: Floats,
    stated: float,
    may_be_less: bool,
    _: int,
) -> float | None:
    """Return the share that is congested, if it is not the stated one."""
    answers = [is_congested(scenario) for scenario in range(len(weights))]
    least = float(weights @ [answer is True for answer in answers])
    most = float(weights @ [answer is not False for answer in answers])
    is_true = least - _ROUNDING <= stated and (may_be_less or stated <= most + _ROUNDING)
    return None if is_true else least


def _sampled(
    is_congested: Callable[[int], bool | None],
    weights: Floats,
    stated: float,
    may_be_less: bool,
    seed: int,
) -> float | None:
    """Return the sample's congested share, if a binomial test rules the stated one out."""
    drawn = np.random.default_rng(seed).choice(len(weights), MOST_DRAWS, p=weights / weights.sum())
    stated, count = min(max(stated, 0.0), 1.0), FIRST_DRAWS
    while count <= MOST_DRAWS:
        sample = drawn[:count].tolist()
        answers = {scenario: is_congested(scenario) for scenario in set(sample)}
        congested = [scenario for scenario in sample if answers[scenario] is True]
        safe = [scenario for scenario in sample if answers[scenario] is False and not may_be_less]
        # The scenarios that were seen may weigh too much by themselves, whatever the others do.
        is_impossible = (
            weights[list(set(congested))].sum() > stated + _ROUNDING
            or weights[list(set(safe))].sum() > 1 - stated + _ROUNDING
        )
        chance = min(
            bdtr(count - len(congested), count, max(1 - stated - _ROUNDING, 0.0)),
            bdtr(count - len(safe), count, max(stated - _ROUNDING, 0.0)),
        )
        if is_impossible or chance < _DISPROVEN:
            return len(congested) / count
        if chance > _SUSPICIOUS:
            break
        count *= 2
    return None
