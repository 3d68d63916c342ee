"""Portfolios in a case folder, and what a careless user is told."""

import json

import pytest

from flexclear.contracts.flex.clearing import Profile
from flexclear.core.errors import InputError
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import case_files, read_case, read_day
from tests.support.cases import TWO_FEEDERS, block, bought, case, profile, schedule_csv
from tests.support.operated import given
from tests.support.portfolios import committed, members, pooled

MEMBERS = "portfolio,bus,capacity_mw,direction\npool,3,3,\npool,4,2,\nshed,3,1,up"
BIDS = "id,aggregator,portfolio,bus,period,direction,quantity_mw,price_per_mwh,payback_factor\n"
MOVES = "id,aggregator,portfolio,period,direction,quantity_mw,price\n"


def folder_with(path, **tables):
    tables = {"portfolios": MEMBERS, "bids": f"{BIDS}a,agg,pool,,19,up,5,50,"} | tables
    tables = {name: text for name, text in tables.items() if text}
    (path / "grid.m").write_bytes(TWO_FEEDERS)
    (path / "schedule.csv").write_bytes(schedule_csv({19: 11}))
    for name, text in tables.items():
        (path / f"{name}.csv").write_text(text)
    manifest = {
        "market": "flex",
        "horizon": {"day": "2037-01-14", "timezone": "Europe/Berlin"},
        "network": "grid.m",
        **{name: f"{name}.csv" for name in ("schedule", *tables)},
    }
    (path / "case.json").write_text(json.dumps(manifest))
    return path


def test_members_may_be_connections_in_kw_and_bids_need_no_bus(tmp_path):
    folder = folder_with(
        tmp_path,
        connections="connection,element,index\nbakery,load,1\nfarm,load,2",
        portfolios="portfolio,connection,capacity_kw\npool,bakery,3000\npool,farm,2000",
        bids="id,aggregator,portfolio,period,direction,quantity_kw,price_per_mwh\n"
        "a,agg,pool,19,up,5000,50",
    )
    day = read_case(folder)
    assert day.portfolios == read_day(folder)[0].portfolios == members("pool", {3: 3, 4: 2})
    assert day.blocks == [pooled("a", 5, 50, bus=3)]
    assert bought(clear(day)) == pytest.approx({"a": 3}, abs=1e-4)


def test_commitments_and_profiles_may_name_a_portfolio_for_a_bus(tmp_path):
    day = read_case(
        folder_with(
            tmp_path,
            commitments="period,portfolio,bus,p_mw,is_firm\n19,pool,,1,\n20,,4,-1,no",
            profiles=f"{MOVES}p,agg,pool,19,up,1,10\np,,,20,down,1,",
        )
    )
    assert day.commitments == [committed(1, portfolio="pool"), committed(-1, 4, 20, is_firm=False)]
    [named] = day.profiles
    assert (named.portfolio, [move.bus for move in named.options[0].moves]) == ("pool", [3, 3])


def test_a_case_with_portfolios_reads_back_with_its_hash(tmp_path):
    plain = case(
        {19: 11}, [pooled("a", 5, 50), block("b", 1, 9)], profiles=profile("p", 9, {19: 1})
    )
    day = given(
        plain,
        profiles=[Profile(**dict(plain.profiles[0]) | {"portfolio": "pool"})],
        portfolios=[*members("pool", {3: 3}), *members("pool", {4: 2}, direction="up", period=19)],
        commitments=[committed(1, portfolio="pool"), committed(-1, is_firm=False)],
    )
    for name, content in case_files(day).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).input_hash == day.input_hash


def test_a_case_without_portfolios_is_sealed_without_their_fields():
    day = case({}, [block("b", 1, 9)], profiles=profile("p", 9, {19: 1}))
    sealed = given(day, commitments=[committed(1)]).seal()
    assert b"portfolio" not in sealed
    assert b"is_firm" not in sealed


@pytest.mark.parametrize(
    ("tables", "column", "message"),
    [
        ({"bids": f"{BIDS}a,agg,pol,,19,up,5,50,"}, "portfolio", "has no portfolio 'pol'"),
        ({"bids": f"{BIDS}a,agg,pool,3,19,up,5,50,", "portfolios": ""}, "portfolio", "has no"),
        ({"bids": f"{BIDS}a,agg,,,19,up,5,50,"}, "bus", "unless a portfolio is named"),
        ({"bids": f"{BIDS}a,agg,shed,,19,down,5,50,"}, "portfolio", "for the direction down"),
        ({"bids": f"{BIDS}a,agg,shed,,19,up,5,50,1"}, "payback_factor", "the payback goes"),
        ({"portfolios": "portfolio,bus,capacity_mw\npool,9,1"}, "bus", "has no bus 9"),
        ({"portfolios": "portfolio,bus,capacity_mw\npool,3,-1"}, "capacity_mw", "0.000001"),
        ({"portfolios": "portfolio,bus,capacity_mw,period\npool,3,1,25"}, "period", "25"),
        ({"commitments": "period,portfolio,p_mw\n19,pol,1"}, "portfolio", "has no portfolio"),
        ({"commitments": "period,portfolio,p_mw\n19,shed,-1"}, "portfolio", "direction down"),
        ({"profiles": f"{MOVES}p,agg,pol,19,up,1,10"}, "portfolio", "has no portfolio"),
        (
            {"profiles": f"{MOVES}p,agg,pool,19,up,1,10\np,agg,shed,20,up,1,10"},
            "portfolio",
            "differs from an earlier row",
        ),
    ],
)
def test_a_careless_table_is_refused_with_its_one_cause(tmp_path, tables, column, message):
    with pytest.raises(InputError) as refused:
        read_case(folder_with(tmp_path, **tables))
    [fault] = refused.value.faults
    assert (fault.file, fault.column) == (f"{next(iter(tables))}.csv", column)
    assert message in fault.message
