"""Whether the scenarios are balanced by the cheapest means, with the right amount of reserve."""

from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer
from flexclear.coupling.engine.verifier.transport import Borders, lower_downstream, raise_upstream

_TOLERANCE_PER_MWH = 1e-3
"""This holds for an expected gain, so an unlikely scenario is held to less."""


def balancing_faults(answer: Answer, borders: Borders) -> Iterator[str]:
    terms, scenarios = answer.terms, answer.result.scenarios
    regulation = np.array([scenario.regulation_mw for scenario in scenarios])
    reserve_worth = np.zeros(terms.periods)
    expected_saved, expected_spent = np.zeros((2, *terms.shape))
    for number, scenario in enumerate(scenarios):
        saved, spent = _marginal_values(answer, borders, number)
        expected_saved += scenario.probability * saved
        expected_spent += scenario.probability * spent
        is_dear = scenario.probability * (saved - spent) > _TOLERANCE_PER_MWH
        yield from answer.in_zones(is_dear, f"scenario {number + 1} could be balanced for less")
        mw, zone = regulation[number], terms.slack_zone
        more_up = saved[zone] - np.where(mw > -TOLERANCE_MW, terms.up_price, terms.down_price)
        more_down = np.where(mw < TOLERANCE_MW, terms.down_price, terms.up_price) - spent[zone]
        reserve_worth += scenario.probability * np.maximum(more_up, more_down).clip(0)
    is_scarce = reserve_worth > terms.reserve_fee + _TOLERANCE_PER_MWH
    has_room = answer.reserve < terms.max_reserve_mw - TOLERANCE_MW
    for period in np.flatnonzero(is_scarce & has_room):
        yield f"period {period + 1}: more reserve would save more than it costs"
    is_idle = answer.reserve > abs(regulation).max(axis=0) + TOLERANCE_MW
    for period in np.flatnonzero(is_idle & (terms.reserve_fee > 0)):
        yield f"period {period + 1}: reserve is paid for that no scenario uses"
    yield from _schedule_faults(answer, borders, expected_saved, expected_spent)


def _marginal_values(answer: Answer, borders: Borders, number: int) -> tuple[Floats, Floats]:
    """Return by zone and period the most that a further MW saves, and the least that one costs."""
    terms, scenario = answer.terms, answer.result.scenarios[number]
    used, shed = np.array(scenario.renewables_mw), np.array(scenario.shed_mw)
    mw = np.array(scenario.regulation_mw)
    saved, spent = np.full(terms.shape, -np.inf), np.full(terms.shape, np.inf)
    for price, taken_mw, most_mw in (
        (-answer.case.spill_per_mwh, used, terms.available_mw[number]),
        (terms.cap, shed, answer.stated("demand_mw")),
    ):
        np.maximum(saved, price, out=saved, where=taken_mw > TOLERANCE_MW)
        np.minimum(spent, price, out=spent, where=taken_mw < most_mw - TOLERANCE_MW)
    last_price = np.where(mw > TOLERANCE_MW, terms.up_price, terms.down_price)
    next_price = np.where(mw < -TOLERANCE_MW, terms.down_price, terms.up_price)
    zone = terms.slack_zone
    np.maximum(saved[zone], last_price, out=saved[zone], where=mw > TOLERANCE_MW - answer.reserve)
    np.minimum(spent[zone], next_price, out=spent[zone], where=mw < answer.reserve - TOLERANCE_MW)
    ends = borders.open_cells(borders.room_mw([answer.scenario_flows[number]]), TOLERANCE_MW)
    return raise_upstream(saved, *ends), lower_downstream(spent, *ends)


def _schedule_faults(
    answer: Answer, borders: Borders, expected_saved: Floats, expected_spent: Floats
) -> Iterator[str]:
    """A price less the expected price of balancing is the worth of a MW that is only scheduled.

    That worth keeps the order of the links that have room a day ahead. It is not above zero where
    renewables are held back, and not below zero where they are scheduled.
    """
    terms, prices, renewables = answer.terms, answer.prices, answer.stated("renewables_mw")
    is_shed = answer.stated("shed_mw") > TOLERANCE_MW
    is_cheap = prices < terms.cap - _TOLERANCE_PER_MWH
    yield from answer.in_zones(is_shed & is_cheap, "demand is shed below the price cap")
    # A price at the floor or the cap may have been cut off there.
    least = np.where(prices > terms.floor + _TOLERANCE_PER_MWH, prices - expected_spent, -np.inf)
    most = np.where(is_cheap, prices - expected_saved, np.inf)
    np.maximum(least, 0, out=least, where=renewables > TOLERANCE_MW)
    np.minimum(most, 0, out=most, where=renewables < terms.renewables_mw - TOLERANCE_MW)
    ends = borders.open_cells(borders.room_mw([answer.flows]), TOLERANCE_MW)
    is_wrong = raise_upstream(least, *ends) > most + _TOLERANCE_PER_MWH
    yield from answer.in_zones(is_wrong, "the price does not fit what balancing costs there")
