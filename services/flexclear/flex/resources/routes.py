"""The routes for resources."""

from functools import partial

from flexclear.chassis.web.access import Aggregator, Dso, DsoOrAggregator
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.resources import ENTRY_EXAMPLE
from flexclear.flex.resources import decisions, resources

router, _ONE = guarded_router("resources"), "/resources/{resource_id}"
router.changes("POST", "/resources", Aggregator, resources.register_resource, 201)
router.reads("/resources", DsoOrAggregator, resources.list_resources)
router.reads(_ONE, DsoOrAggregator, resources.get_resource)
_approve = partial(decisions.decide, status="approved")
_reject = partial(decisions.decide, status="rejected")
router.changes("POST", f"{_ONE}/approve", Dso, _approve, name="approve_resource")
_ABOUT = "Also takes back an approval. Bids that were already acknowledged stay."
router.changes("POST", f"{_ONE}/reject", Dso, _reject, name="reject_resource", about=_ABOUT)

_GRID = "/grids/{grid_id}"
router.takes_table(
    "POST", f"{_GRID}/resources", Aggregator, resources.register_resources, ENTRY_EXAMPLE
)
_DECISION = {"resource": ENTRY_EXAMPLE["name"], "decision": "approve", "up_limit_mw": 0.4}
router.takes_table("POST", f"{_GRID}/decisions", Dso, decisions.decide_resources, _DECISION)
router.reads(f"{_GRID}/resource-areas", DsoOrAggregator, resources.list_resource_areas)
