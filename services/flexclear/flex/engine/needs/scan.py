"""A case in, its verified needs out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.need_scans import (
    Constraint,
    Gap,
    LostSupply,
    NeedScanResult,
    Unsolved,
    WorstStates,
)
from flexclear.contracts.verification import UNVERIFIED, passed
from flexclear.core.errors import InputError, quote
from flexclear.core.grid.contingencies import Contingency
from flexclear.core.grid.switching import switched
from flexclear.core.powerflow.circuit import CircuitBuilder
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.needs import costs
from flexclear.flex.engine.needs.case import NeedCase, growth_warnings
from flexclear.flex.engine.needs.constraints import Describer
from flexclear.flex.engine.needs.flows import YearFlows
from flexclear.flex.engine.needs.limits import TOLERANCE, LimitName, YearLimits
from flexclear.flex.engine.needs.needs import Need, NeedFinder
from flexclear.flex.engine.needs.record import NeedSeries, Record
from flexclear.flex.engine.needs.screening import Breaches, Screening
from flexclear.flex.engine.needs.seasons import Seasons
from flexclear.flex.engine.needs.supply import lost_supply
from flexclear.flex.engine.needs.windows import Span
from flexclear.flex.engine.needs.worst_states import worst_states
from flexclear.flex.engine.verifier.need_scan import verify_needs

MAX_CONTINGENCIES, MAX_CONSTRAINTS, MAX_HELPING_PLACES = 2000, 5000, 1_000_000
_READ, _SCANNED = 0.2, 0.9
"""These shares of the progress are reached once the files are read, and once all is scanned."""


@dataclass(frozen=True)
class Findings:
    result: NeedScanResult
    worst_states: WorstStates
    record: Record


def while_reading(progress: Progress) -> Progress:
    """Fit the reader's progress into that of the whole scan."""
    return lambda stage, done, _=None: progress(stage, _READ * done)


def find_needs(case: NeedCase, progress: Progress = silent) -> tuple[NeedScanResult, WorstStates]:
    """Scan the case, or raise an `EngineError` if pandapower does not bear the findings out."""
    found = scan(case, progress)
    verification = verify_needs(
        case,
        found.result,
        found.worst_states,
        found.record,
        lambda share: progress("verifying", _SCANNED + (1 - _SCANNED) * share),
    )
    result = found.result.model_copy(update={"verification": passed(verification)})
    return result, found.worst_states


def scan(case: NeedCase, progress: Progress = silent) -> Findings:
    """Return findings that are not verified yet."""
    if len(case.contingencies) > MAX_CONTINGENCIES:
        raise InputError(
            f"a scan may have {MAX_CONTINGENCIES:,} contingencies, and this has "
            f"{len(case.contingencies):,}: name those that matter in place of single_outages"
        )
    year = _Scan(case, progress)
    for number, contingency in enumerate([None, *case.contingencies]):
        try:
            year.add(number, contingency)
        except InputError as error:
            cause = f"with the contingency {quote(contingency.name)}, " if contingency else ""
            raise InputError(f"{cause}{error}") from None
    result = year.result()
    return Findings(result, worst_states(case, result.constraints), year.record)


class _Scan:
    """This collects the findings, first of the intact grid and then of each contingency."""

    def __init__(self, case: NeedCase, progress: Progress) -> None:
        self._case, self._timeline, self._progress = case, case.year.timeline, progress
        progress("power flows", _READ)
        self._seasons, self._describer = Seasons(case), Describer(case)
        self._builder = CircuitBuilder(self._seasons.grid)
        self._intact = self._builder.circuit(())
        self.record, self._reported = Record(), _READ
        self._constraints: list[Constraint] = []
        self._of_intact_grid: dict[LimitName, list[str]] = defaultdict(list)
        self._spans: dict[str, Span] = {}
        self._lost: list[LostSupply] = []
        self._is_congested, self._helping_places = np.zeros(case.year.values.count, bool), 0

    def add(self, number: int, contingency: Contingency | None) -> None:
        case, builder, grid, circuit = self._case, self._builder, self._seasons.grid, self._intact
        name, flags = (contingency.name, contingency.switch_position) if contingency else (None, ())
        if not builder.is_outage(flags):
            grid, circuit = switched(grid, flags), builder.circuit(flags)
        elif flags:
            circuit = circuit.without(builder.branch_rows(flags))
        flows = YearFlows(case, grid, circuit)
        stated = case.limits_after_a_fault if contingency else case.limits
        limits = YearLimits(self._seasons, circuit, stated, contingency is not None)
        if contingency is None:
            self._was_supplied = flows.is_supplied
        was_on = self._was_supplied if contingency else None
        self._lost += lost_supply(case, name, flows.is_supplied, was_on)
        screening = Screening(
            flows, limits, case.year.values.count, lambda share: self._report(number + share / 2)
        )
        if screening.unsolved:
            self.record.unsolved[name] = screening.unsolved
        finder, done = NeedFinder(flows, limits, self._timeline), 0
        for group in screening.breaches():
            news = [broken for broken in group if not self._is_known(broken, limits)]
            self._refuse_if_large(len(news))
            for needs in flows.each(finder.needs, news):
                for need in needs:
                    constraint = self._describer.constraint(need, limits, circuit, name)
                    self._keep(constraint, need)
                done += 1
                self._report(number + (1 + done / screening.leading_count) / 2)

    def result(self) -> NeedScanResult:
        case, timeline = self._case, self._timeline
        constraints = costs.with_costs(case, self._constraints, self.record, self._spans)
        unsolved = [
            Unsolved(
                contingency=name,
                hours=round(len(periods) * timeline.period_hours, 4),
                first_start=timeline.start_of(periods[0]),
            )
            for name, periods in self.record.unsolved.items()
        ]
        return NeedScanResult(
            timezone=timeline.timezone,
            period_minutes=timeline.period_minutes,
            first_day=timeline.day_of(0),
            last_day=timeline.day_of(len(timeline.starts) - 1),
            periods=len(timeline.starts),
            skipped_periods=timeline.skipped_periods,
            years_of_data=costs.years_of_data(timeline),
            contingencies=len(case.contingencies),
            assumptions=case.assumptions,
            limits=case.limits,
            congested_hours=round(float(self._is_congested.sum()) * timeline.period_hours, 4),
            constraints=sorted(
                constraints, key=lambda constraint: (-constraint.mwh, constraint.id)
            ),
            gaps=[Gap(**vars(skipped)) for skipped in timeline.skipped],
            unsolved=unsolved,
            lost_supply=self._lost,
            warnings=[*case.warnings, *case.year.warnings, *self._warnings()],
            verification=UNVERIFIED,
        )

    def _keep(self, constraint: Constraint, need: Need) -> None:
        self._constraints.append(constraint)
        self.record.add(constraint.id, NeedSeries(need.periods, need.excess, need.mw))
        self._is_congested[need.periods] = True
        for stated, window in zip(constraint.windows, need.windows, strict=True):
            self._spans[stated.id] = window.span
        if constraint.contingency is None:
            name = LimitName(constraint.kind, constraint.element, constraint.index)
            self._of_intact_grid[name].append(constraint.id)
        self._helping_places += len(constraint.buses) + len(constraint.connections)
        self._refuse_if_large(0)

    def _is_known(self, broken: Breaches, limits: YearLimits) -> bool:
        """Say whether the intact grid breaks this limit as much, in every one of these periods."""
        if not (names := self._of_intact_grid.get(limits.name(broken.limit))):
            return False
        intact = np.full(len(self._is_congested), -np.inf)
        for series in map(self.record.series, names):
            intact[series.periods] = series.excess
        return bool((broken.excess <= intact[broken.periods] + TOLERANCE).all())

    def _refuse_if_large(self, coming: int) -> None:
        if len(self._constraints) + coming > MAX_CONSTRAINTS:
            raise InputError(
                f"there are more than {MAX_CONSTRAINTS:,} constraints: check the units and the "
                "limits, or scan less growth or fewer contingencies"
            )
        if self._helping_places > MAX_HELPING_PLACES:
            raise InputError(
                f"the constraints would list more than {MAX_HELPING_PLACES:,} places that help: "
                "raise min_effectiveness, or scan fewer contingencies"
            )

    def _report(self, circuits_done: float) -> None:
        """Report at least every half percent, and for each contingency, so that a job can stop."""
        done = _READ + (_SCANNED - _READ) * circuits_done / (1 + len(self._case.contingencies))
        if done >= self._reported + 0.005 or circuits_done % 1 == 0:
            self._reported = done
            self._progress("power flows", done)

    def _warnings(self) -> Iterator[str]:
        yield from growth_warnings(self._case)
        days = len(costs.dates_of_data(self._timeline))
        if days < costs.YEAR_DAYS - costs.SLACK_DAYS:
            yield f"The table covers {days} of 365 days. Costs take its need as a whole year's."
        if self.record.unsolved:
            yield (
                "In some periods the power flow has no solution, as when the voltage collapses or "
                "a tap hunts. Their need is not counted or costed, and may be the largest."
            )
        if count := sum(bool(constraint.unrelieved_hours) for constraint in self._constraints):
            yield (
                f"For {count:,} of the constraints there are hours in which no active power at the "
                "best bus removes the violation. Their MW and MWh leave these hours out."
            )
