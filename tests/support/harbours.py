"""A grid whose aggregators use the register, and the auctions in which they also sell."""

import itertools

import pandapower

from flexclear.contracts.coupling.api import NewAuction as NewCoupling
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.flex.risk import Strategy
from flexclear.contracts.iso.api import NewAuction as NewCommitment
from tests.support.cases import DAY, scenario_set
from tests.support.markets import GAS, LIMITS, PERIODS, Exchange, buy, sell
from tests.support.servers import GATE
from tests.support.towns import Town

_BUSES = {"quay": 1, "pier": 2, "south": 3}
_NUMBERS = itertools.count(1)


def harbour():
    """A lossless cable of 6 MVA feeds the quay (load 0) and, behind it, the pier (1 MW).

    The south has a cable of its own.
    """
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 4, 20)
    pandapower.create_ext_grid(net, 0)
    for ends, mva in (((0, 1), 6), ((1, 2), 3), ((0, 3), 10)):
        pandapower.create_line_from_parameters(net, *ends, 1, 0, 1e-3, 0, mva / 20 / 3**0.5)
    for bus, mw in ((1, 3), (2, 1), (3, 2)):
        pandapower.create_load(net, bus, mw)
    return pandapower.to_json(net).encode()


def asset(name, up_mw=1, **terms):
    """A resource that lies at the connection of its own name, and allows any switching."""
    return {"name": name, "connection": name, "up_mw": up_mw, "rest_minutes": 0} | terms


class Harbour(Town):
    """With the quay at 6 MW, the cable needs 1 MW of relief from the quay or the pier.

    The connections are `quay 1`, `pier 1`, `south 1` and so on.
    """

    def __init__(self, server, connections_per_bus=3):
        self.server, self.dso = server, server.join("dso")
        self.flex = self.dso.flex
        self.grid_id = self.flex.upload_grid("harbour", harbour()).id
        rows = [
            {"connection": f"{name} {number}", "bus": bus, "area": name}
            | {"feeder": "Inland" if name == "south" else "Harbour"}
            for name, bus in _BUSES.items()
            for number in range(1, connections_per_bus + 1)
        ]
        self.flex.connections.put(self.grid_id, rows)

    def aggregator(self, *assets):
        user = self.server.join("aggregator")
        user.flex.register_resources(self.grid_id, assets)
        self.decide("approve", *(row.id for row in user.registry.resources()))
        return user

    def decide(self, decision, *resources, **terms):
        rows = [{"resource": name, "decision": decision} | terms for name in resources]
        return self.flex.decide_resources(self.grid_id, rows)

    def call(self, quay_mw=None, horizon=DAY, **terms):
        return self.open_call(self.schedule(quay_mw, horizon), **terms)

    def assessed(self, schedule, quay_mw):
        """Assess a schedule on two scenarios of the quay's load in period 19."""
        drawn = self.dso.scenarios.upload_set(DAY, scenario_set({"load 0": quay_mw}).to_bytes())
        request = NewAssessment(schedule_id=schedule.id, scenario_set_id=drawn.id)
        self.flex.risk((assessment := self.flex.start_assessment(request)).id, timeout=90)
        return assessment

    def call_for_options(self, assessment):
        strategy = Strategy(periods={19: "option"})
        return self.flex.open_call(
            NewCall(assessment_id=assessment.id, gate_at=GATE, strategy=strategy)
        )

    def ordered(self, call):
        """Clear a call, and return the MW of the bids that are activated."""
        self.cleared(call)
        return {award.bid: round(award.mw, 3) for award in self.flex.awards(call.id) if award.mw}


def off_grid(name, **terms):
    """A resource without a grid, whose connection no other test has."""
    return asset(name, connection=f"meter {next(_NUMBERS)}") | terms


def read(user, channel, horizon=DAY, period=19, **mw_by_resource):
    """Post `baselines` or `readings`. An underscore in a name stands for a space."""
    rows = [
        {"resource": name.replace("_", " "), "period": period, "mw": mw}
        for name, mw in mw_by_resource.items()
    ]
    post = (
        user.registry.nominate_baselines if channel == "baselines" else user.registry.post_readings
    )
    return post(horizon, rows)


def paid(user):
    """Return what each line that is metered brings after any penalty, by market and bid."""
    lines = (line for line in user.registry.settlement_lines() if line.baseline_mw is not None)
    return {(line.market, line.bid): round(float(line.payment - line.penalty), 1) for line in lines}


class Auctions(Exchange):
    """One operator with an exchange, a coupling and an ISO auction, which all pay 100 per MWh."""

    def __init__(self, server, **terms):
        super().__init__(server)
        operator, zone, generator = self.operator, server.join("zone"), server.join("generator")
        self.ids = {"drx": self.open(**terms)}
        self.buyer.drx.orders.post(
            self.ids["drx"], [buy(f"b{at}", 50, 100, period=at) for at in PERIODS]
        )
        zones = [{"name": "north", "nemo_id": zone.id}]
        new = NewCoupling(horizon=DAY, gate_at=GATE, zones=zones, **LIMITS, **terms)
        self.ids["coupling"] = operator.coupling.open_auction(new).id
        orders = [
            buy("b", 100, 500, period=19, zone="north"),
            sell("s", 200, 100, period=19, zone="north"),
        ]
        zone.coupling.orders.post(self.ids["coupling"], orders)
        load = operator.iso.upload_load(
            None, DAY, [{"period": at, "bus": 1, "mw": 50} for at in PERIODS]
        )
        self.ids["iso"] = operator.iso.open_auction(
            NewCommitment(gate_at=GATE, load_id=load.id, **terms)
        ).id
        generator.iso.units.post(self.ids["iso"], [GAS | {"price_per_mwh": 100}])

    def admit(self, user, decision="approve"):
        rows = [{"resource": row.id} for row in user.registry.resources()]
        user.registry.apply_to_operator(self.operator.id, rows)
        self.operator.registry.decide_qualifications([row | {"decision": decision} for row in rows])
        return user

    def offer(self, user, market, mw, name="offer", period=19, **backing):
        row = {"id": name, "period": period, "price_per_mwh": 50} | backing
        if market == "drx":
            return user.drx.orders.post(
                self.ids[market], [row | {"side": "sell", "quantity_mw": mw}]
            )
        if market == "coupling":
            return user.coupling.offers.post(
                self.ids[market], [row | {"zone": "north", "quantity_mw": mw}]
            )
        return user.iso.contracts.post(self.ids[market], [row | {"bus": 1, "max_mw": mw}])

    def clear(self, market):
        client = getattr(self.operator, market)
        client.clear_auction(self.ids[market])
        return client.result(self.ids[market], timeout=90)
