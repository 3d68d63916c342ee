"""The routes for resources."""

from functools import partial

from flexclear.chassis.web.access import Aggregator, Dso, DsoOrAggregator
from flexclear.chassis.web.routers import guarded_router
from flexclear.flex.resources import resources

router, _ONE = guarded_router("resources"), "/resources/{resource_id}"
router.changes("POST", "/resources", Aggregator, resources.register_resource, 201)
router.reads("/resources", DsoOrAggregator, resources.list_resources)
router.reads(_ONE, DsoOrAggregator, resources.get_resource)
_approve = partial(resources.decide, status="approved")
_reject = partial(resources.decide, status="rejected")
router.changes("POST", f"{_ONE}/approve", Dso, _approve, name="approve_resource")
_ABOUT = "Also takes back an approval. Bids that were already acknowledged stay."
router.changes("POST", f"{_ONE}/reject", Dso, _reject, name="reject_resource", about=_ABOUT)
