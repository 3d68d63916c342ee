"""The routes for standing offers."""

from flexclear.chassis.web.access import Aggregator
from flexclear.chassis.web.routers import guarded_router
from flexclear.flex.standing_offers import offers

router, _ALL = guarded_router("standing offers"), "/grids/{grid_id}/standing-offers"
_EXAMPLE: dict[str, object] = {
    "id": "evenings",
    "portfolio": "Harbour",
    "direction": "up",
    "price_per_mwh": 90,
    "weekdays": "mon-fri",
    "from_time": "17:00",
    "to_time": "20:00",
}

router.takes_table("POST", _ALL, Aggregator, offers.post_standing_offers, _EXAMPLE)
router.takes_table("PUT", _ALL, Aggregator, offers.replace_standing_offers, _EXAMPLE)
router.reads(_ALL, Aggregator, offers.list_standing_offers)
router.changes("DELETE", _ALL, Aggregator, offers.withdraw_standing_offers, 204)
router.changes(
    "DELETE", f"{_ALL}/{{offer_id:path}}", Aggregator, offers.withdraw_standing_offer, 204
)
router.reads("/calls/{call_id}/standing-bids", Aggregator, offers.list_standing_bids)
