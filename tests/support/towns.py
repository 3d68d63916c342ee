"""A small grid that comes in versions, and a DSO that runs a market on it."""

import csv
from datetime import timedelta

import pandapower

from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.core.tables import to_csv
from tests.support.cases import DAY
from tests.support.servers import GATE, eventually

DAIRY, SCHOOL, MILL = "871685900000000004", "school", "mill"
QUIET = dict.fromkeys(range(1, 25), 1)
"""With the dairy at these MW, one cable can supply the north."""
CONNECTIONS = [
    {"connection": DAIRY, "element": "load", "index": 0, "feeder": "North"},
    {"connection": SCHOOL, "element": "load", "index": 1, "feeder": "North"},
    {"connection": MILL, "element": "load", "index": 2, "feeder": "South"},
]


def town(first=0, north_mva=3, dairy_at="north", without=()):
    """An infeed with two lossless cables to the north and one of 10 MVA to the south.

    The buses are infeed, north and south, and the loads are the dairy (3 MW) and the school (1 MW)
    in the north, and the mill (2 MW) in the south. Every table is numbered from `first`.
    """
    net = pandapower.create_empty_network()
    buses = {
        name: pandapower.create_bus(net, 20, name=name, index=first + at)
        for at, name in enumerate(("infeed", "north", "south"))
        if name not in without
    }
    pandapower.create_ext_grid(net, buses["infeed"], index=first)
    cables = ("north", north_mva), ("north", north_mva), ("south", 10)
    for at, (end, mva) in enumerate(cables):
        if end in buses:
            ends, amperes = (buses["infeed"], buses[end]), mva / 20 / 3**0.5
            pandapower.create_line_from_parameters(
                net, *ends, 1, 0, 1e-3, 0, amperes, name=f"cable {at}", index=first + at
            )
    loads = ("dairy", dairy_at, 3), ("school", "north", 1), ("mill", "south", 2)
    for at, (name, bus, mw) in enumerate(loads):
        if bus in buses:
            pandapower.create_load(net, buses[bus], mw, name=name, index=first + at)
    return pandapower.to_json(net).encode()


def day_after(days):
    return DAY.model_copy(update={"day": DAY.day + timedelta(days)})


def offer(name, mw, price=50, period=19, **place):
    terms = {"period": period, "direction": "up", "quantity_mw": mw, "price_per_mwh": price}
    return {"id": name} | terms | place


class Town:
    """With the dairy at 6 MW in period 19, the north draws 1 MW more than its cables carry."""

    def __init__(self, server):
        self.server, self.dso = server, server.join("dso")
        self.flex = self.dso.flex
        self.grid_id = self.flex.upload_grid("town", town()).id
        self.flex.connections.put(self.grid_id, CONNECTIONS)

    def schedule(self, dairy_mw=None, horizon=DAY, index=0):
        rows = [(period, "load", index, mw) for period, mw in (dairy_mw or {19: 6}).items()]
        table = to_csv(["period", "element", "index", "p_mw"], rows)
        schedule = self.flex.post_schedule(self.grid_id, horizon, table)
        self.flex.congestions(schedule.id, timeout=90)
        return schedule

    def loadings(self, schedule):
        return {row.period: round(row.value, 1) for row in self.flex.congestions(schedule.id, 90)}

    def open_call(self, schedule, **terms):
        return self.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE, **terms))

    def cleared(self, call):
        self.flex.clear_call(call.id)
        return self.flex.result(call.id, timeout=90)

    def updated(self, schedule, table, **query):
        posted = self.flex.post_update(schedule.id, table, NewUpdate(**query))
        update = self.flex.checked_update(posted.id, timeout=90)
        assert update.error is None
        return update

    def table(self, path):
        answer = self.dso.http.get(f"/v1/flex/{path}", params={"format": "csv", "wait": 60})
        return list(csv.DictReader(answer.raise_for_status().text.splitlines()))

    def aggregator(self, *sites, mw=2):
        """Each site is a bus or a connection, and names its resource."""
        user = self.server.join("aggregator")
        for site in sites:
            bus, connection = (None, site) if isinstance(site, str) else (site, None)
            new = user.flex.register_resource(
                self.grid_id, f"at {site}", bus, mw, ["up"], connection
            )
            self.flex.approve_resource(new.id)
        return user

    def new_version(self, valid_from=DAY.day, **changes):
        return self.flex.upload_version(self.grid_id, town(**changes), valid_from)

    def idle(self, version):
        return [(row.bid, row.reason) for row in self.flex.idle_awards(self.grid_id, version, 90)]

    def wait_for_jobs(self):
        eventually(lambda: not self.dso.registry.jobs(only_unfinished=True))


def events(user, kind):
    found, after = [], "0"
    while (page := user.http.get("/v1/registry/events", params={"after": after}).json())["items"]:
        found, after = found + page["items"], page["next"]
    return [event for event in found if event["type"] == kind]


def faults(refusal):
    """The row and column, or the field, of each fault in a refusal that pytest has caught."""
    return [fault.field or (fault.row, fault.column) for fault in refusal.value.problem.errors]
