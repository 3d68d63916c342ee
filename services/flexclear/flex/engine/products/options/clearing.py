"""Reserving options on top of the firm awards, and measuring the risk that is then left."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from flexclear.contracts.common import SolverReport
from flexclear.contracts.flex.clearing import (
    Block,
    ClearingOptions,
    Cover,
    Outcome,
    PeriodCover,
    Reason,
    Rejection,
    RemainingRisk,
    Reservation,
    StressTest,
)
from flexclear.contracts.flex.security import Standby
from flexclear.core.arrays import Complexes
from flexclear.core.money import payment
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import Duties
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.network.scenarios import ScenarioFlows
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.options.exposure import Exposure
from flexclear.flex.engine.products.options.payback_room import PaybackRoom, TightWindows
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.engine.products.options.sizing import Sizing, Test
from flexclear.flex.engine.products.options.standby import StandbyStates
from flexclear.flex.engine.products.resources.allowance import Allowance, usable_held_options
from flexclear.flex.engine.products.resources.rules import in_full, rules_of

_LEAST_SECONDS = 5.0
"""A search gets so long even when the clearing's time is up."""


class Clearing(ProductClearing):
    def offers(self) -> list[Offers]:
        """Options take no part in the firm purchase. Each period's have a search to themselves."""
        return []

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        case, network, duties = self.case, purchase.network, purchase.duties
        if case.uncertainty is None and not duties.standby:
            return outcome
        added, left = purchase.optimum.added(network), self._left_of_offers(outcome, duties)
        budget = case.spending.budget
        budget = None if budget is None else max(budget - float(outcome.cost), 0.0)
        offered = [*filter(None, left.values())]
        by_period = self._size_all_periods(
            offered, self._allowance(outcome), purchase, added, budget
        )
        sizings = [by_period[period] for period in sorted(by_period)]
        reservations = [_reservation(block) for sizing in sizings for block in sizing.reserved]
        reasons: dict[str, Reason] = dict.fromkeys(left, "no_payback_room")
        # A sizing gives its own reason to each option that the limits of its resource let in.
        reasons |= {block.id: "run_limits" for block in offered}
        for sizing in sizings:
            reasons |= sizing.reasons
        standby = [plan for sizing in sizings for plan in _standby(sizing)]
        cover = self._cover(outcome, purchase, by_period, added)
        falls_short = not all(plan.safe for plan in standby) or any(
            period.safe_share < round(case.safe_share, 9)
            for period in (cover.options if cover else ())
        )
        awards = {
            "status": "partial" if falls_short else outcome.status,
            "cost": outcome.cost + sum(reservation.fee for reservation in reservations),
            "reservations": reservations,
            "cover": cover,
            "standby": standby,
            "rejections": _rejections(outcome, reservations, reasons),
            "solver": _with_searches(outcome.solver, sizings),
        }
        return outcome.model_copy(update=awards)

    @cached_property
    def _flows(self) -> ScenarioFlows | None:
        given = self.case.uncertainty
        return ScenarioFlows(self.network, given.scenarios, given.sites) if given else None

    @cached_property
    def _held(self) -> list[Block]:
        return usable_held_options(self.case)

    def _allowance(self, outcome: Outcome) -> Allowance:
        """Return what the held options and the firm awards leave of each resource."""
        case, blocks = self.case, {block.id: block for block in self.case.blocks}
        rules = rules_of(case, in_full(case.blocks), self._held)
        allowance = Allowance(rules, case.horizon.period_hours)
        allowance.take((blocks[award.block], award.mw) for award in outcome.activations)
        return allowance

    def _cover(
        self, outcome: Outcome, purchase: Appraisal, by_period: dict[int, Sizing], added: Complexes
    ) -> Cover | None:
        if (uncertainty := self.case.uncertainty) is None or (sized_on := self._flows) is None:
            return None
        self.progress("measuring the risk", 0.65)
        fresh = uncertainty.fresh
        flows = ScenarioFlows(self.network, fresh, uncertainty.sites) if fresh else sized_on
        unsupplied = {found.period for found in outcome.congestions if found.kind == "unsupplied"}

        def risk(state: OperatingState) -> RemainingRisk:
            if state.period in unsupplied:
                return RemainingRisk(period=state.period, before=1, after_firm=1, remaining=1)
            return self._risk(flows, state, added[state.period], by_period.get(state.period))

        sizings = [by_period[period] for period in sorted(by_period) if by_period[period].exposure]
        return Cover(
            options=[self._summary(sizing) for sizing in sizings],
            stress_tests=[test for sizing in sizings for test in _stress_tests(sizing)],
            risks=list(on_all_cores(risk, self.network.coming)),
            fresh=fresh is not None,
            asked_share=round(self.case.safe_share, 9),
            firm_tests=_firm_tests(purchase),
        )

    def _left_of_offers(self, outcome: Outcome, duties: Duties) -> dict[str, Block | None]:
        """Return what the firm awards leave of each option on offer, if any of it is usable."""
        sold_mw = {activation.block: activation.mw for activation in outcome.activations}
        paid_back: dict[str, dict[int, float]] = defaultdict(dict)
        for payback in outcome.paybacks:
            paid_back[payback.block][payback.period] = payback.mw
        count = self.network.period_count
        return {
            block.id: remainder(block, sold_mw.get(block.id, 0.0), paid_back[block.id], count)
            for block in self.case.blocks
            if block.reservation_fee is not None and block.period in duties.standby
        }

    def _size_all_periods(
        self,
        offered: Sequence[Block],
        allowance: Allowance,
        purchase: Appraisal,
        added: Complexes,
        budget: float | None,
    ) -> dict[int, Sizing]:
        """Size one period after the other. Each claims its resources and room for its payback."""
        case, coming = self.case, self.network.coming_periods
        periods = [period for period in coming if period in purchase.duties.standby]
        room, sizings = PaybackRoom(self.network, added), dict[int, Sizing]()
        other_periods = {*coming} - {*periods} if periods else set()
        held_elsewhere = [block for block in self._held if block.period in other_periods]
        room.claim(held_elsewhere, congested=np.zeros(0, np.intp))

        def turn(period: int) -> tuple[bool, float]:
            """Held options claim room for payback first, and those with narrow windows next."""
            widths = [len(window) for bid in _in(period, offered) if (window := room.window(bid))]
            return not _in(period, self._held), min(widths, default=np.inf)

        def with_share_of_time() -> ClearingOptions:
            seconds = (self.deadline - time.monotonic()) / (len(periods) - len(sizings))
            limit = {"time_limit_seconds": max(seconds, _LEAST_SECONDS)}
            return case.options.model_copy(update=limit)

        for period in sorted(periods, key=turn):
            self.progress("reserving options", 0.5 + 0.15 * len(sizings) / len(periods))
            bids, held = allowance.reservable(_in(period, offered)), _in(period, self._held)
            exposure, standby = None, StandbyStates.of(purchase, period, added[period])
            if self._flows and period in purchase.duties.options:
                exposure = Exposure(self._flows, self.network.scheduled[period].plus(added[period]))
            tight = (
                room.tight_windows(bids + held)
                if exposure or standby.states
                else TightWindows(set(), {})
            )
            sizing = Sizing(period, case, exposure, standby, bids, held, tight, budget)
            sizing.run(with_share_of_time)
            budget = None if budget is None else max(budget - sizing.outlay, 0.0)
            sizings[period] = sizing
            allowance.take((block, block.quantity_mw) for block in sizing.reserved)
            if len(sizings) < len(periods):
                room.claim([*held, *sizing.reserved], sizing.limits)
        return sizings

    def _risk(
        self, flows: ScenarioFlows, state: OperatingState, added: Complexes, sizing: Sizing | None
    ) -> RemainingRisk:
        before = Exposure(flows, state)
        after = Exposure(flows, state.plus(added)) if added.any() else before
        options = _in(state.period, self._held) + (sizing.reserved if sizing else [])
        is_unsafe = after.unsafe(options, tried=list(sizing.dispatches.values()) if sizing else [])
        return RemainingRisk(
            period=state.period,
            before=round(before.probability(before.is_congested), 9),
            after_firm=round(after.probability(after.is_congested), 9),
            remaining=round(after.probability(is_unsafe), 9),
        )

    def _summary(self, sizing: Sizing) -> PeriodCover:
        probability, hours = round(sizing.probability, 9), self.case.horizon.period_hours
        expected_costs = (
            probability * block.quantity_mw * hours * block.option_price_per_mwh
            + (block.reservation_fee or 0.0)
            for block in sizing.reserved
        )
        return PeriodCover(
            period=sizing.period,
            probability=probability,
            safe_share=round(sizing.safe_share, 9),
            expected_cost=round(sum(expected_costs), 6),
        )


def _in(period: int, blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if block.period == period]


def _stress_tests(sizing: Sizing) -> list[StressTest]:
    return [
        StressTest(
            period=sizing.period,
            scenario=test.scenario + 1,
            dispatch=dispatch,
            safe=test in sizing.passed,
        )
        for test, dispatch in sizing.dispatches.items()
        if test.scenario is not None
    ]


def _firm_tests(purchase: Appraisal) -> list[StressTest]:
    tests = [
        StressTest(
            period=state.period,
            scenario=state.scenario + 1,
            dispatch={},
            safe=flow is not None and not len(flow.broken),
        )
        for state, flow in purchase.after.items()
        if state.scenario is not None
    ]
    return sorted(tests, key=lambda test: (test.period, test.scenario))


def _standby(sizing: Sizing) -> Iterator[Standby]:
    for name in sizing.standby.states:
        test = Test(None, name)
        is_own = test in sizing.passed or name not in sizing.mended
        yield Standby(
            period=sizing.period,
            contingency=name,
            dispatch=sizing.dispatches.get(test, {}) if is_own else sizing.mended[name],
            safe=test in sizing.passed or name in sizing.mended,
            sized_for=test in sizing.dispatches,
        )


def _reservation(block: Block) -> Reservation:
    return Reservation(
        block=block.id,
        **{term: getattr(block, term) for term in ("aggregator", "bus", "period", "direction")},
        mw=block.quantity_mw,
        activation_price_per_mwh=block.option_price_per_mwh,
        fee=payment(1, 1, block.reservation_fee or 0.0),
    )


def _rejections(
    outcome: Outcome, reservations: Sequence[Reservation], reasons: dict[str, Reason]
) -> list[Rejection]:
    """Strike the reserved blocks off. One that only counted as an option gets that reason."""
    reserved = {reservation.block for reservation in reservations}
    return [
        Rejection(block=rejection.block, reason=reasons[rejection.block])
        if rejection.block in reasons
        and (
            rejection.reason == "not_called_for"
            or (rejection.reason == "no_effect" and reasons[rejection.block] != "no_payback_room")
        )
        else rejection
        for rejection in outcome.rejections
        if rejection.block not in reserved
    ]


def _with_searches(report: SolverReport, sizings: Sequence[Sizing]) -> SolverReport:
    """Count the options' searches into the solver's report."""
    searches = [search for sizing in sizings for search in sizing.searches]
    is_cut_short = any(sizing.is_cut_short for sizing in sizings)
    converged = report.converged and all(search.converged for search in searches)
    totals = {
        "gap": 1.0 if is_cut_short else max([report.gap, *(search.gap for search in searches)]),
        "rounds": report.rounds + sum(search.rounds for search in searches),
        "converged": converged and not is_cut_short,
    }
    return report.model_copy(update=totals)
