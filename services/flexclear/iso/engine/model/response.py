"""Demand response: (4) to (13) a day ahead, (14) to (23) in real time, and the tie (43)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexclear.contracts.iso.offers import Contract
from flexclear.core.arrays import Floats, Integers
from flexclear.core.optimisation.algebra import Linear, Variables
from flexclear.core.optimisation.formulation import Constraints, Formulation
from flexclear.iso.engine.case import CommitmentCase


class Terms:
    """The contracts' terms in one stage, as arrays by contract and period."""

    def __init__(self, case: CommitmentCase, real_time: bool) -> None:
        contracts, self._real_time = case.contracts, real_time
        self.periods, self.days = case.periods, np.array(case.days())
        shape = len(contracts), case.periods
        self.least, self.most, self.price, self.recovery = np.zeros((4, *shape))
        for at, contract in enumerate(contracts):
            self._read_windows(at, contract)
        self.shifts = np.array([contract.kind == "shift" for contract in contracts], bool)
        shortest, longest, calls = (
            [self._term(contract, name) for contract in contracts]
            for name in ("min_hours", "max_hours", "max_calls")
        )
        self.shortest: Integers = np.array(
            [max(case.periods_for(hours), 1) for hours in shortest], int
        )
        self.longest: Integers = np.array(
            [case.periods if hours is None else case.periods_within(hours) for hours in longest],
            int,
        )
        self.calls = np.array([case.periods if count is None else count for count in calls], float)

    def _read_windows(self, at: int, contract: Contract) -> None:
        for window in contract.windows:
            place = at, slice(window.period - 1, window.to_period)
            self.least[place] = self._term(window, "min_mw")
            self.most[place] = self._term(window, "max_mw")
            self.price[place] = self._term(window, "price_per_mwh")
        if contract.kind == "shift" and self.most[at].any():
            most = self._term(contract, "recovery_mw")
            largest = max(window.max_mw for window in contract.windows)
            span = slice((contract.recovery_from or 1) - 1, contract.recovery_to)
            self.recovery[at, span] = largest if most is None else most

    def _term(self, holder: object, name: str) -> Any:
        in_real_time = getattr(holder, f"real_time_{name}") if self._real_time else None
        return getattr(holder, name) if in_real_time is None else in_real_time


@dataclass(frozen=True)
class Calls:
    """The variables are by contract and period, and in real time by scenario before that."""

    on: Variables
    mw: Variables
    recovery: Variables
    begin: Variables
    terms: Terms
    switching: list[Constraints]
    """These are the rows that involve `on`."""
    recovered: Constraints

    @property
    def net(self) -> Linear:
        return self.mw - self.recovery

    @property
    def variables(self) -> tuple[Variables, ...]:
        return self.on, self.mw, self.recovery, self.begin


def add_calls(model: Formulation, stage: str, terms: Terms, weights: Floats) -> Calls:
    """A call gives between its least and most MW, and shifted energy returns outside calls.

    `weights` turn a price into a cost, and have the stage's shape.
    """
    by_stage, is_open = np.ones(weights.shape), terms.most > 0
    on = model.variables(f"{stage}_on", by_stage * is_open, whole=True)
    mw = model.variables(f"{stage}_mw", by_stage * terms.most)
    recovery = model.variables(f"{stage}_recovery", by_stage * terms.recovery)
    model.pay(weights * terms.price * mw)
    begin, timing = _add_timing(model, stage, terms, on)
    room = terms.recovery
    switching = [
        model.require(f"{stage}_most", mw <= terms.most * on),
        model.require(f"{stage}_least", mw >= terms.least * on, where=terms.least > 0),
        model.require(f"{stage}_apart", recovery <= room * (1 - on), where=is_open & (room > 0)),
        *timing,
    ]
    recovered = model.require(f"{stage}_recovered", (mw - recovery).sum(-1).equals(0), terms.shifts)
    return Calls(on, mw, recovery, begin, terms, switching, recovered)


def add_tie(model: Formulation, name: str, real_time: Variables, day_ahead: Linear) -> Constraints:
    """Real time gives at most the day-ahead award again."""
    return model.require(f"tie_{name}", real_time <= day_ahead, where=real_time.upper > 0)


def _add_timing(
    model: Formulation, stage: str, terms: Terms, on: Variables
) -> tuple[Variables, list[Constraints]]:
    """A call lasts from its shortest to its longest time, and a day has at most so many calls."""
    open_count = (terms.most > 0).sum(axis=1)
    has_longest, has_calls = terms.longest < open_count, terms.calls < open_count
    is_timed = ((terms.shortest > 1) | has_longest | has_calls)[:, None]
    fits = np.arange(terms.periods) + terms.shortest[:, None] <= terms.periods
    begin = model.variables(f"{stage}_begin", on.upper * (is_timed & fits))
    was_on, is_limited = on.lagged(), has_longest[:, None] & (on.upper > 0)
    began_lately = begin.latest(terms.longest * has_longest)
    daily = begin.grouped(-1, terms.days, terms.days.max() + 1)
    return begin, [
        model.require(f"{stage}_begins", begin >= on - was_on, where=is_timed & (on.upper > 0)),
        model.require(f"{stage}_pause", begin <= 1 - was_on, where=is_limited),
        model.require(f"{stage}_min_duration", begin.latest(terms.shortest) <= on, where=is_timed),
        model.require(f"{stage}_max_duration", on <= began_lately, where=is_limited),
        model.require(f"{stage}_calls", daily <= terms.calls[:, None], where=has_calls[:, None]),
    ]
