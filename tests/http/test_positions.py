"""One position for each resource and period, over the flex market and the three auctions."""

import pytest

from flexclear.client import ApiError
from flexclear.contracts.forwarding import Forwarding, OnwardForwarding
from tests.support.cases import DAY
from tests.support.harbours import Auctions, Harbour, asset, paid, read
from tests.support.markets import sell
from tests.support.races import racing
from tests.support.servers import eventually
from tests.support.towns import events, offer

MARKETS = ("drx", "coupling", "iso")
QUAY = {"resources": "quay 1"}


@pytest.fixture
def harbour(server):
    return Harbour(server)


@pytest.fixture
def auctions(server):
    return Auctions(server, require_resources=True, settlement={"penalty_per_mwh": 40})


def held(user):
    return {
        row.name: tuple(round(mw, 3) for mw in (row.sold_mw, row.reserved_mw, row.offered_mw))
        for row in user.registry.positions(DAY)
    }


def test_the_same_mw_is_sold_in_one_of_four_markets(harbour, auctions):
    user, call = auctions.admit(harbour.aggregator(asset("quay 1", 0.5))), harbour.call()
    user.flex.bids.post(call.id, [offer("first", 0.5, connection="quay 1")])
    for state in ("on offer", "sold"):
        for market in MARKETS:
            with pytest.raises(ApiError, match=f"0.5 MW {state} in the flex call {call.id}"):
                auctions.offer(user, market, 0.5, **QUAY)
            with pytest.raises(ApiError, match="only offers that name resources"):
                auctions.offer(user, market, 0.5)
        harbour.cleared(call)
    assert held(user) == {"quay 1": (0.5, 0, 0)}


def test_an_auction_that_requires_nothing_takes_an_unnamed_offer_with_a_warning(harbour, server):
    auctions, user, call = Auctions(server), harbour.aggregator(asset("quay 1")), harbour.call()
    user.drx.register_resource(auctions.operator.id, "quay 1")
    assert auctions.offer(user, "iso", 1, name="early").warnings == []
    user.flex.bids.post(call.id, [offer("first", 1, **QUAY)])
    for market in MARKETS:
        assert call.id in auctions.offer(user, market, 1).warnings[0]


@pytest.mark.parametrize("market", MARKETS)
def test_named_demand_response_is_metered_and_paid_as_delivered(harbour, auctions, market):
    user = auctions.admit(harbour.aggregator(asset("quay 1"), asset("quay 2")))
    auctions.offer(user, market, 1, **QUAY)
    read(user, "baselines", quay_1=1, quay_2=1)
    auctions.clear(market)
    with pytest.raises(ApiError, match="the baseline is locked"):
        read(user, "baselines", quay_1=2)
    assert [line.status for line in user.registry.settlement_lines()] == ["open"]
    read(harbour.dso, "readings", quay_1=0.25, quay_2=9)
    assert paid(user) == {(market, "offer"): 0.75 * 100 - 0.25 * 40}
    [dispatch] = user.registry.dispatches()
    assert (dispatch.market, dispatch.resources, dispatch.kw) == (market, "quay 1", 1000)


def test_one_reduction_is_shared_by_the_markets_that_bought_parts_of_a_resource(harbour, auctions):
    user = auctions.admit(harbour.aggregator(asset("quay 1", 2)))
    for market in ("coupling", "iso"):
        auctions.offer(user, market, 1, **QUAY)
    read(user, "baselines", quay_1=2)
    auctions.clear("coupling"), auctions.clear("iso")
    read(harbour.dso, "readings", quay_1=1)
    assert paid(user) == {("coupling", "offer"): 30, ("iso", "offer"): 30}  # 50, less 20 penalty


def test_what_is_withdrawn_lost_or_cancelled_is_free_again(harbour, auctions):
    user, call = auctions.admit(harbour.aggregator(asset("quay 1", 3))), harbour.call()
    user.flex.bids.post(call.id, [offer("much", 3, **QUAY)])
    assert harbour.ordered(call) == {"much": 1}
    auctions.offer(user, "drx", 1.9, **QUAY)
    user.drx.orders.withdraw(auctions.ids["drx"], "offer")
    auctions.offer(user, "iso", 1.9, **QUAY)
    auctions.operator.iso.cancel_auction(auctions.ids["iso"])
    auctions.offer(user, "coupling", 1.9, **QUAY)
    assert held(user) == {"quay 1": (1, 0, 1.9)}


def test_a_member_and_its_portfolio_fit_together_only_as_far_as_the_others_can_carry(
    harbour, auctions
):
    members = asset("quay 1", portfolio="Port"), asset("pier 1", 0.5, portfolio="Port")
    user = auctions.admit(harbour.aggregator(*members))
    auctions.offer(user, "drx", 1, portfolio="Port")
    with pytest.raises(ApiError, match=r"come to 1.6 MW, and 1.5 MW is approved"):
        auctions.offer(user, "iso", 0.6, **QUAY)
    auctions.offer(user, "iso", 0.5, **QUAY)


def test_of_four_bids_that_race_for_the_same_mw_exactly_one_is_taken(harbour, auctions):
    user, call = auctions.admit(harbour.aggregator(asset("quay 1"))), harbour.call()
    with racing(harbour.server) as race:
        race.on_postgresql("LOCK TABLE holds IN SHARE MODE")
        posts = [race.start(auctions.offer, user, market, 1, **QUAY) for market in MARKETS]
        posts.append(race.start(user.flex.bids.post, call.id, [offer("flex", 1, **QUAY)]))
    assert sorted(getattr(post.exception(), "status", 201) for post in posts) == [
        201,
        422,
        422,
        422,
    ]
    assert held(user) == {"quay 1": (0, 0, 1)}


def test_the_dsos_limit_and_suspension_hold_in_every_market(harbour, auctions):
    user = auctions.admit(harbour.aggregator(asset("quay 1"), asset("quay 2")))
    auctions.offer(user, "drx", 1, **QUAY)
    auctions.offer(user, "drx", 1, name="other", resources="quay 2")
    harbour.decide("approve", "quay 1", up_limit_mw=0.4)
    harbour.decide("suspend", "quay 2")
    with pytest.raises(ApiError, match=r"0.4 MW is approved"):
        auctions.offer(user, "iso", 0.5, period=20, **QUAY)
    auctions.clear("drx")
    assert [(fill.order, fill.mw) for fill in user.drx.fills(auctions.ids["drx"])] == [
        ("offer", 0.4)
    ]


def test_a_refusal_by_an_operator_does_not_cut_the_bids_of_other_resources(harbour, auctions):
    members = asset("quay 1", portfolio="Port"), asset("quay 2", portfolio="Port")
    user, call = auctions.admit(harbour.aggregator(*members)), harbour.call()
    user.flex.bids.post(call.id, [offer("both", 1, portfolio="Port")])
    auctions.offer(user, "drx", 1, **QUAY)
    auctions.operator.registry.decide_qualifications([{"resource": "quay 2", "decision": "reject"}])
    auctions.clear("drx")
    assert [fill.mw for fill in user.drx.fills(auctions.ids["drx"])] == [1]


def test_a_sale_cannot_undo_what_a_dso_buys_the_other_way(harbour, auctions):
    user, call = (
        auctions.admit(harbour.aggregator(asset("quay 1", down_mw=1))),
        harbour.call({19: -8}),
    )
    user.flex.bids.post(call.id, [offer("more", 1, **QUAY) | {"direction": "down"}])
    with pytest.raises(ApiError, match="would undo the 1 MW down"):
        auctions.offer(user, "drx", 1, **QUAY)


def test_a_store_sells_no_more_energy_than_it_has_over_all_markets(harbour, auctions):
    user = auctions.admit(harbour.aggregator(asset("quay 1", energy_mwh=1.5)))
    either = [
        sell(f"at {at}", 1, 50, period=at, block=f"at {at}", exclusive_group="once", **QUAY)
        for at in (8, 9)
    ]
    user.drx.orders.post(auctions.ids["drx"], either)
    with pytest.raises(ApiError, match=r"could take 2 MWh .* have 1.5 MWh"):
        auctions.offer(user, "iso", 1, period=10, **QUAY)
    call = harbour.call()
    user.flex.bids.post(call.id, [offer("rest", 1, **QUAY)])
    assert harbour.ordered(call) == {"rest": 0.5}


def test_the_dsos_checks_count_a_sale_in_full_and_an_offer_only_where_it_harms(harbour, auctions):
    user = auctions.admit(harbour.aggregator(asset("quay 1")))
    for period in (12, 19):
        auctions.offer(user, "drx", 1, name=f"at {period}", period=period, **QUAY)
    schedule = harbour.schedule({12: -6.6, 19: 6})  # The cable carries -5.6 and 7 MW.
    assert harbour.loadings(schedule) == {12: 110, 19: 116.7}
    auctions.clear("drx")
    assert harbour.loadings(schedule) == {12: 110}
    [told] = events(harbour.dso, "resources.sold")
    assert told["payload"] == {"market": "drx", "day": str(DAY.day), "most_mwh": 2}


def test_a_forwarded_offer_keeps_its_position_and_is_metered_where_it_is_sold(harbour, auctions):
    members = asset("quay 1", portfolio="Port"), asset("pier 1", portfolio="Port")
    user, call = auctions.admit(harbour.aggregator(*members)), harbour.call()
    user.flex.bids.post(call.id, [offer("all", 2, 60, portfolio="Port")])
    user.flex.put_forwarding(call.id, Forwarding(auction_id=auctions.ids["drx"]))
    user.drx.put_forwarding(
        auctions.ids["drx"], OnwardForwarding(auction_id=auctions.ids["iso"], bus=1)
    )
    auctions.buyer.drx.orders.withdraw_all(auctions.ids["drx"])
    read(user, "baselines", quay_1=1, pier_1=1)
    harbour.cleared(call)
    eventually(lambda: user.drx.orders.list(auctions.ids["drx"]))
    with pytest.raises(ApiError, match="on offer after forwarding"):
        auctions.offer(user, "coupling", 0.5, **QUAY)
    auctions.clear("drx")
    [leg] = eventually(lambda: user.iso.contracts.list(auctions.ids["iso"]))
    auctions.clear("iso")
    eventually(lambda: not user.registry.jobs(only_unfinished=True))
    assert held(user) == {"quay 1": (1, 0, 0), "pier 1": (1, 0, 0)}
    read(harbour.dso, "readings", quay_1=0, pier_1=1)  # One of the two MW is delivered.
    assert paid(user) == {("flex", "all"): 30, ("iso", leg.id): 30}
    assert len(user.registry.settlement_lines()) == len(user.registry.dispatches()) == 2


@pytest.mark.parametrize(
    ("south_mw", "amounts"), [(3, (300, -80)), (1, (300, 200)), (2, (300, 60))]
)
def test_an_order_on_one_member_is_not_penalised_for_the_shortfall_of_its_portfolio(
    harbour, auctions, south_mw, amounts
):
    members = asset("quay 1", portfolio="All"), asset("south 1", 3, portfolio="All")
    user, call = auctions.admit(harbour.aggregator(*members)), harbour.call()
    read(user, "baselines", quay_1=1, south_1=3)
    user.flex.bids.post(call.id, [offer("own", 0.6, 500, **QUAY)])
    auctions.offer(user, "drx", 2, portfolio="All")
    harbour.cleared(call)
    auctions.clear("drx")
    read(harbour.dso, "readings", quay_1=0.4, south_1=south_mw)
    assert paid(user) == dict(zip([("flex", "own"), ("drx", "offer")], amounts, strict=True))


def test_leaving_out_ones_own_payback_earns_no_more_than_the_order_that_caused_it(
    harbour, auctions
):
    user, call = auctions.admit(harbour.aggregator(asset("quay 1", 2))), harbour.call()
    for period in (4, 19):
        read(user, "baselines", period=period, quay_1=2)
    back = {"payback_factor": 10, "payback_from": 4, "payback_to": 4}
    user.flex.bids.post(call.id, [offer("bait", 1, 10, **QUAY) | back])
    assert harbour.ordered(call) == {"bait": 0.2}  # Its payback is at most its own 2 MW.
    auctions.offer(user, "drx", 2, period=4, **QUAY)
    auctions.clear("drx")
    read(harbour.dso, "readings", quay_1=1.8)
    read(harbour.dso, "readings", period=4, quay_1=2)
    assert paid(user) == {("flex", "bait"): 2, ("drx", "offer"): 2}


def test_a_negative_price_is_owed_whether_or_not_the_resources_deliver(harbour):
    user, call = harbour.aggregator(asset("quay 1")), harbour.call()
    read(user, "baselines", quay_1=1)
    user.flex.bids.post(call.id, [offer("pays", 1, -30, **QUAY)])
    harbour.cleared(call)
    read(harbour.dso, "readings", quay_1=1)
    assert paid(user) == {("flex", "pays"): -30}


def test_a_portfolio_cannot_sell_one_members_energy_at_anothers_power(harbour, auctions):
    strong = asset("quay 1", energy_mwh=0.5, portfolio="Port")
    lasting = asset("quay 2", 0.25, energy_mwh=10, portfolio="Port")
    user = auctions.admit(harbour.aggregator(strong, lasting))
    auctions.offer(user, "drx", 0.75, portfolio="Port")
    with pytest.raises(ApiError, match=r"1.25 MWh within 2 hours.* can give 1 MWh"):
        auctions.offer(user, "drx", 0.5, "more", period=20, portfolio="Port")


@pytest.mark.parametrize(
    ("limits", "named", "sent"),
    [
        ({"energy_mwh": 2}, None, ["at 5"]),
        ({"max_runs": 1}, None, []),
        ({"max_runs": 1}, ["at 6"], ["at 6"]),
    ],
)
def test_only_what_a_resource_can_still_bear_is_forwarded(harbour, auctions, limits, named, sent):
    user, call = auctions.admit(harbour.aggregator(asset("quay 1", **limits))), harbour.call()
    user.flex.bids.post(call.id, [offer(f"at {at}", 1, at, at, **QUAY) for at in (5, 6, 19)])
    user.flex.put_forwarding(call.id, Forwarding(auction_id=auctions.ids["drx"], bids=named))
    assert harbour.ordered(call) == {"at 19": 1}
    eventually(lambda: {leg.status for leg in user.flex.legs(call.id)} <= {"kept", "offered"})
    assert [leg.bid for leg in user.flex.legs(call.id) if leg.status == "offered"] == sent


def test_a_new_call_asks_for_what_an_open_offer_could_cause(harbour, auctions):
    user, schedule = (
        auctions.admit(harbour.aggregator(asset("pier 1", 5))),
        harbour.schedule({19: 3}),
    )
    auctions.offer(user, "drx", 5, resources="pier 1")  # 4 MW would flow back on a cable of 3 MVA.
    call = harbour.open_call(schedule)
    [need] = eventually(lambda: harbour.flex.call(call.id).needs)
    assert (need.period, need.direction) == (19, "down")
