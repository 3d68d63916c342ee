"""The ISO service over HTTP. Every figure follows by hand."""

import json
import random

import pytest

from flexclear.client import ApiError
from flexclear.contracts.iso.api import NewTariffStudy
from flexclear.contracts.iso.tariff_results import Scores
from tests.support.cases import DAY
from tests.support.commitments import reserve
from tests.support.markets import GAS, System
from tests.support.servers import eventually

MILL = (
    "ID;Bus;Period;To period;Max (MW);price_per_mwh;real_time_max_mw;real_time_price_per_mwh\n"
    "mill;3;1;24;4,0;21;4;22\n"
).encode("utf-16")


@pytest.fixture
def system(server):
    return System(server)


def actuals(mw_by_period):
    return [{"id": "wind", "period": period, "mw": mw} for period, mw in mw_by_period.items()]


def test_a_day_from_offers_through_real_time_to_statements_and_replay(server, system, tmp_path):
    operator, generator, aggregator = system.operator, system.generator, system.aggregator
    auction = system.open(scenario_set_id=system.scenarios(), lost_load_per_mwh=1000)
    generator.iso.units.post(auction, [GAS | reserve(50, 5) | reserve(50, 6, "down")])
    aggregator.iso.contracts.post(auction, MILL)
    with pytest.raises(ApiError, match=r"409.*needs a published schedule"):
        operator.iso.post_actuals(auction, actuals({1: 12}))
    operator.iso.clear_auction(auction)

    result = server.join("viewer").iso.result(auction, timeout=90)
    assert (result.cost, result.verification.passed) == (24 * 1698, True)
    assert not any(word in result.model_dump_json() for word in ("gas", "mill", "1-3"))
    held = {(a.id, a.mw, a.reserve_up_mw, a.reserve_down_mw) for a in generator.iso.awards(auction)}
    assert held == {("gas", 76, 6, 10)}
    assert {(award.id, award.mw) for award in aggregator.iso.awards(auction)} == {("mill", 4)}
    assert len(operator.iso.awards(auction)) == 3 * 24
    assert server.join("generator").iso.payments(auction) == []
    with pytest.raises(ApiError, match="403"):
        server.join("operator").iso.schedule(auction)

    first = operator.iso.post_actuals(auction, actuals({1: 12}))
    assert operator.iso.redispatch(first.id, timeout=90).cost == 6 * 20 + 2 * 22
    assert operator.iso.redispatches(auction) == [operator.iso.redispatch_run(first.id)]
    with pytest.raises(ApiError, match="has been dispatched already"):
        operator.iso.post_actuals(auction, actuals({1: 13}))
    with pytest.raises(ApiError, match="'wind' has no row for period 2"):
        operator.iso.post_actuals(auction, actuals({3: 13}))
    operator.iso.redispatch(operator.iso.post_actuals(auction, actuals({2: 25})).id, timeout=90)
    moves = {
        user: [(move.period, move.mw, move.price_per_mwh) for move in user.iso.activations(auction)]
        for user in (generator, aggregator, system.farmer)
    }
    assert list(moves.values()) == [
        [(1, 6, 22), (2, -5, 20)],
        [(1, 2, 22)],
        [(1, -8, 22), (2, 5, 20)],
    ]
    later = [
        price.real_time_price_per_mwh for price in generator.iso.prices(auction) if price.bus == 1
    ]
    assert later == [22, 20] + [None] * 22
    told = [
        event.type for event in aggregator.registry.events().items if event.subject_id == auction
    ]
    assert told[-3:] == ["auction.published", "awards.published", "activations.published"]

    total = generator.registry.statement(DAY.day)[-1]
    assert (total.energy + total.reserve + total.uplift, total.balancing) == (24 * 1610, 132 - 100)
    assert total.cost == sum(
        p.energy + p.reserve + p.uplift for p in generator.iso.payments(auction)
    )
    assert server.user(server.admin_key).registry.trial_balance().sum == 0

    exported = server.cli_here(
        "export", auction, tmp_path, "--url", server.url, "--key", operator.key
    )
    assert exported.returncode == 0, exported.stderr
    for source in (tmp_path, auction):
        replayed = json.loads(server.cli_here("replay", source, "--json").stdout)
        assert (replayed["agrees"], replayed["input_hash"]) == (True, result.input_hash)


def test_offers_are_taken_whole_or_not_at_all_and_stay_sealed(server, system):
    auction, iso = system.open(), system.generator.iso
    steps = [GAS, {"id": "gas", "max_mw": 250, "price_per_mwh": 30}, GAS | {"id": "a/b"}]
    assert iso.units.post(auction, steps).total == 2
    stuck = {"id": "stuck", "must_run": True, "min_down_hours": 3, "initial_hours": 1}
    with pytest.raises(ApiError) as refused:
        iso.units.post(
            auction, [GAS, GAS | {"id": "x", "bus": 9, "participant": "other"}, GAS | stuck]
        )
    places = [(fault.row, fault.column) for fault in refused.value.problem.errors]
    assert places == [(1, "id"), (2, "bus"), (2, "participant"), (3, None)]
    with pytest.raises(ApiError, match="should not fall"):
        iso.units.replace(auction, [GAS, steps[1] | {"price_per_mwh": 1}])
    iso.units.withdraw(auction, "a/b")
    table = system.generator.http.get(f"/v1/iso/auctions/{auction}/units?format=csv").content
    iso.units.replace(auction, table)
    assert [(row.id, row.max_mw) for row in iso.units.list(auction)] == [("gas", 200), ("gas", 250)]
    assert server.join("generator").iso.units.list(auction) == []
    assert system.operator.http.get(f"/v1/iso/auctions/{auction}/case").status_code == 409
    system.operator.iso.clear_auction(auction)
    with pytest.raises(ApiError, match="the gate closed"):
        iso.units.withdraw_all(auction)


def test_an_auction_needs_the_operators_own_uploads_and_a_set_that_fits(server, system):
    other = System(server)
    for named, message in (
        ({"load_id": other.load.id}, "404.*there is no load"),
        ({"load_id": system.grid.id}, "404.*there is no load"),
        ({"scenario_set_id": system.scenarios(other.operator)}, "scenario_set_id: .*404"),
        ({"scenario_set_id": system.scenarios(site="sun")}, "'sun' is not among the renewables"),
        ({"reserve_up_mw": [1, 2]}, "should be one number, or 24"),
    ):
        with pytest.raises(ApiError, match=message):
            system.open(**named)
    assert {upload.id for upload in system.operator.iso.uploads()} == {
        upload.id for upload in (system.grid, system.load, system.wind)
    }


def test_an_infeasible_auction_tells_only_its_operator_why(server):
    system = System(server, load_mw=lambda period: 170 if period == 19 else 100)
    system.generator.iso.units.post(auction := system.open(), [GAS])
    system.operator.iso.clear_auction(auction)
    with pytest.raises(ApiError, match="infeasible in period 19, line limit: '1-3' is 20 MW over"):
        system.operator.iso.result(auction, timeout=90)
    with pytest.raises(ApiError, match=r"the clearing failed$"):
        system.generator.iso.result(auction)


def test_a_long_clearing_shows_its_cost_bound_and_gap_and_can_be_cancelled(server):
    draw = random.Random(0)
    system = System(server, load_mw=lambda period: draw.uniform(300, 900))
    lumps = [(draw.uniform(20, 60), draw.uniform(20, 21)) for _ in range(40)]
    units = [
        {"id": f"u{n}", "bus": 3, "min_mw": mw - 0.2, "max_mw": mw, "price_per_mwh": price}
        for n, (mw, price) in enumerate(lumps)
    ]
    auction = system.open(lost_load_per_mwh=3000)
    system.generator.iso.units.post(auction, [unit | {"min_up_hours": 2} for unit in units])
    job, registry = system.operator.iso.clear_auction(auction), system.operator.registry
    standing = eventually(lambda: (found := registry.job(job.id).standing) and found.cost and found)
    assert standing.gap == pytest.approx(1 - standing.bound / standing.cost, abs=1e-5)
    assert registry.cancel_job(job.id).status == "cancelled"

    quick = System(server)
    quick.generator.iso.units.post(other := quick.open(), [GAS])
    quick.operator.iso.clear_auction(other)
    assert quick.operator.iso.result(other, timeout=90).cost == 24 * 80 * 20
    assert system.operator.iso.auction(auction).status == "failed"


def test_a_tariff_study_runs_on_an_auction_or_on_the_operators_own_fleet(server, system, tmp_path):
    iso, groups = system.operator.iso, {"day": list(range(1, 21)), "evening": [21, 22, 23, 24]}
    elasticity = {"day": {"day": 0, "evening": 0}, "evening": {"day": 0, "evening": -0.1}}
    study = {
        "base_tariff_per_mwh": 50,
        "groups": groups,
        "customers": [{"responsive_share": 0.5, "elasticity": elasticity}],
        "programmes": [
            {"name": "=cpp", "kind": "critical_peak", "tariff_per_mwh": {"evening": 100}}
        ],
        "strategy": {"markups": [0, 0.5]},
    }
    system.generator.iso.units.post(auction := system.open(), [GAS])
    with pytest.raises(ApiError, match=r"409.*sealed"):
        iso.start_tariff_study(NewTariffStudy(auction_id=auction, **study))
    iso.clear_auction(auction)
    with pytest.raises(ApiError, match=r"422.*groups: do not cover the day"):
        iso.start_tariff_study(
            NewTariffStudy(auction_id=auction, **study | {"groups": {"day": [1]}})
        )
    fleet = iso.upload_fleet(system.grid.id, DAY, [GAS])
    uploads = {"load_id": system.load.id, "renewables_id": system.wind.id, "fleet_id": fleet.id}
    for source in ({"auction_id": auction}, {"system": uploads}):
        run = iso.start_tariff_study(NewTariffStudy(**source, **study))
        found = iso.tariff_study(run.id, timeout=90)
        assert [o.operating_cost for o in found.outcomes] == [(24 * 80 - 4 * 20) * 30, 24 * 80 * 30]
    ranking = f"/v1/iso/tariff-studies/{run.id}/ranking?format=csv"
    assert system.operator.http.get(ranking).text.splitlines()[1].startswith('"\'=cpp",55200')
    assert server.join("operator").http.get(ranking).status_code == 404
    best = system.operator.http.get(ranking.replace("csv", "json")).json()["items"][0]
    assert best.keys() == Scores.model_fields.keys()
    iso.export_tariff_study(run.id, tmp_path)
    assert json.loads(server.cli_here("tariffs", tmp_path, "--json").stdout) == found.model_dump(
        mode="json"
    )
