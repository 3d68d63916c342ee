from flexclear.studies import real_time_dr


def test_the_papers_findings_hold():
    cases, price_sets, scenarios = (
        [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        for table in real_time_dr.run().tables
    )
    assert cases[1]["Cost"] < cases[0]["Bound"]
    costs = [row["Cost"] for row in price_sets]
    assert (len(costs), costs) == (8, sorted(costs))
    used = [row["Real-time DR MWh"] for row in sorted(scenarios, key=lambda row: row["Wind MWh"])]
    assert sum(used[:5]) > 2 * sum(used[5:])
