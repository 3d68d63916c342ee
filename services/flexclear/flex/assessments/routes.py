"""The routes for the risk of congestion."""

from functools import partial

from flexclear.chassis.web.access import Dso
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.flex.api import Assessment
from flexclear.flex.assessments import assessments
from flexclear.flex.assessments.assessments import ASSESSMENTS
from flexclear.flex.grids.finding_tables import CUT_OFF, WORST_CASES

router, _ONE = guarded_router("assessments"), "/assessments/{assessment_id}"
router.changes("POST", "/assessments", Dso, assessments.start_assessment, 202)
router.reads("/assessments", Dso, ASSESSMENTS.page, "list_assessments", Assessment)
router.reads(_ONE, Dso, ASSESSMENTS.get, "get_assessment", Assessment, until=has_ended)
router.awaits(f"{_ONE}/result", Dso, assessments.get_risk, "get_assessment_result")
router.awaits(f"{_ONE}/periods", Dso, assessments.list_period_risks)
router.awaits(f"{_ONE}/elements", Dso, assessments.list_element_risks)
for _table in (WORST_CASES, CUT_OFF):
    _rows, _name = partial(assessments.list_findings, _table.field), f"list_assessed_{_table.field}"
    router.awaits(f"{_ONE}/{_table.path}", Dso, _rows, _name, _table.row, _table.description)
