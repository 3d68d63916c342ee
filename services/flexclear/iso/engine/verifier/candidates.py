"""The single changes of commitment that the prices make worth trying."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.verifier import response, units
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS, runs
from flexclear.iso.engine.verifier.terms import term

_MOST_STAND_INS = 2
"""So many idle units are tried in the place of each run of a unit."""


@dataclass(frozen=True)
class Flip:
    """A unit or a contract is on where it was off, or the other way round, in a run of periods."""

    source: int
    """The units count first, and then the contracts."""
    first: int
    end: int
    """Periods count from 0, and this one is no longer part of it."""


class Candidates:
    """The prices move against a change, so what it earns at the published ones is about the most
    that it can save. Arrays run over the units and then the contracts, and over periods."""

    def __init__(self, plan: Plan, allowance: float) -> None:
        self._plan, self._allowance, terms = plan, allowance, plan.terms
        is_called = plan.flows.is_called[0]
        self.on: Flags = np.vstack([plan.on, is_called])
        self._earnings = terms.hours * np.vstack([*self._of_units(), self._of_contracts(is_called)])
        self._switching = [
            sum(units.switching_costs(terms, unit, schedule.on).values())
            for unit, schedule in zip(terms.case.units, plan.result.units, strict=True)
        ] + [0.0] * len(is_called)

    def promising(self) -> list[Sequence[Flip]]:
        """Return flips and then swaps that keep to their terms, the most promising first."""
        ranked: list[Sequence[Flip]] = []
        for changes in (self._flips(), self._swaps()):
            promises = {change: sum(map(self._promise, change)) for change in changes}
            kept = [change for change, promise in promises.items() if promise > self._allowance]
            ranked += sorted(kept, key=lambda change: -promises[change])
        return ranked

    def flipped(self, flip: Flip) -> Flags:
        on = self.on[flip.source].copy()
        on[flip.first : flip.end] ^= True
        return np.asarray(on)

    def switching_saved(self, flip: Flip) -> float:
        """Return the cost of starts and stops that it saves. That is minus infinity if the terms
        on times and calls forbid it."""
        terms, case, on = self._plan.terms, self._plan.terms.case, self.flipped(flip).tolist()
        if flip.source >= len(case.units):
            contract = case.contracts[flip.source - len(case.units)]
            return -math.inf if any(response.timing_faults(terms, contract, on)) else 0.0
        if any(units.timing_faults(terms, unit := case.units[flip.source], on)):
            return -math.inf
        return self._switching[flip.source] - sum(units.switching_costs(terms, unit, on).values())

    def _promise(self, flip: Flip) -> float:
        earned = self._earnings[flip.source, flip.first : flip.end].sum()
        return float(earned) + self.switching_saved(flip)

    def _of_units(self) -> Iterator[Floats]:
        """Yield what each unit would earn more in an hour of each period, if it were flipped."""
        plan = self._plan
        for row, offer in enumerate(plan.terms.offers):
            prices = plan.unit_prices[0, row]
            mw = np.where(plan.on[row], plan.mw[row], offer.best_output(prices))
            fees = offer.up_fee * plan.up_mw[row] + offer.down_fee * plan.down_mw[row]
            profit = prices * mw - offer.hourly_cost(mw) - fees
            yield np.where(plan.on[row], -profit, profit)

    def _of_contracts(self, is_called: Flags) -> Floats:
        """It is minus infinity outside a window, and for a contract that shifts its load."""
        plan, terms, windows = self._plan, self._plan.terms, self._plan.terms.day_ahead
        margin = plan.prices[0, terms.bus_rows(terms.case.contracts)] - windows.price
        best_mw = np.where(margin > 0, windows.max_mw, windows.min_mw)
        more_mw = np.where(is_called, -plan.flows.called_mw[0], best_mw)
        return np.where(~terms.shifts[:, None] & (windows.max_mw > 0), margin * more_mw, -np.inf)

    def _flips(self) -> Iterator[tuple[Flip, ...]]:
        for source, earnings in enumerate(self._earnings):
            if earnings.clip(0).sum() + self._switching[source] <= self._allowance:
                continue
            is_open = np.isfinite(earnings)
            for state, first, length in runs((is_open * (1 + self.on[source])).tolist()):
                if state:
                    lengths = self._lengths(source, turns_on=state == 1)
                    for start, end in _spans(earnings[first - 1 : first - 1 + length], *lengths):
                        yield (Flip(source, first - 1 + start, first - 1 + end),)

    def _swaps(self) -> Iterator[tuple[Flip, ...]]:
        """Replace a whole run of one unit by a unit that is off all that time."""
        on, earnings = self._plan.on, self._earnings[: len(self._plan.on)]
        for unit, flags in enumerate(on.tolist()):
            for is_on, first, length in runs(flags):
                periods = slice(first - 1, first - 1 + length)
                if not is_on or not len(idle := np.flatnonzero(~on[:, periods].any(axis=1))):
                    continue
                earned = earnings[idle, periods].sum(axis=1) + earnings[unit, periods].sum()
                for place in np.argsort(-earned, kind="stable")[:_MOST_STAND_INS]:
                    other = int(idle[place])
                    most_saved = earned[place] + self._switching[unit] + self._switching[other]
                    if most_saved > self._allowance:
                        span = periods.start, periods.stop
                        yield Flip(other, *span), Flip(unit, *span)

    def _lengths(self, source: int, turns_on: bool) -> tuple[int, float]:
        """Return the fewest and most periods that a new run, pause or call may have."""
        case, hours = self._plan.terms.case, self._plan.terms.hours
        least, most = 0.0, math.inf
        if source < len(case.units):
            unit = case.units[source]
            least = unit.min_up_hours if turns_on else unit.min_down_hours
        elif turns_on:
            contract = case.contracts[source - len(case.units)]
            least, most = contract.min_hours, term(contract, "max_hours", False)
        return max(math.ceil(least / hours - TOLERANCE_HOURS), 1), most / hours + TOLERANCE_HOURS


def _spans(earnings: Floats, fewest: int, most: float) -> list[tuple[int, int]]:
    """Pick spans of a run: all of it, and of each kind below the one that earns most."""
    totals = np.append(0.0, earnings.cumsum())
    starts, ends = np.triu_indices(len(totals), 1)
    earned, lengths = totals[ends] - totals[starts], ends - starts
    spans = {(0, len(earnings))}
    for is_of_kind in (
        (lengths >= fewest) & (lengths <= most),
        lengths == fewest,
        starts == 0,
        ends == len(earnings),
    ):
        if is_of_kind.any():
            best = np.where(is_of_kind, earned, -np.inf).argmax()
            spans.add((int(starts[best]), int(ends[best])))
    return sorted(spans)
