"""The routes for programmes and their alarms."""

from flexclear.chassis.web.access import Dso, GridOnlooker
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.alarms import Alarm
from flexclear.contracts.flex.programmes import Programme
from flexclear.flex.programmes import alarms, diary, programmes

router, _ONE = guarded_router("programmes"), "/programmes/{programme_id}"
router.changes("POST", "/programmes", Dso, programmes.start_programme, 201)
router.reads("/programmes", GridOnlooker, programmes.list_programmes)
router.reads(_ONE, GridOnlooker, programmes.PROGRAMMES.get, "get_programme", Programme)
router.reads(f"{_ONE}/terms", GridOnlooker, programmes.list_terms)
router.changes("POST", f"{_ONE}/changes", Dso, programmes.change_rules)
router.reads(f"{_ONE}/changes", Dso, programmes.list_rule_changes)
router.changes("POST", f"{_ONE}/pause", Dso, programmes.pause_programme)
router.changes("POST", f"{_ONE}/resume", Dso, programmes.resume_programme)
router.reads(f"{_ONE}/days", Dso, diary.list_programme_days)
router.reads(f"{_ONE}/days/{{day}}", Dso, diary.get_programme_day)
router.reads(f"{_ONE}/steps", Dso, diary.list_steps)
router.reads(f"{_ONE}/spending", Dso, diary.get_spending)
router.reads("/alarms", Dso, alarms.list_alarms)
router.reads("/alarms/{alarm_id}", Dso, alarms.ALARMS.get, "get_alarm", Alarm)
router.changes("POST", "/alarms/{alarm_id}/close", Dso, alarms.close_alarm)
