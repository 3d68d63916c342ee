"""The flex service's jobs. Only workers import this module, and with it the engine."""

from flexclear.chassis.database import Database
from flexclear.chassis.worker import Publish, Task
from flexclear.core.progress import Progress
from flexclear.flex import calls, results, schedules
from flexclear.flex.engine import clearing
from flexclear.flex.tables import CallRow, ScheduleRow


def find_congestions(database: Database, schedule_id: str, progress: Progress) -> Publish:
    with database.reading() as session:
        day = schedules.grid_day(session, session.get_one(ScheduleRow, schedule_id))
    found = clearing.find_congestions(day, progress)
    return lambda session: schedules.publish_assessment(session, schedule_id, found)


def clear(database: Database, call_id: str, progress: Progress) -> Publish:
    with database.reading() as session:
        case = results.sealed_case(session, session.get_one(CallRow, call_id))
    result = clearing.clear(case, progress)
    return lambda session: results.publish(session, call_id, case, result)


TASKS: dict[str, Task] = {schedules.FIND_CONGESTIONS: find_congestions, calls.CLEAR: clear}
