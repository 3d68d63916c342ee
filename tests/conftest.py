import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from flexclear.cli.main import tune_process

pytest_plugins = ["tests.support.fixtures", "tests.support.quick_pandapower"]

tune_process()
SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--postgres", help="Run the HTTP tests in new databases on this server.")
    parser.addoption("--redis", help="Run the HTTP tests with this broker.")
    parser.addoption("--no-skips", action="store_true", help="Fail a test that would be skipped.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # With `--dist loadgroup`, one process runs all the tests that need a server.
        group = (
            "server"
            if "server" in item.fixturenames
            else f"{item.path.parent.name}/{item.path.stem}"
        )
        item.add_marker(pytest.mark.xdist_group(group))
        if item.path.parent.name in ("browser", "deployment", "studies"):
            item.add_marker(item.path.parent.name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and (item.config.getoption("--no-skips") or os.environ.get("CI")):
        report.outcome, report.longrepr = "failed", f"skips are not allowed: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public test data is not in ../shared/data")
    return SHARED_DATA
