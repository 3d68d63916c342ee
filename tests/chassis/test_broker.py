from flexclear.chassis.jobs.broker import Broker
from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.settings import Settings
from flexclear.cli.local import embedded_broker


def test_the_backlog_counts_each_queues_messages_and_is_unknown_without_a_broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("b")
    broker = Broker(Settings(broker_url=f"redis+socket://{folder / 'broker.sock'}"))
    with embedded_broker(folder):
        broker.wake([("a", Queue.GENERAL), ("b", Queue.GENERAL)])
        assert [broker.backlog(queue) for queue in (Queue.GENERAL, Queue.REAL_TIME)] == [2, 0]
    assert broker.backlog() is None
