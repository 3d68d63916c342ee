"""Strategic generators, in games that can be played by hand."""

import math

import numpy as np
from pytest import approx  # noqa: PT013

from flexclear.contracts.iso.tariffs import TariffStudy
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.tariffs.comparison import compare
from flexclear.iso.engine.tariffs.self_schedule import self_schedule
from tests.support.commitments import day, reserve, unit


def played(case, optimisations=(), **strategy):
    study = TariffStudy(
        base_tariff_per_mwh=50,
        customers=[{"responsive_share": 0.5, "elasticity": (-0.5 * np.eye(case.periods)).tolist()}],
        strategy={"markups": [0], "quantity_shares": [1]} | strategy,
        optimisations=optimisations,
        options={"gap": 0},
    )
    return compare(case, study).outcomes[0]


def test_a_self_schedule_keeps_to_headroom_and_ramps():
    market = unit("m", 999, 30, **reserve(99, 25))
    prices = clear(case := day([50, 50], market, reserve_up_mw=5))
    ramp = {"initial_on": True, "initial_mw": 40, "ramp_up_mw_per_hour": 50}
    [plant] = day([0], unit("own", 100, 10, **ramp, **reserve(20, 0))).units
    plan = self_schedule([plant], case, prices, math.inf)
    assert (plan.mw.tolist(), plan.reserve_up_mw.tolist()) == ([[70, 80]], [[20, 20]])
    assert plan.profit == approx(150 * 20 + 40 * 25)


def test_a_cheap_generator_marks_up_to_just_below_its_rival():
    case = day([80], unit("cheap", 100, 10), unit("dear", 100, 26))
    outcome = played(case, markups=[0, 1, 1.5, 2], agents=["cheap"])
    [agent] = outcome.game.agents
    assert (outcome.game.status, outcome.game.most_gain) == ("converged", 0)
    assert (agent.markup, agent.profit, agent.price_taker_profit) == (1.5, 80 * 15, 100 * 15)
    assert (agent.offers[0].steps[0].price_per_mwh, outcome.operating_cost) == (25, 2000)


def test_an_owner_withholds_capacity_but_never_so_that_the_market_fails():
    owned = (unit(name, 50, 10, participant="big") for name in "ab")
    game = played(day([90], *owned, unit("dear", 20, 40)), quantity_shares=[1, 0.8, 0.5]).game
    big = game.agents[0]
    assert ([offer.max_mw for offer in big.offers], big.profit) == ([40, 40], 80 * 30)


def test_reserve_is_marked_up_too():
    case = day([10], unit("a", 99, 10, **reserve(50, 4)), reserve_up_mw=20)
    [agent] = played(case, reserve_markups=[0, 2]).game.agents
    assert (agent.reserve_markup, agent.profit) == (2, 20 * 8)


DUOPOLY = day([100], unit("a", 90, 10), unit("b", 90, 11))


def test_rounds_that_run_out_say_what_could_still_be_gained():
    game = played(DUOPOLY, markups=[0, 0.3, 1], max_rounds=1).game
    # Both go to the top, where b sells 10 MW at 22. At cost, it would sell 90 MW at a's 20.
    assert [agent.markup for agent in game.agents] == [1, 1]
    assert (game.status, len(game.rounds), game.most_gain) == ("ran_out", 2, 90 * 9 - 10 * 11)


def test_undercutting_that_never_ends_is_a_cycle():
    # The dearer one undercuts until it does better at the top, and the other then follows it up.
    game = played(day([50, 150], unit("a", 100, 10), unit("b", 100, 11)), markups=[0, 0.3, 1]).game
    assert game.status == "cycled"
    assert game.most_gain == max(agent.could_gain for agent in game.agents) > 0


def test_rates_are_optimised_against_strategic_offers():
    request = {"name": "best", "kind": "real_time", "scope": "uniform", "max_per_mwh": 70}
    outcome = played(
        day([80], unit("a", 100, 10)), [request | {"max_bill_rise": None}], markups=[0, 1]
    )
    assert (outcome.load_mw, outcome.game.agents[0].markup) == ([72], 1)
    assert (outcome.optimum.claimed_cost, outcome.operating_cost) == approx((1440, 1440))


def test_a_study_tells_how_far_its_agents_are():
    told = []
    customers = [{"responsive_share": 0, "elasticity": [[0]]}]
    study = TariffStudy(base_tariff_per_mwh=50, customers=customers, strategy={"max_rounds": 1})
    compare(DUOPOLY, study, lambda stage, done, standing=None: told.append((stage, done)))
    first = [done for stage, done in told if stage == "flat: agents try offers, round 1"]
    assert first == sorted(set(first))
    assert 0 == first[0] < first[-1] < 0.5


def test_a_mark_up_applies_to_each_periods_own_price():
    later = {"period": 2, "to_period": 2, "max_mw": 100, "price_per_mwh": 12}
    cheap = unit("cheap", 100, 10, period_prices=[later])
    outcome = played(day([80, 80], cheap, unit("dear", 100, 26)), markups=[0, 1], agents=["cheap"])
    assert outcome.game.agents[0].profit == approx(80 * 10 + 80 * 12)
