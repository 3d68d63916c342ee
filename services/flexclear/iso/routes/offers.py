"""Generators' units and aggregators' contracts."""

from flexclear.chassis.web.bids import bid_router
from flexclear.contracts.registry import Role, Scope
from flexclear.iso.offers import CONTRACTS, UNITS

UNIT: dict[str, object] = {"id": "G1", "bus": 1, "max_mw": 220, "price_per_mwh": 13.5}
_WINDOW = {"period": 17, "to_period": 20, "max_mw": 5, "price_per_mwh": 12}

units = bid_router(UNITS, [Role.GENERATOR], UNIT)
contracts = bid_router(
    CONTRACTS,
    [Role.AGGREGATOR],
    {"id": "K1", "bus": 2, "kind": "shift", **_WINDOW},
    scope=Scope.FORWARD_BIDS,
)
