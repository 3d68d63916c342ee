"""Orders, and where they go on to."""

from flexclear.chassis.forwarding.routes import forwarding_router
from flexclear.chassis.web.bids import bid_router
from flexclear.contracts.forwarding import OnwardForwarding
from flexclear.contracts.registry import Scope
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.forwarding import SOURCE
from flexclear.drx.orders import ORDERS

_EXAMPLE = {"id": "evening", "side": "buy", "period": 19, "quantity_mw": 40, "price_per_mwh": 120}

router = bid_router(
    ORDERS, AUCTIONS.bidders, _EXAMPLE | {"end_price_per_mwh": 40}, scope=Scope.FORWARD_BIDS
)
forwarding = forwarding_router(SOURCE, OnwardForwarding)
