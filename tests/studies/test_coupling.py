import time

import pytest

from flexclear.studies import coupling
from tests.support.figures import assert_figures, between


@pytest.mark.parametrize("real", [False, True], ids=["stand-in", "Spain"])
def test_the_papers_findings_hold(real, request):
    folder = request.getfixturevalue("shared_data") / "series" if real else None
    started = time.perf_counter()
    report = coupling.run(folder and folder / "omie-prices-2009-01-02.txt")
    fastest_of_three = between(0.01, (time.perf_counter() - started) / 3, rounding=0.005)
    expected = {"Seconds for one case": (1.52, "published", fastest_of_three)}
    assert_figures(report.model_dump()["figures"], expected)
    found = {finding.name: finding.ours for finding in report.findings}
    off_peak = [found[f"Case {number}: MWh of DR off the peak"] for number in (1, 2, 3)]
    assert off_peak[1] >= off_peak[0] > 0 == off_peak[2]
    assert found["Case 2: MWh of DR"] >= found["Case 1: MWh of DR"] > found["Case 3: MWh of DR"] > 0
    # Zones 3 and 5 have 114.1 MW at their peak, and the evening's load is 0.996 of that.
    assert report.tables[0].rows[19][4:] == pytest.approx([0.145 * 114.1] * 3, rel=0.02)
