"""What the flex service brings to an API process."""

from flexclear.chassis.forwarding.routes import forwarding_router
from flexclear.chassis.platform import Service
from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.metering import metering_router
from flexclear.contracts.forwarding import Forwarding
from flexclear.contracts.registry import Role
from flexclear.flex.assessments import routes as assessments
from flexclear.flex.calls import routes as calls
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.contracts import routes as contracts
from flexclear.flex.forwarding.sales import SOURCE
from flexclear.flex.grid_checks import routes as grid_checks
from flexclear.flex.grids import routes as grids
from flexclear.flex.grids import schedule_routes as schedules
from flexclear.flex.need_scans import routes as need_scans
from flexclear.flex.products.blocks import routes as single_blocks
from flexclear.flex.products.catalogue import INTAKES
from flexclear.flex.products.intake import bid_kind
from flexclear.flex.programmes import routes as programmes
from flexclear.flex.programmes.runner import run_programmes
from flexclear.flex.real_time import routes as real_time
from flexclear.flex.resources import metering
from flexclear.flex.resources import routes as resources
from flexclear.flex.standing_offers import routes as standing
from flexclear.flex.tenders import routes as tenders
from flexclear.flex.tenders.sealing import TENDERS
from flexclear.flex.uftp import routes as uftp
from flexclear.flex.uftp.follower import OUTBOX
from flexclear.flex.what_ifs import routes as what_ifs

SERVICE = Service(
    name="flex",
    summary="A DSO's local market for flexibility, cleared on the AC grid.",
    routers=[
        # Routes are tried in this order, and bids are by far the most frequent requests.
        *(bid_router(bid_kind(intake), CALLS.bidders, *intake.examples) for intake in INTAKES),
        *(
            feature.router
            for feature in (grids, schedules, resources, grid_checks, standing, assessments, calls)
        ),
        *(single_blocks.router, calls.published, real_time.router, what_ifs.router, uftp.router),
        *(programmes.router, tenders.router, tenders.bids, contracts.router),
        need_scans.router,
        forwarding_router(SOURCE, Forwarding),
        metering_router([Role.DSO], metering.known, metering.sealed),
    ],
    sweeps=[
        CALLS.close_due_gates,
        CALLS.remind_bidders,
        TENDERS.close_due_gates,
        run_programmes,
        SOURCE.resume_forwarding,
        OUTBOX.follow_events,
        OUTBOX.resume_jobs,
    ],
    foreign=[uftp.endpoint],
)
