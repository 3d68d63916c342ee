"""A DSO posts a year of data for its grid, and reads where and when it needs flexibility."""

import csv
import io

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.need_scans import NewNeedScan
from flexclear.core.cases.folder import zipped
from tests.support.towns import DAIRY, SCHOOL, Town
from tests.support.years import ZONE, dairy

WEEK = dairy(mw={"2027-01-04 18:00": 7, "2027-01-05 18:00": 6}).to_csv().encode()


@pytest.fixture
def town(server):
    return Town(server)


def start(town, content=WEEK, **request):
    return town.flex.start_need_scan(town.grid_id, content, NewNeedScan(timezone=ZONE, **request))


def about(value):
    return pytest.approx(value, rel=1e-3)


def test_a_dso_reads_the_result_its_tables_and_the_report_and_nobody_else_does(server, town):
    scan = start(town, price_per_mwh=100, reinforcement_cost_per_year=250)
    result = town.flex.need_scan_result(scan.id, timeout=120)
    need = result.constraints[0]
    assert (need.hours, need.peak_mw, need.mwh) == (2, about(2), about(3))
    assert (need.cheaper, result.verification.passed) == ("reinforcement", True)
    assert town.flex.need_scans(town.grid_id) == [town.flex.need_scan(scan.id)]

    def table(name, **query):
        path = f"/v1/flex/need-scans/{scan.id}/{name}"
        answer = town.dso.http.get(path, params={"format": "csv"} | query)
        return list(csv.DictReader(io.StringIO(answer.text)))

    assert [row["id"] for row in table("constraints")] == [one.id for one in result.constraints]
    [window] = table("windows", constraint=need.id)
    assert (window["weekdays"], window["from_time"]) == ("mon-fri", "18:00")
    helping = table("connections", constraint=need.id)
    assert [row["connection"] for row in helping] == [DAIRY, SCHOOL]
    assert table("duration-curves")[0]["hours"] == "2.0"
    assert (table("buses")[0]["bus"], table("gaps")) == ("1", [])
    powers = town.flex.worst_states(scan.id, window["id"])
    assert [row.p_mw for row in powers] == [7, 1, 2, 6, 1, 2]
    assert "Overload of line 0 (cable 0)" in town.flex.need_scan_report(scan.id)
    assert "report.html" in town.dso.http.get(f"/dashboard/flex/need-scans/{scan.id}").text

    other = server.join("dso").flex
    for read in (other.need_scan, other.need_scan_result, other.need_scan_report):
        with pytest.raises(ApiError) as refused:
            read(scan.id)
        assert refused.value.status == 404


def test_an_archive_brings_profiles_and_growth_and_the_grid_its_contingencies(town):
    """After the fault, 1.5 times the dairy's 3 MW, grown by a fifth, and the school share 3 MVA."""
    town.flex.contingencies.put(
        town.grid_id, [{"contingency": "cut", "element": "line", "index": 0}]
    )
    files = {
        "year/profiles.csv": b"start,cows\n2027-01-04 17:00,0.5\n2027-01-04 18:00,1.5\n",
        "year/assignment.csv": f"connection,profile\n{DAIRY},cows\n".encode(),
        "year/growth.csv": f"connection,load_growth_percent\n{DAIRY},20\n".encode(),
    }
    need = town.flex.need_scan_result(start(town, zipped(files)).id, timeout=120).constraints[0]
    assert (need.contingency, need.peak_mw) == ("cut", about(3.4))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(WEEK.replace(b"7.0", b"seven"), "row 20"), (zipped({"a.csv": WEEK})[:-30], "damaged")],
    ids=["a cell", "the archive"],
)
def test_a_fault_in_the_upload_fails_the_job_and_is_named(town, content, cause):
    with pytest.raises(ApiError, match=cause):
        town.flex.need_scan_result(start(town, content).id, timeout=120)


def test_a_scan_can_be_cancelled_and_then_has_no_result(town):
    scan = start(town, dairy(days=730, step="15min").to_csv().encode())
    town.dso.registry.cancel_job(scan.job_id)
    assert town.flex.need_scan(scan.id).status == "cancelled"
    with pytest.raises(ApiError) as refused:
        town.flex.need_scan_result(scan.id)
    assert refused.value.status == 409
