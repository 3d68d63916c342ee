"""The routes for grid checks."""

from flexclear.chassis.web.access import Dso
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.flex.grid_check import GridCheck
from flexclear.flex.grid_checks import checks

router = guarded_router("grid checks")

_ALL, _ONE = "/grids/{grid_id}/grid-checks", "/grid-checks/{grid_check_id}"
router.changes("POST", _ALL, Dso, checks.start_grid_check, 202)
router.reads(_ALL, Dso, checks.list_grid_checks)
router.reads(_ONE, Dso, checks.GRID_CHECKS.get, "get_grid_check", GridCheck, until=has_ended)
router.awaits(f"{_ONE}/result", Dso, checks.get_grid_check_result)
router.awaits(f"{_ONE}/findings", Dso, checks.list_grid_check_findings)
router.awaits(f"{_ONE}/decisions", Dso, checks.list_suggested_decisions)
