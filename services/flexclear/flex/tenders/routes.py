"""The routes for tenders. A result answers 202 until it is there, and 409 if it never will be."""

from flexclear.chassis.web.access import Dso, DsoOrAggregator, GridOnlooker
from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.markets import add_gate_routes
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.contracts.flex.tenders import Tender
from flexclear.contracts.registry import Role
from flexclear.flex.tenders import drawing, results, tenders
from flexclear.flex.tenders.bids import BIDS
from flexclear.flex.tenders.sealing import TENDERS

router, _ONE = guarded_router("tenders"), TENDERS.route
router.changes("POST", "/tenders", Dso, tenders.open_tender, 201)
_ROLES = Role.DSO, Role.AGGREGATOR, Role.VIEWER
add_gate_routes(router, TENDERS, tenders.VISIBLE_TENDERS, Tender, _ROLES, tenders.own_tender)
router.reads(f"{_ONE}/resources", DsoOrAggregator, tenders.list_tender_resources)
router.awaits(f"{_ONE}/result", Dso, results.get_tender_result, model=TenderResult)
router.awaits(f"{_ONE}/proof", GridOnlooker, results.get_tender_proof)
router.awaits(f"{_ONE}/awards", DsoOrAggregator, results.list_tender_awards)
router.downloads(f"{_ONE}/case", Dso, results.export_tender_case)
_NEED = "/need-scans/{need_scan_id}/constraints/{constraint_id}"
router.awaits(f"{_NEED}/tender-windows", Dso, drawing.list_tender_windows)

_EXAMPLE: dict[str, object] = {
    "id": "cold store",
    "window": "winter evenings",
    "resources": "Cold store",
    "quantity_mw": 0.5,
    "availability_price_per_mwh": 12,
    "use_price_per_mwh": 150,
    "max_hours": 40,
}
bids = bid_router(BIDS, TENDERS.bidders, _EXAMPLE, prefix="tender_")
