"""A programme raises an alarm when its own workers or steps break down."""

from sqlalchemy import select

from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.flex.programmes.tables import DayRow
from tests.support.rehearsals import Port, local, rehearsal
from tests.support.servers import eventually


def stored_day(port):
    with port.server.database() as database, database.reading() as session:
        own = select(DayRow.id, DayRow.waiting_since, DayRow.outlook)
        return session.execute(own.filter_by(programme_id=port.programme.id, day=port.day)).one()


def test_a_job_that_does_not_end_raises_an_alarm_until_it_does(port):
    port.start()
    schedule = port.forecast()
    port.until("11:00", port.eve)
    with port.server.workers_frozen():
        port.flex.post_update(schedule.id, [], NewUpdate(first_period=20))
        eventually(lambda: stored_day(port).waiting_since)
        assert port.alarms() == []
        # A rehearsal's clock waits for jobs, so the wait is dated back by 20 minutes.
        port.server.set_cell(DayRow.waiting_since, stored_day(port).id, local(port.eve, "10:40"))
        assert eventually(port.alarms) == [("job_late", [])]
    port.settle_down()
    assert port.alarms() == []


def test_a_step_that_crashes_raises_an_alarm_and_is_taken_once_it_can_be(tmp_path, pytestconfig):
    with rehearsal(tmp_path, pytestconfig, "2028-04-01") as server:
        port = Port(server)
        port.start()
        port.seller()
        port.forecast({19: 6})
        port.until("11:00", port.eve)
        sound = stored_day(port)
        server.set_cell(DayRow.outlook, sound.id, {"state": "damaged", "congested_periods": "?"})
        port.until("15:00", port.eve)
        assert port.alarms() == [("job_failed", [])]
        server.set_cell(DayRow.outlook, sound.id, sound.outlook)
        port.until("18:00", port.eve)
        assert port.orders() == [("firm", 19, 1.0)]
