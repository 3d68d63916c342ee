"""Whether the limits of a grid check are safe and tight in pandapower's power flow."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import groupby
from typing import NamedTuple

import numpy as np

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.grid_check import Breach, BrokenLimits
from flexclear.contracts.verification import check, report
from flexclear.core.arrays import Floats
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.grid.switching import States
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.grid_check.answer import (
    NOTICEABLE_PERCENT,
    NOTICEABLE_PU,
    Answer,
    Moment,
    SiteAnswer,
    powers_by_site,
)
from flexclear.flex.engine.verifier.flows import AGREEMENT
from flexclear.flex.engine.verifier.gauge import Gauge

_MOST_DRAWN = 500
"""Of each kind of trial that the answer does not single out, so many are drawn at random."""
_TIGHT_SHARE, _TIGHT_MW = 0.01, 2e-6
"""A power that is higher than a limit by this share and these MW must be unsafe."""
_POINTS = AGREEMENT["percent"]
_SIGN = {"up": 1, "down": -1}


class _Trial(NamedTuple):
    """These MW by bus must be safe, or else unsafe, or else give the `breach` that is stated."""

    check: str
    moment: Moment
    injected_mw: Mapping[int, float]
    is_safe: bool = True
    breach: Breach | None = None


def verify_grid_check(
    days: Sequence[GridDay], answer: Answer, broken_limits: BrokenLimits, progress: Progress
) -> Verification:
    grids = [_Grid(number, day, broken_limits) for number, day in enumerate(days)]
    plan = _Plan(grids, answer)
    names = "safe_alone", "tight", "breaches", "safe_together", "not_judged"
    faults: dict[str, list[str]] = {name: [] for name in names}
    faults["not_judged"] += _unjudged_faults(grids, answer)
    trials = sorted([*plan.alone(), *plan.together()], key=lambda trial: _order(trial.moment))
    done = 0
    for moment, alike in groupby(trials, lambda trial: trial.moment):
        grid = grids[moment.day]
        before = grid.excess(moment, {})
        for trial in alike:
            progress("verifying", 0.7 + 0.3 * (done := done + 1) / len(trials))
            faults[trial.check] += grid.faults(trial, before)
    checks = [check(name, found) for name, found in faults.items()]
    return report(f"pandapower {version('pandapower')}", checks, *plan.scope())


def _order(moment: Moment) -> tuple[int, str, int]:
    """Runs on one topology follow each other, so that pandapower keeps its matrices."""
    return moment.day, moment.contingency or "", moment.period


class _Grid:
    """One day in pandapower."""

    def __init__(self, number: int, day: GridDay, broken_limits: BrokenLimits) -> None:
        self.number, self.horizon, self.gauge = number, day.horizon, Gauge(day)
        self._flow = ReferenceFlow(day.grid, day.schedule, day.switching)
        self.switched: dict[str | None, States] = {None: ()}
        self.switched |= {fault.name: fault.switch_position for fault in day.faults()}
        is_branch = np.arange(self.gauge.count) < self.gauge.branch_count
        noticeable = np.where(is_branch, NOTICEABLE_PERCENT, 100 * NOTICEABLE_PU)
        self._margin = noticeable if broken_limits == "no_worse" else np.inf

    def moments(self) -> list[Moment]:
        return [
            Moment(day=self.number, period=period, contingency=contingency)
            for contingency in self.switched
            for period in range(1, self.horizon.period_count + 1)
        ]

    def excess(self, moment: Moment, injected_mw: Mapping[int, float]) -> Floats | None:
        added = {bus: complex(mw) for bus, mw in injected_mw.items()}
        fault, keep = self.switched[moment.contingency], not self.gauge.is_large
        state = self._flow.state(moment.period, added, in_series=True, fault=fault, keep=keep)
        return self.gauge.excess(state, moment.contingency is not None) if state else None

    def describe(self, moment: Moment) -> str:
        after = f" after {moment.contingency}" if moment.contingency else ""
        return f"in period {moment.period} of {self.horizon.day}{after}"

    def faults(self, trial: _Trial, before: Floats | None) -> Iterator[str]:
        buses = list(trial.injected_mw)
        place = f"bus {buses[0]}" if len(buses) == 1 else f"{len(buses)} buses"
        what = f"{sum(trial.injected_mw.values()):g} MW at {place} {self.describe(trial.moment)}"
        if before is None:
            yield f"{what}: pandapower has no flow even without it"
            return
        after = self.excess(trial.moment, trial.injected_mw)
        # A limit that is too close to call counts as broken or not, as the answer has it.
        doubt = -_POINTS if trial.is_safe else _POINTS
        is_broken = before > LOADING_TOLERANCE_PERCENT + doubt
        allowed = np.where(is_broken, before.clip(0) + self._margin, 0.0)
        beyond = np.inf if after is None else (after - allowed).max()
        if trial.breach:
            if not self._agrees(trial.breach, before, after):
                yield f"{what} does not give the {trial.breach.kind} that is stated"
        elif trial.is_safe and beyond > LOADING_TOLERANCE_PERCENT + _POINTS:
            yield f"{what} is not safe"
        elif not trial.is_safe and beyond < -_POINTS:
            yield f"{what} is safe too"

    def _agrees(self, breach: Breach, before: Floats, after: Floats | None) -> bool:
        if after is None or breach.kind == "diverged":
            return after is None and breach.kind == "diverged"
        limit = self.gauge.numbers[breach.kind or "", breach.element or "", breach.index or 0]
        bound = self.gauge.bounds(breach.contingency is not None)[limit]
        points = {"overload": 1, "overvoltage": 100, "undervoltage": -100}[breach.kind or ""]
        stated = points * (np.array([breach.value_before, breach.value], float) - bound)
        found = before[limit], after[limit]
        # Far beyond a limit, the programs' own tolerances weigh more.
        return bound == breach.limit and np.allclose(stated, found, rtol=1e-4, atol=_POINTS)


class _Plan:
    """It chooses the trials: all that the answer singles out, and a seeded draw of the others."""

    def __init__(self, grids: Sequence[_Grid], answer: Answer) -> None:
        self._answer, self._random = answer, random.Random(len(answer.applicants))
        self._day_numbers = {grid.horizon.day: grid.number for grid in grids}
        unsolved = set(answer.unsolved)
        self._moments = [at for grid in grids for at in grid.moments() if at not in unsolved]
        self._sites = [site for site in answer.sites if site.tightest]
        self._drawn: set[str] = set()

    def _draw(self, kind: str, count: int) -> Sequence[int]:
        if count <= _MOST_DRAWN:
            return range(count)
        self._drawn.add(kind)
        return self._random.sample(range(count), _MOST_DRAWN)

    def alone(self) -> Iterator[_Trial]:
        sites, moments = self._sites, self._moments
        for site in sites:
            assert site.tightest is not None
            yield _Trial("safe_alone", site.tightest, _at(site, site.tightest, site.safe_mw))
            if site.unsafe_mw is not None:
                mw = min(site.unsafe_mw, site.safe_mw * (1 + _TIGHT_SHARE) + _TIGHT_MW)
                yield _Trial("tight", site.tightest, _at(site, site.tightest, mw), is_safe=False)
        for number in self._draw("alone", len(sites) * len(moments)):
            site, moment = sites[number % len(sites)], moments[number // len(sites)]
            if not isinstance(site.safe_by_period[moment.day][moment.period - 1], str):
                yield _Trial("safe_alone", moment, _at(site, moment, site.safe_mw))
        breaches = [(site, breach) for site in sites for _, breach in site.breaches]
        for number in self._draw("breaches", len(breaches)):
            site, breach = breaches[number]
            moment = self._moment_of(breach)
            yield _Trial("breaches", moment, _at(site, moment, breach.at_mw or 0.0), breach=breach)

    def together(self) -> Iterator[_Trial]:
        moments = {moment for moment in self._moments if moment.contingency is None}
        moments.update(self._moment_of(breach) for breach in self._answer.joint_limits)
        faulted = [moment for moment in self._moments if moment.contingency is not None]
        moments.update(faulted[number] for number in self._draw("together", len(faulted)))
        for direction in _SIGN:
            joint, alone = self._totals(direction, True), self._totals(direction, False)
            for moment in sorted(moments, key=_order):
                if joint[moment.day]:
                    yield _Trial("safe_together", moment, joint[moment.day])
            for breach in self._answer.joint_limits:
                if breach.direction == direction:
                    moment = self._moment_of(breach)
                    yield _Trial("breaches", moment, alone[moment.day], breach=breach)

    def _totals(self, direction: str, is_joint: bool) -> list[dict[int, float]]:
        """Add up the published limits of the resources, by day and bus."""
        totals: list[dict[int, float]] = [defaultdict(float) for _ in self._day_numbers]
        powers_mw = powers_by_site(self._answer.applicants)
        for site in (site for site in self._sites if site.direction == direction):
            limited = site.joint_mw if is_joint else site.alone_mw
            mw = sum(map(limited, powers_mw[site.buses, site.direction]))
            for by_bus, bus in zip(totals, site.buses, strict=True):
                if bus is not None:
                    by_bus[bus] += _SIGN[direction] * mw
        return totals

    def _moment_of(self, breach: Breach) -> Moment:
        assert breach.day is not None
        assert breach.period is not None
        day = self._day_numbers[breach.day]
        return Moment(day=day, period=breach.period, contingency=breach.contingency)

    def scope(self) -> tuple[list[str], list[str]]:
        """Return the sentences that say what was proven, and what was not."""
        proven = [
            "Each safe power is safe where its bus has least room, and within 1 % of the largest.",
            "The joint limits are safe together in every judged period of the intact grid.",
        ]
        not_proven = [
            "Joint limits were tried with all resources moving one way, and not for every subset."
        ]
        for kind, claim in (
            ("alone", "each safe power in the other periods and contingencies"),
            ("together", "the joint limits after the contingencies"),
            ("breaches", "the values of the limits that resources break alone"),
        ):
            if kind in self._drawn:
                not_proven.append(f"For {claim}, a sample of {_MOST_DRAWN} cases was run.")
            else:
                proven.append(f"For {claim}, every case was run.")
        return proven, not_proven


def _at(site: SiteAnswer, moment: Moment, mw: float) -> dict[int, float]:
    bus = site.buses[moment.day]
    assert bus is not None
    return {bus: _SIGN[site.direction] * mw}


def _unjudged_faults(grids: Sequence[_Grid], answer: Answer) -> Iterator[str]:
    """A period may be left out only if it has no flow, or if the site's bus is dead in it."""
    for moment in answer.unsolved[:_MOST_DRAWN]:
        if grids[moment.day].excess(moment, {}) is not None:
            yield f"pandapower has a flow {grids[moment.day].describe(moment)}"
    dead: dict[tuple[int, int], set[int | None]] = defaultdict(set)
    for site in answer.sites:
        for day, by_period in enumerate(site.safe_by_period):
            for period, known in enumerate(by_period, start=1):
                if known == "unsupplied":
                    dead[day, period].add(site.buses[day])
    for (day, period), buses in dead.items():
        grid, moment = grids[day], Moment(day=day, period=period)
        if (excess := grid.excess(moment, {})) is None:
            continue
        for bus in buses:
            if np.isfinite(excess[grid.gauge.numbers["undervoltage", "bus", bus or 0]]):
                yield f"bus {bus} is supplied {grid.describe(moment)}"
