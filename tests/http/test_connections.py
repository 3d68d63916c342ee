"""Resources and bids at connections, and what bidders learn of their effect."""

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.forwarding import Forwarding
from tests.support.cases import DAY, matpower
from tests.support.markets import Exchange, buy
from tests.support.servers import GATE, eventually
from tests.support.towns import DAIRY, MILL, SCHOOL, Town, events, faults, offer


@pytest.fixture
def town(server):
    return Town(server)


def test_a_bid_by_connection_time_and_kilowatts_is_settled_on_its_own_meter(town):
    user = town.aggregator(DAIRY, SCHOOL)
    call = town.open_call(town.schedule(), settlement={"baseline": "nominated"})
    table = (
        "id,connection,start,direction,quantity_kw,price_per_mwh\n"
        f"a,{DAIRY},{DAY.day} 18:00,up,2000,50\nb,{SCHOOL},{DAY.day} 18:00,up,500,90\n"
    )
    user.flex.bids.post(call.id, table.encode())
    assert user.flex.bids.replace(call.id, user.flex.bids.list(call.id)).total == 2
    user.flex.nominate_baselines(DAY, [{"resource": DAIRY, "period": 19, "mw": 6}])
    town.cleared(call)
    awards = [(row.connection, row.period, round(row.mw, 2)) for row in user.flex.awards(call.id)]
    assert awards == [(DAIRY, 19, 1), (SCHOOL, 19, 0)]

    user.flex.post_readings(DAY, [{"resource": DAIRY, "start": f"{DAY.day} 18:00", "kw": 5500}])
    [line] = user.registry.settlement_lines()
    assert (line.status, line.delivered_mw) == ("settled", pytest.approx(0.5))


def test_applying_for_a_connection_does_not_tell_where_it_lies(town):
    user = town.aggregator()
    applied = user.flex.register_resource(town.grid_id, "probe", None, 1, ["up"], DAIRY)
    town.flex.reject_resource(applied.id)
    [rejected] = events(user, "resource.rejected")
    assert [applied.bus, user.flex.resources()[0].bus, rejected["payload"]["bus"]] == [None] * 3
    assert user.http.get(f"/v1/flex/resources/{applied.id}").json()["bus"] is None
    for guess in (1, 2):
        with pytest.raises(ApiError, match="give the connection alone"):
            user.flex.register_resource(town.grid_id, "guess", guess, 1, ["up"], DAIRY)
    assert [resource.bus for resource in town.flex.resources()] == [1]
    town.flex.approve_resource(applied.id)
    assert user.flex.resources()[0].bus == 1


def test_no_resource_is_sold_once_by_its_bus_and_once_by_its_connection(town):
    call = town.open_call(town.schedule())
    for site in (DAIRY, 1):
        user = town.aggregator(site)
        user.flex.bids.post(call.id, [offer("a", 1.5, bus=1)])
        with pytest.raises(ApiError, match="come to 3 MW, and 2 MW is approved"):
            user.flex.bids.post(call.id, [offer("b", 1.5, connection=DAIRY)])


def test_a_bid_without_a_place_of_its_own_is_refused_by_row(town):
    user, call = town.aggregator(DAIRY, SCHOOL), town.open_call(town.schedule())
    places = [
        {"connection": DAIRY},
        {"connection": MILL},
        {"connection": "unknown"},
        {"bus": 1},
        {},
    ]
    bids = [offer(f"b{at}", 1, **place) for at, place in enumerate(places)]
    with pytest.raises(ApiError, match="several connections at bus 1") as refusal:
        user.flex.bids.post(call.id, [*bids, offer("wrong", 1, bus=2, connection=DAIRY)])
    assert faults(refusal) == [
        (2, "connection"),
        (3, "connection"),
        *((row, "bus") for row in (4, 5, 6)),
    ]
    too_much = f"id,connection,period,direction,quantity_kw,price_per_mwh\na,{DAIRY},19,up,2001,1"
    with pytest.raises(ApiError) as refusal:
        user.flex.bids.post(call.id, too_much.encode())
    assert (faults(refusal), user.flex.bids.list(call.id)) == ([(2, "quantity_kw")], [])
    with pytest.raises(ApiError, match="the grid has no connection 'unknown'"):
        user.flex.register_resource(town.grid_id, "x", None, 1, ["up"], "unknown")


def test_the_dashboards_template_names_connections_and_buses_as_the_call_does(town):
    user = town.aggregator(DAIRY, 1, MILL)
    town.new_version(first=10)
    call = town.open_call(town.schedule(index=10))
    _, *rows = (
        user.http.get(f"/dashboard/flex/calls/{call.id}/template")
        .text.replace('"', "")
        .splitlines()
    )
    assert rows == [f"up-{DAIRY}-19,,19,up,2.0,,,,,,,{DAIRY}", "up-11-19,11,19,up,2.0,,,,,,,"]


def test_a_profile_over_two_connections_at_one_bus_is_ordered_at_each(town):
    user, schedule = town.aggregator(DAIRY, SCHOOL), town.schedule()
    call, terms = town.open_call(schedule), {"id": "both", "period": 19, "direction": "up"}
    terms |= {"price": 100, "min_activation_factor": 0.1}
    rows = [terms | {"connection": c, "quantity_mw": mw} for c, mw in ((DAIRY, 1.5), (SCHOOL, 0.5))]
    with pytest.raises(ApiError, match="row 2 has period 19 at connection 'school' already"):
        user.flex.profiles.post(call.id, [*rows, rows[1]])
    user.flex.profiles.post(call.id, rows)
    user.flex.profiles.replace(call.id, user.flex.profiles.list(call.id))
    town.cleared(call)
    [order] = user.flex.profile_awards(call.id)
    moves = {move.connection: move.quantity_mw for move in order.moves}
    assert moves == pytest.approx({DAIRY: 0.75, SCHOOL: 0.25}, abs=0.02)
    assert (len(user.registry.settlement_lines()), town.loadings(schedule)) == (2, {})


def test_a_block_that_is_sold_on_the_exchange_follows_its_connection(town, server):
    user, exchange, schedule = town.aggregator(DAIRY), Exchange(server), town.schedule()
    call, auction = town.open_call(schedule), exchange.open()
    user.drx.register_resource(exchange.operator.id, "site")
    user.flex.bids.post(call.id, [offer("a", 2, connection=DAIRY)])
    user.flex.put_forwarding(call.id, Forwarding(auction_id=auction))
    town.cleared(call)
    eventually(lambda: [leg for leg in user.flex.legs(call.id) if leg.status == "offered"])
    exchange.buyer.drx.orders.post(auction, [buy("b", 2, 90, period=19)])
    exchange.cleared(auction)
    [sold] = eventually(lambda: events(town.dso, "forwarded.sold"))
    assert sold["payload"]["sales"][0]["connection"] == DAIRY
    town.new_version(first=10, north_mva=2.25)
    assert town.loadings(schedule) == {19: 111.1}  # 7 MW less 2 MW, on 4.5 MVA


def test_a_bidder_learns_the_effect_of_its_own_resources_and_no_more(server):
    # In a ring of three equal lines, line 1-2 carries 2/3 of bus 2's load and 1/3 of bus 3's.
    ring = [(1, 2, 5, 0, 0.01), (2, 3, 99, 0, 0.01), (1, 3, 99, 0, 0.01), (1, 4, 99)]
    dso, user, rival = (server.join(role) for role in ("dso", "aggregator", "aggregator"))
    grid = dso.flex.upload_grid("ring", matpower([1, 1, 1], ring))
    dso.flex.connections.put(grid.id, [{"connection": f"c{bus}", "bus": bus} for bus in (2, 3, 4)])
    for owner, connection in ((rival, "c2"), (user, "c3"), (user, "c4")):
        new = owner.flex.register_resource(grid.id, connection, None, 1, ["up"], connection)
        dso.flex.approve_resource(new.id)
    user.flex.register_resource(grid.id, "not approved", None, 1, ["up"], "c3")
    schedule = dso.flex.post_schedule(grid.id, DAY, b"period,element,index,p_mw\n19,load,0,9\n")
    dso.flex.congestions(schedule.id, timeout=90)
    call = dso.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE))

    def effects(caller):
        found = caller.flex.effects(call.id)
        return [(row.connection, row.bus, row.period, round(row.effectiveness, 2)) for row in found]

    assert effects(user) == [("c3", None, 19, 0.5)]
    assert effects(dso) == [("c2", None, 19, 1), *effects(user)]
    seen = user.http.get(f"/v1/flex/calls/{call.id}").json(), events(user, "call.opened")[-1]
    assert "'effectiveness'" not in str(seen)
