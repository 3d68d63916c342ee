"""Operators of auctions on a running platform, with their participants."""

import json

from flexclear.contracts.coupling.api import NewAuction as NewCoupling
from flexclear.contracts.drx.api import NewAuction
from flexclear.contracts.iso.api import NewAuction as NewCommitment
from tests.support import books
from tests.support.cases import DAY
from tests.support.commitments import TRIANGLE
from tests.support.servers import GATE
from tests.support.zones import both_ways

LIMITS = {"price_floor_per_mwh": -500, "price_cap_per_mwh": 3000}
PERIODS = range(1, 25)
GAS = {"id": "gas", "bus": 1, "max_mw": 200, "price_per_mwh": 20}


def sell(*terms, **more):
    return books.sell(*terms, participant=None, **more)


def buy(*terms, **more):
    return books.buy(*terms, participant=None, **more)


class Exchange:
    def __init__(self, server):
        self.server, self.operator, self.buyer = (
            server,
            server.join("operator"),
            server.join("buyer"),
        )

    def open(self, gate_at=GATE, horizon=DAY, **rules):
        request = NewAuction(horizon=horizon, gate_at=gate_at, **LIMITS, **rules)
        return self.operator.drx.open_auction(request).id

    def seller(self, *further_roles):
        user = self.server.join("aggregator", *further_roles)
        user.drx.register_resource(self.operator.id, "site")
        return user

    def cleared(self, auction_id):
        self.operator.drx.clear_auction(auction_id)
        return self.operator.drx.result(auction_id, timeout=90)


class Zones:
    def __init__(self, server):
        self.operator, self.north, self.south = map(server.join, ("operator", "zone", "zone"))

    def open(self, **rules):
        zones = [{"name": name, "nemo_id": getattr(self, name).id} for name in ("north", "south")]
        given = {
            "horizon": DAY,
            "gate_at": GATE,
            "zones": zones,
            "links": both_ways("north", "south", 50),
        }
        return self.operator.coupling.open_auction(NewCoupling(**given | LIMITS | rules)).id


class System:
    """100 MW of load, and a wind farm with a forecast of 20 MW."""

    def __init__(self, server, load_mw=lambda period: 100):
        self.operator, self.generator, self.aggregator, self.farmer = map(
            server.join, ("operator", "generator", "aggregator", "generator")
        )
        iso = self.operator.iso
        self.grid = iso.upload_grid("triangle", TRIANGLE["lines"])
        load = [{"period": t, "bus": 3, "mw": load_mw(t)} for t in PERIODS]
        self.load = iso.upload_load(self.grid.id, DAY, load)
        farm = {"id": "wind", "participant": self.farmer.id, "bus": 3, "max_mw": 20}
        self.wind = iso.upload_renewables(self.grid.id, DAY, [farm])

    def scenarios(self, user=None, site="wind"):
        rows = [
            {"scenario": str(mw), "site": site, "period": t, "value": mw}
            for mw in (10, 30)
            for t in PERIODS
        ]
        return (user or self.operator).scenarios.upload_set(DAY, json.dumps(rows).encode()).id

    def open(self, **rules):
        named = {"load_id": self.load.id, "renewables_id": self.wind.id, "options": {"gap": 0}}
        return self.operator.iso.open_auction(NewCommitment(gate_at=GATE, **named | rules)).id
