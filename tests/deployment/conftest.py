import pytest

from tests.support.compose import Stack


@pytest.fixture(scope="session")
def stack():
    with Stack(FLEXCLEAR_LEASE_SECONDS=4) as running:
        yield running
