"""Reserving options on top of the firm awards, and measuring the risk that is then left."""

import time
from collections import defaultdict
from collections.abc import Sequence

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
from flexclear.core.arrays import Complexes
from flexclear.core.money import payment
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.network.scenarios import ScenarioFlows
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.options.exposure import Exposure
from flexclear.flex.engine.products.options.payback_room import PaybackRoom
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.engine.products.options.sizing import Sizing

_LEAST_SECONDS = 5.0
"""A search gets so long even when the clearing's time is up."""


class Clearing(ProductClearing):
    def offers(self) -> list[Offers]:
        """Options take no part in the firm purchase. Each period's have a search to themselves."""
        return []

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        network, uncertainty = self.network, self.case.uncertainty
        if uncertainty is None:
            return outcome
        added = np.zeros((network.period_count + 1, network.node_count), complex)
        for state, flow in purchase.optimum.flows.items():
            added[state.period] = flow.added
        left = self._left_of_offers(outcome)
        flows = ScenarioFlows(network, uncertainty.scenarios, uncertainty.sites)
        by_period = self._size_all_periods([*filter(None, left.values())], flows, added)
        self.progress("measuring the risk", 0.65)
        if uncertainty.fresh:
            flows = ScenarioFlows(network, uncertainty.fresh, uncertainty.sites)
        unsupplied = {found.period for found in outcome.congestions if found.kind == "unsupplied"}

        def risk(state: OperatingState) -> RemainingRisk:
            if state.period in unsupplied:
                return RemainingRisk(period=state.period, before=1, after_firm=1, remaining=1)
            return self._risk(flows, state, added[state.period], by_period.get(state.period))

        sizings = [by_period[period] for period in sorted(by_period)]
        cover = Cover(
            options=[self._summary(sizing) for sizing in sizings],
            stress_tests=[test for sizing in sizings for test in _stress_tests(sizing)],
            risks=list(on_all_cores(risk, network.coming)),
            fresh=uncertainty.fresh is not None,
        )
        reservations = [_reservation(block) for sizing in sizings for block in sizing.reserved]
        reasons: dict[str, Reason] = dict.fromkeys(left, "no_payback_room")
        for sizing in sizings:
            reasons |= sizing.reasons
        wanted_share = round(self.case.safe_share, 9)
        falls_short = any(period.safe_share < wanted_share for period in cover.options)
        awards = {
            "status": "partial" if falls_short else outcome.status,
            "cost": outcome.cost + sum(reservation.fee for reservation in reservations),
            "reservations": reservations,
            "cover": cover,
            "rejections": _rejections(outcome, reservations, reasons),
            "solver": _with_searches(outcome.solver, sizings),
        }
        return outcome.model_copy(update=awards)

    def _left_of_offers(self, outcome: Outcome) -> dict[str, Block | None]:
        """Return what the firm awards leave of each option on offer, if any of it is usable."""
        sold_mw = {activation.block: activation.mw for activation in outcome.activations}
        paid_back: dict[str, dict[int, float]] = defaultdict(dict)
        for payback in outcome.paybacks:
            paid_back[payback.block][payback.period] = payback.mw
        count = self.network.period_count
        return {
            block.id: remainder(block, sold_mw.get(block.id, 0.0), paid_back[block.id], count)
            for block in self.case.blocks
            if block.reservation_fee is not None and block.period in self.case.option_periods
        }

    def _size_all_periods(
        self, offered: Sequence[Block], flows: ScenarioFlows, added: Complexes
    ) -> dict[int, Sizing]:
        """Size one period after the other. Each claims the room for its payback before the next."""
        case, coming = self.case, self.network.coming_periods
        periods = [period for period in coming if period in case.option_periods]
        room, sizings = PaybackRoom(self.network, added), dict[int, Sizing]()
        other_periods = {*coming} - {*periods} if periods else set()
        held_elsewhere = [block for block in case.held_options if block.period in other_periods]
        room.claim(held_elsewhere, congested=np.zeros(0, np.intp))

        def turn(period: int) -> tuple[bool, float]:
            """Held options claim room for payback first, and those with narrow windows next."""
            widths = [len(window) for bid in _in(period, offered) if (window := room.window(bid))]
            return not _in(period, case.held_options), min(widths, default=np.inf)

        def with_share_of_time() -> ClearingOptions:
            seconds = (self.deadline - time.monotonic()) / (len(periods) - len(sizings))
            limit = {"time_limit_seconds": max(seconds, _LEAST_SECONDS)}
            return case.options.model_copy(update=limit)

        for period in sorted(periods, key=turn):
            self.progress("reserving options", 0.5 + 0.15 * len(sizings) / len(periods))
            bids, held = _in(period, offered), _in(period, case.held_options)
            exposure = Exposure(flows, self.network.scheduled[period].plus(added[period]))
            sizing = Sizing(exposure, bids, held, room.tight_windows(bids + held))
            sizing.run(case.safe_share, with_share_of_time)
            sizings[period] = sizing
            if len(sizings) < len(periods):
                room.claim([*held, *sizing.reserved], sizing.limits)
        return sizings

    def _risk(
        self, flows: ScenarioFlows, state: OperatingState, added: Complexes, sizing: Sizing | None
    ) -> RemainingRisk:
        before = Exposure(flows, state)
        after = Exposure(flows, state.plus(added)) if added.any() else before
        options = _in(state.period, self.case.held_options) + (sizing.reserved if sizing else [])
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
            period=sizing.exposure.state.period,
            probability=probability,
            safe_share=round(sizing.safe_share, 9),
            expected_cost=round(sum(expected_costs), 6),
        )


def _in(period: int, blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if block.period == period]


def _stress_tests(sizing: Sizing) -> list[StressTest]:
    period, passed = sizing.exposure.state.period, sizing.passed
    return [
        StressTest(period=period, scenario=scenario + 1, dispatch=dispatch, safe=scenario in passed)
        for scenario, dispatch in sizing.dispatches.items()
    ]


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
    """Strike the reserved blocks off. One that was asked for only as an option gets its reason."""
    reserved = {reservation.block for reservation in reservations}
    return [
        Rejection(block=rejection.block, reason=reasons[rejection.block])
        if rejection.reason == "not_called_for" and rejection.block in reasons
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
