"""The offers from which an agent chooses, and what they earn it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from flexclear.contracts.iso.clearing import FullResult
from flexclear.contracts.iso.offers import RESERVE_PRICES, PeriodPrices, Step, Unit
from flexclear.contracts.iso.tariffs import Strategy
from flexclear.core.arrays import Floats
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.pricing.costs import unit_costs
from flexclear.iso.engine.pricing.payments import real_time_positions
from flexclear.iso.engine.tariffs.self_schedule import SelfSchedule

Quantities = tuple[tuple[float, float, float], ...]
"""Each unit has its most output, up reserve and down reserve here."""


@dataclass(frozen=True)
class Move:
    markup: float
    reserve_markup: float
    quantities: Quantities

    @staticmethod
    def at_cost(units: Sequence[Unit]) -> "Move":
        return Move(0.0, 0.0, _shares(units, 1.0, 1.0))

    def offers(self, units: Sequence[Unit]) -> list[Unit]:
        return [
            self._offer(unit, *quantities)
            for unit, quantities in zip(units, self.quantities, strict=True)
        ]

    def _offer(self, unit: Unit, *quantities: float) -> Unit:
        by_period = [
            prices
            for period, costs in unit.repriced().items()
            for prices in _in_period(period, self._marked_up(costs, *quantities))
        ]
        return self._marked_up(unit, *quantities).model_copy(update={"period_prices": by_period})

    def _marked_up(self, unit: Unit, most: float, up: float, down: float) -> Unit:
        steps = []
        for step in unit.steps:
            price = step.price_per_mwh + self.markup * max(step.price_per_mwh, 0)
            steps.append(Step.model_construct(max_mw=min(step.max_mw, most), price_per_mwh=price))
            if step.max_mw >= most:
                break
        terms = {
            "steps": steps,
            "quadratic_per_mw2h": (1 + self.markup) * unit.quadratic_per_mw2h,
            "reserve_up_mw": up,
            "reserve_down_mw": down,
            "reserve_up_price_per_mwh": (1 + self.reserve_markup) * unit.reserve_up_price_per_mwh,
            "reserve_down_price_per_mwh": (1 + self.reserve_markup)
            * unit.reserve_down_price_per_mwh,
            "deploy_up_price_per_mwh": unit.deploy_prices[0],
            "deploy_down_price_per_mwh": unit.deploy_prices[1],
        }
        return unit.model_copy(update=terms)


def moves(
    units: Sequence[Unit], plan: SelfSchedule, strategy: Strategy, case: CommitmentCase
) -> list[Move]:
    """Pair each mark-up with each listed quantity, and with that of the self-schedule.

    The moves nearest to the true costs come first, and so win ties.
    """
    buys_reserve = case.scenarios or np.any(case.reserve_up_mw) or np.any(case.reserve_down_mw)
    sells = buys_reserve and any(unit.reserve_up_mw or unit.reserve_down_mw for unit in units)
    shares = product(strategy.quantity_shares, strategy.reserve_shares if sells else [1.0])
    quantities = [_shares(units, *pair) for pair in sorted(shares, reverse=True)]
    peaks = (
        mw.max(axis=1).round(3).tolist()
        for mw in (plan.mw + plan.reserve_up_mw, plan.reserve_up_mw, plan.reserve_down_mw)
    )
    planned = tuple(
        (
            min(max(most, unit.min_mw), unit.max_mw),
            min(up, unit.reserve_up_mw) if sells else unit.reserve_up_mw,
            min(down, unit.reserve_down_mw) if sells else unit.reserve_down_mw,
        )
        for unit, most, up, down in zip(units, *peaks, strict=True)
    )
    markups = sorted(strategy.markups), sorted(strategy.reserve_markups) if sells else [0.0]
    return list(dict.fromkeys(Move(*terms) for terms in product(*markups, [*quantities, planned])))


def unit_profits(true: CommitmentCase, result: FullResult) -> Floats:
    """Return each unit's payments less its true costs. Deployment is offered at cost."""
    count = len(true.units)
    paid = np.array(
        [payment.energy + payment.reserve + payment.uplift for payment in result.payments[:count]],
        float,
    )
    for stage in result.scenarios:
        positions = list(real_time_positions(true, result, stage, true.periods))[:count]
        later = (position.payment(true.hours) for position in positions)
        margins = [payment.energy + payment.uplift - payment.offered_cost for payment in later]
        paid += stage.probability * np.array(margins, float)
    return np.asarray(paid - np.sum(unit_costs(true, result), axis=(0, 2)))


def _in_period(period: int, offer: Unit) -> Iterator[PeriodPrices]:
    for at, step in enumerate(offer.steps):
        others = {name: getattr(offer, name) for name in RESERVE_PRICES if at == 0}
        yield PeriodPrices.model_construct(period=period, to_period=period, **dict(step), **others)


def _shares(units: Sequence[Unit], energy: float, reserve: float) -> Quantities:
    return tuple(
        (
            unit.max_mw - (1 - energy) * (unit.max_mw - unit.min_mw),
            reserve * unit.reserve_up_mw,
            reserve * unit.reserve_down_mw,
        )
        for unit in units
    )
