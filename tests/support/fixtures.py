import pytest

from tests.support.rehearsals import Port, rehearsal
from tests.support.servers import Market, Server, backends
from tests.support.shapeshifter import SIGNING_KEYS


@pytest.fixture(scope="session")
def server(tmp_path_factory, pytestconfig):
    with backends(pytestconfig) as settings:
        folder = tmp_path_factory.mktemp("server")
        settings = settings | {"max_upload_bytes": 4_000_000}
        with Server(folder, uftp_signing_keys=SIGNING_KEYS, **settings).start() as running:
            yield running
        assert "Traceback" not in running.log()


@pytest.fixture
def market(server):
    return Market(server)


@pytest.fixture(scope="session")
def shared_market(server):
    """This market is for tests that leave its day as it is, and so clear and update nothing."""
    return Market(server)


@pytest.fixture(scope="session")
def rehearsal_server(tmp_path_factory, pytestconfig):
    """Its clock only goes forward, so each test takes its days from what the clock shows."""
    with rehearsal(tmp_path_factory.mktemp("rehearsal"), pytestconfig, "2028-04-01") as running:
        yield running
    assert "Traceback" not in running.log()


@pytest.fixture
def port(rehearsal_server):
    yield (port := Port(rehearsal_server))
    port.stop()
