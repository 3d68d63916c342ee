from flexclear.studies import tariffs


def test_the_critical_peak_falls_as_worked_out_and_nodal_rates_are_no_worse():
    report = tariffs.run(strategic=False)
    assert [figure.ours for figure in report.figures[:3]] == [-6.32, -4.44, -2.39]
    costs = {name: cost for name, cost, *_ in report.tables[0].rows}
    assert len(costs) == 14
    assert costs["nodal TOU"] < costs["uniform TOU"] < costs["flat"]
    assert costs["nodal EDRP"] < costs["uniform EDRP"] < costs["EDRP"] < costs["flat"]
