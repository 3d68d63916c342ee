"""Operators of auctions on a running platform, with their participants."""

from flexclear.contracts.coupling.api import NewAuction as NewCoupling
from flexclear.contracts.drx.api import NewAuction
from tests.support import books
from tests.support.cases import DAY
from tests.support.servers import GATE
from tests.support.zones import both_ways

LIMITS = {"price_floor_per_mwh": -500, "price_cap_per_mwh": 3000}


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
