"""Faults that are put into the flex market's optimiser, its grid or its result. None is published.

The first feeder takes 10 MW at bus 3, and the second feeds bus 4.
"""

import random
from dataclasses import replace

import numpy as np
import pytest

from flexclear.contracts.flex.clearing import REASONS, MarginalValue, Rejection
from flexclear.contracts.flex.risk import Strategy
from flexclear.core.errors import EngineError
from flexclear.core.powerflow import circuit, reference_net
from flexclear.flex.engine import clearing
from flexclear.flex.engine.assessment import Study
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.network import scenarios as scenario_flows
from flexclear.flex.engine.products.blocks.offers import BlockOffers
from flexclear.flex.engine.products.options.exposure import Exposure
from flexclear.flex.engine.solution import search
from flexclear.flex.engine.solution.linearisation import Linearisation
from flexclear.flex.engine.verifier import verify
from tests.flex.engine.test_large_grids import STAR, schedule
from tests.flex.engine.test_options import hedged, option
from tests.support.cases import block, case, matpower, profile, scenarios

LOSSY = matpower([1e-9, 5, 5], [(1, 2, 10, 0.02, 0.02), (2, 3, 99, 0.02, 0.02), (1, 4, 10)])


def changed(model, **fields):
    return model.model_copy(update=fields)


def failed(given, result):
    return {check.name for check in verify(given, result).checks if not check.passed}


def lose(monkeypatch, *names):
    """The optimiser drops these blocks, and every profile, on the way to its model."""

    def lossy_book(products, states):
        book = Book(products, states)
        for offers, own_columns in book.columns_of.items():
            columns = np.arange(own_columns.start, own_columns.stop)
            if isinstance(offers, BlockOffers):
                columns = columns[np.isin([pool[0].id for pool in offers.pools], names)]
            book.rule_out(columns)
        return book

    monkeypatch.setattr(search, "Book", lossy_book)


def whole(name, mw, price, **terms):
    return block(name, mw, price, min_quantity_mw=mw, **terms)


DEAR = block("dear", 2, 5000)
LOST_BIDS = {
    "a divisible block": case({19: 11}, [block("lost", 1, 50), DEAR]),
    "a slightly cheaper block": case({19: 11}, [block("lost", 1, 59), block("dear", 1, 60)]),
    "on a grid with losses": case({19: 11}, [block("lost", 3, 50, bus=2), DEAR], LOSSY),
    "a block with payback": case(
        {19: 11, 20: 10}, [block("lost", 1, 50, payback=(1, 20, 22)), DEAR]
    ),
    "a whole block": case({19: 11}, [whole("lost", 1, 50), whole("dear", 1, 5000)]),
    "a whole block that is dearer per MW": case(
        {19: 10.4}, [whole("lost", 0.5, 80), whole("dear", 2, 50)]
    ),
    "two halves": case(
        {19: 11}, [whole("lost", 0.5, 50), whole("lost too", 0.5, 50), whole("dear", 1, 5000)]
    ),
    "a profile": case({19: 11}, [DEAR], profiles=profile("lost", 50, {19: 1, 21: -1})),
    "a negative price": case({19: 11}, [block("lost", 1, -50, period=5), DEAR]),
    "while another hour stays congested": case({8: 12, 19: 11}, [block("lost", 1, 50), DEAR]),
    "on a large grid": case(
        schedule({(19, 0): 3.5}), [block("lost", 1, 50, bus=5), block("dear", 1, 5000, bus=5)], STAR
    ),
}


@pytest.mark.parametrize("given", LOST_BIDS.values(), ids=LOST_BIDS)
def test_an_optimiser_that_loses_the_cheap_bid_publishes_nothing(given, monkeypatch):
    lose(monkeypatch, "lost", "lost too")
    with pytest.raises(EngineError, match=r"single_change: .*more of lost.* and save"):
        clearing.clear(given)


@pytest.mark.parametrize(
    "given",
    [
        case({19: 11}, [block("lost", 1, 50)]),
        case({19: 12}, [block("lost", 1, 50, payback=(1, 1, 24))], LOSSY),
        case({19: 10.2}, [whole("lost", 1, 50)]),
        case({19: 11}, [], profiles=profile("lost", 50, {19: 1, 21: -1})),
    ],
)
def test_an_optimiser_that_loses_all_bids_may_not_say_partial(given, monkeypatch):
    lose(monkeypatch, "lost")
    with pytest.raises(EngineError, match="more of lost would leave less congestion"):
        clearing.clear(given)


def test_an_optimiser_that_buys_more_than_is_needed_publishes_nothing(monkeypatch):
    given, cuts = case({19: 11}, [block("a", 2, 50)]), Linearisation.cuts

    def five_points_stricter(*arguments):
        return [replace(found, constant=found.constant + 5) for found in cuts(*arguments)]

    monkeypatch.setattr(Linearisation, "cuts", five_points_stricter)
    with pytest.raises(EngineError, match=r"left unused.*MW less of a would keep the grid as safe"):
        clearing.clear(given)


def test_an_optimiser_that_buys_a_trace_of_an_effect_publishes_nothing(monkeypatch):
    grid = matpower([1, 5], [(1, 2, 99, 0.01, 0.01), (2, 3, 10)])
    effects = Cuts.effects

    def with_credit_for_all(self, *arguments, **named):
        return effects(
            replace(self, least_relief_per_mw=0 * self.least_relief_per_mw), *arguments, **named
        )

    monkeypatch.setattr(Cuts, "effects", with_credit_for_all)
    with pytest.raises(EngineError, match="upstream is bought for a trace of an effect"):
        clearing.clear(case({19: 11}, [block("upstream", 1, 1e6, bus=2)], grid))


def test_a_builder_that_doubles_the_ratings_does_not_mislead_the_verifier(monkeypatch):
    switched_net = circuit.switched_net

    def doubled(*arguments):
        net = switched_net(*arguments)
        net.line["max_i_ka"] *= 2
        return net

    monkeypatch.setattr(circuit, "switched_net", doubled)
    with pytest.raises(EngineError, match="pandapower finds overload in period 19 at line 0"):
        clearing.clear(case({19: 11}, [block("a", 1, 50)]))


def test_the_corrections_that_both_sides_share_cannot_change_a_rating(monkeypatch):
    def doubled(net, _):
        net.line["max_i_ka"] *= 2

    monkeypatch.setattr(reference_net, "correct", doubled)
    with pytest.raises(EngineError, match="max_i_ka of a line changed"):
        reference_net.reference_net(case({}, [], matpower([1], [(1, 2, 12.345)])).grid)


# Half of "marginal" is bought, so a MWh on the first feeder is worth 80 in period 19.
PRICED = case(
    {19: 11, 20: 10},
    [
        block("cheap", 0.5, 50),
        block("marginal", 1, 80),
        block("dear", 1, 200, payback=(1, 21, 22)),
        block("elsewhere", 1, 10, bus=4),
        block("stuck", 1, 10, payback=(1, 20, 20)),
    ],
)
TRUE_REASONS = {"dear": "too_dear", "elsewhere": "no_effect", "stuck": "no_payback_room"}


@pytest.fixture(scope="module")
def priced():
    result = clearing.clear(PRICED)
    assert {r.block: r.reason for r in result.rejections} == TRUE_REASONS
    return result


def scaled(result, factor, certificate=False):
    values = [changed(v, value_per_mwh=factor * v.value_per_mwh) for v in result.marginal_values]
    multipliers = [
        changed(m, price_per_point_hour=factor * m.price_per_point_hour) if certificate else m
        for m in result.certificate
    ]
    return changed(result, marginal_values=values, certificate=multipliers)


def with_values(result, **fields):
    return changed(result, marginal_values=[changed(v, **fields) for v in result.marginal_values])


INVENTED = MarginalValue(bus=4, period=3, direction="up", value_per_mwh=5)
FALSE_PRICES = {
    "minus a million": (lambda r: with_values(r, value_per_mwh=-1e6), "marginal_values"),
    "the other direction": (lambda r: with_values(r, direction="down"), "marginal_values"),
    "null": (lambda r: with_values(r, value_per_mwh=None), "marginal_values"),
    "a tenth higher": (lambda r: scaled(r, 1.1), "marginal_values"),
    "none": (lambda r: changed(r, marginal_values=[]), "marginal_values"),
    "an invented one": (
        lambda r: changed(r, marginal_values=[*r.marginal_values, INVENTED]),
        "marginal_values",
    ),
    "doubled with the certificate": (lambda r: scaled(r, 2, certificate=True), "first_order"),
    "halved with the certificate": (lambda r: scaled(r, 0.5, certificate=True), "first_order"),
    "tenfold behind a wide gap": (
        lambda r: changed(scaled(r, 10, certificate=True), solver=changed(r.solver, gap=1.0)),
        "first_order",
    ),
    "negative with the certificate": (lambda r: scaled(r, -1, certificate=True), "multipliers"),
    "no certificate": (lambda r: changed(r, certificate=None), "multipliers"),
    "an empty certificate": (
        lambda r: changed(r, certificate=[], marginal_values=[]),
        "first_order",
    ),
    "a certificate of another grid": (
        lambda r: changed(r, certificate=[changed(m, index=77) for m in r.certificate]),
        "multipliers",
    ),
}


@pytest.mark.parametrize(("tamper", "check"), FALSE_PRICES.values(), ids=FALSE_PRICES)
def test_false_marginal_values_are_found(priced, tamper, check):
    assert check in failed(PRICED, tamper(priced))


@pytest.mark.parametrize("name", TRUE_REASONS)
def test_every_false_reason_is_found(priced, name):
    for reason in REASONS.keys() - {TRUE_REASONS[name]}:
        given = TRUE_REASONS | {name: reason}
        rejections = [Rejection(block=bid, reason=why) for bid, why in given.items()]
        assert failed(PRICED, changed(priced, rejections=rejections)) == {"reasons"}, reason


def test_a_result_cannot_excuse_a_bad_purchase_with_a_wide_gap(monkeypatch):
    given = LOST_BIDS["a divisible block"]
    lose(monkeypatch, "lost")
    monkeypatch.setattr(clearing, "passed", lambda verification: verification)
    bad = clearing.clear(given)
    assert "single_change" in failed(given, changed(bad, solver=changed(bad.solver, gap=1.0)))
    unfinished = changed(bad, solver=changed(bad.solver, gap=1.0, converged=False))
    assert any("no bound" in line for line in verify(given, unfinished).not_proven)


LOADS = [round(random.Random(seed).gauss(10, 0.5), 3) for seed in range(300)]


@pytest.fixture(scope="module", params=[LOADS[:10], LOADS], ids=["all run", "sampled"])
def with_options(request):
    given = hedged(request.param, [option("a", 5, 80, fee=2)])
    return given, clearing.clear(given)


def with_cover(result, risk=None, **period):
    [stated], risks = result.cover.options, list(result.cover.risks)
    risks[18] = changed(risks[18], **risk or {})
    cover = changed(result.cover, options=[changed(stated, **period)], risks=risks)
    return changed(result, cover=cover)


def test_a_result_whose_options_are_stripped_may_not_claim_to_be_safe(with_options):
    given, result = with_options
    stripped = changed(
        with_cover(result, expected_cost=0.0),
        cost=0,
        reservations=[],
        rejections=[Rejection(block="a", reason="too_dear")],
    )
    stripped = changed(stripped, cover=changed(stripped.cover, stress_tests=[]))
    assert (stripped.status, stripped.cover.options[0].safe_share) == ("cleared", 1)
    assert failed(given, stripped) == {"risk"}
    # Nor may it say that there was no risk to begin with.
    none = {"before": 0.0, "after_firm": 0.0, "remaining": 0.0}
    assert failed(given, with_cover(changed(stripped, safety="safe"), none, probability=0.0)) == {
        "risk"
    }


def test_options_that_are_too_small_may_not_claim_to_be_safe(with_options, monkeypatch):
    given, _ = with_options
    mildest = Exposure.mildest
    monkeypatch.setattr(Exposure, "mildest", lambda exposure, _: mildest(exposure, 0.65))
    unsafe = Exposure.unsafe
    monkeypatch.setattr(
        Exposure, "unsafe", lambda self, options, tried: unsafe(self, options, tried) & (not tried)
    )
    with pytest.raises(
        EngineError, match=r"risk: the safe share in period 19 puts congestion at 0"
    ):
        clearing.clear(given)


@pytest.mark.parametrize("name", ["before", "after_firm"])
def test_a_risk_that_is_overstated_is_found_too(with_options, name):
    given, result = with_options
    assert failed(given, with_cover(result, {name: 0.9})) == {"risk"}


def test_an_optimiser_that_loses_the_cheap_option_publishes_nothing(monkeypatch):
    given = hedged([9, 11], [option("lost", 1, 50, fee=1), option("dear", 1, 50, fee=500)])
    lose(monkeypatch, "lost")
    with pytest.raises(EngineError, match=r"option_change: .*more of lost.* save 499"):
        clearing.clear(given)


def test_an_optimiser_that_loses_all_options_may_not_say_partial(monkeypatch):
    lose(monkeypatch, "lost")
    with pytest.raises(EngineError, match=r"option_change: .*more of lost would leave less"):
        clearing.clear(hedged([9, 11], [option("lost", 1, 50, fee=1)]))


def test_an_assessment_that_miscounts_its_scenarios_is_not_published(monkeypatch):
    severity = scenario_flows._severity
    monkeypatch.setattr(scenario_flows, "_severity", lambda *given: severity(*given) - 5)
    with pytest.raises(EngineError, match="risk: the risk in period 19"):
        Study(case({}, []), scenarios({"load 1": LOADS})).risk(Strategy())
