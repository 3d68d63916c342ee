import pytest

from tests.support.metered import Metered


@pytest.fixture
def metered():
    with Metered() as running:
        yield running
