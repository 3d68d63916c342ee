"""The paper's figures, or where it errs, those that follow from its tables by hand."""

import json

import pytest

from tests.support.servers import run

EXPECTED = {
    "Firm cost, EUR": 123.89,
    "Option chosen at probability 0.3": 2,
    "Its expected cost at 0.3, EUR": 6.3,
    "Option chosen at probability 0.5": 1,
    "Its expected cost at 0.5, EUR": 9.2,
    "Option chosen at probability 0.8": 1,
    "Its expected cost at 0.8, EUR": 13.4,
    "Options: expected cost (17), EUR": 26.34,
    "Options: fees, EUR": 6.44,
    "The paper's pick: expected cost, EUR": 26.60,
    "The paper's pick: fees, EUR": 6.73,
    "The paper's pick: activation, EUR": 32.38,
    "Real-time cost, EUR": 51.26,
    "Real time: block (4,1), MW": 0,
    "Aggregators' net profit (9), EUR": 226.24,
}


def test_the_flex_study_reproduces_the_paper():
    report = json.loads(run("study", "flex", "--json").stdout)
    ours = {line["name"]: line["ours"] for line in report["figures"] + report["findings"]}
    assert {name: ours[name] for name in EXPECTED} == pytest.approx(EXPECTED, abs=0.005)
    costs = [ours[f"Cost at {level} % penetration, EUR"] for level in range(10, 60, 10)]
    assert costs == sorted(set(costs), reverse=True)
    # As in Table 14, from 40 % on only buses 2, 3 and 4 are used.
    assert [bus for bus in range(1, 7) if ours[f"Bought at bus {bus} at 40 %, MWh"]] == [2, 3, 4]
    for figure in report["figures"]:
        assert figure["note"] or figure["ours"] == pytest.approx(figure["published"], abs=0.005)
