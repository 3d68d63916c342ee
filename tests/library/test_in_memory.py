"""A flex case from a pandapower net and DataFrames is the case of the same files."""

import copy
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandapower
import pandas as pd
import pytest
from pandapower.control import ConstControl

import flexclear

DAY = {"day": "2027-01-14", "timezone": "Europe/Berlin"}
EVENING = pd.Timestamp("2027-01-14 18:00")
SCHEDULE = pd.DataFrame({"period": [19, 20], "element": "load", "index": 0, "p_mw": [9.5, 1 / 3]})
BIDS = pd.DataFrame(
    {"id": ["pumps", "store"], "aggregator": "agg", "bus": 1, "period": 19, "direction": "up"}
    | {"quantity_mw": [0.4, 1], "price_per_mwh": [60, 85]}
    | {"payback_factor": [1, np.nan], "payback_from": [20, np.nan]}
)


@pytest.fixture(scope="module")
def net():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, vn_kv=20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line(net, 0, 1, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pandapower.create_load(net, 1, p_mw=5)
    return net


@pytest.fixture(scope="module")
def from_files(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    pandapower.to_json(net, str(folder / "grid.json"))
    SCHEDULE.to_csv(folder / "schedule.csv", index=False)
    BIDS.to_csv(folder / "bids.csv", index=False)
    names = {"network": "grid.json", "schedule": "schedule.csv", "bids": "bids.csv"}
    (folder / "case.json").write_text(json.dumps({"market": "flex", "horizon": DAY} | names))
    return flexclear.read_case(folder)


def make(net, **changes):
    return flexclear.flex_case(
        net, **{"horizon": DAY, "schedule": SCHEDULE, "bids": BIDS} | changes
    )


HOURS = pd.date_range(EVENING, periods=2, freq="h")
TIMELESS = SCHEDULE.drop(columns="period")
SAME = {
    "as it is": {},
    "a named index": {"bids": BIDS.set_index("id")},
    "an index that is a column too": {"bids": BIDS.set_index("id", drop=False)},
    "ids as an unnamed index": {"bids": BIDS.set_index("id").rename_axis(None)},
    "three levels": {"schedule": SCHEDULE.set_index(["period", "element", "index"])},
    "shuffled rows with one label": {"bids": BIDS[::-1].set_axis([7, 7])},
    "nullable types": {"bids": BIDS.convert_dtypes()},
    "small types": {"bids": BIDS.astype({"quantity_mw": "float32", "direction": "category"})},
    "an empty row and column": {"bids": BIDS.reindex([0, 5, 1]).assign(payback_to=pd.NaT)},
    "dictionaries": {"bids": BIDS.to_dict("records")},
    "local times": {"schedule": TIMELESS.set_axis(HOURS.rename("time"))},
    "pandas' periods": {"schedule": TIMELESS.set_axis(HOURS.to_period())},
    "UTC": {"schedule": TIMELESS.assign(start=(HOURS - pd.Timedelta("1h")).tz_localize("UTC"))},
    "times as text": {"schedule": TIMELESS.assign(start=HOURS.astype(str))},
    "times in bids": {"bids": BIDS.assign(period=EVENING, payback_from=[HOURS[1], pd.NaT])},
    "a day of objects": {
        "horizon": {
            "day": EVENING.normalize(),
            "timezone": ZoneInfo("Europe/Berlin"),
            "period_minutes": np.int64(60),
        }
    },
    "numpy in settings": {"limits": {"max_loading_percent": np.float32(100)}, "profiles": None},
}


@pytest.mark.parametrize("changes", SAME.values(), ids=SAME)
def test_frames_give_the_hash_of_the_files_and_stay_as_they_are(net, from_files, changes):
    frames = [frame for frame in changes.values() if isinstance(frame, pd.DataFrame)]
    before = copy.deepcopy(frames)
    assert make(net, **changes).input_hash == from_files.input_hash
    assert all(frame.equals(kept) for frame, kept in zip(frames, before, strict=True))


def test_results_and_other_controllers_are_left_out_and_the_net_keeps_them(net, from_files):
    used = copy.deepcopy(net)
    pandapower.runpp(used, numba=False)
    ConstControl(used, "load", "p_mw", 0)
    saved = pandapower.to_json(used)
    used["notes"] = lambda: "of no use to a power flow"
    with pytest.warns(UserWarning, match="network: These controllers are left out.*ConstControl"):
        assert make(used).input_hash == from_files.input_hash
    del used["notes"]
    assert pandapower.to_json(used) == saved


def test_the_faults_of_all_tables_are_listed_with_their_labels(net):
    with pytest.raises(flexclear.InputError) as refused:
        make(net, bids=BIDS.assign(bus=[1, 55]), schedule=SCHEDULE.assign(p_mw=[np.nan, np.inf]))
    assert str(refused.value).splitlines() == [
        "bids, row 3, column bus: the grid has no bus 55 (at index 1)",
        "schedule, row 2, column p_mw: a value is required (at index 0)",
        "schedule, row 3, column p_mw: 'inf' is not a number (at index 1)",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bids": BIDS.assign(period=EVENING + pd.Timedelta("7min"))}, "not the start of a period"),
        ({"bids": BIDS.assign(period=EVENING + pd.Timedelta("1D"))}, "not the start of a period"),
        ({"bids": BIDS.assign(period=pd.Timestamp("2027-10-31 02:00"))}, "a clock change"),
        ({"bids": BIDS.rename(columns={"bus": "buss"})}, "did you mean bus?"),
        ({"bids": pd.concat([BIDS, BIDS.bus], axis=1)}, "the column is given twice"),
        ({"schedule": SCHEDULE.drop(columns="index")}, "column index: the column is missing"),
        ({"limit": {}}, "^limit: this field is not known"),
        ({"horizon": "2027-01-14"}, "^horizon: should be"),
        ({"firm_periods": np.arange(20, 26)}, "^firm_periods: there is no period 25"),
    ],
)
def test_a_mistake_is_refused_with_its_place(net, changes, message):
    with pytest.raises(flexclear.InputError, match=message):
        make(net, **changes)


def test_a_name_that_would_start_a_comment_is_kept(net):
    case = make(net, bids=BIDS.assign(id=["#a", 'b, "c"']))
    assert [block.id for block in case.blocks] == ["#a", 'b, "c"']


def test_without_bids_the_congestions_remain(net):
    result = flexclear.clear(make(net, bids=None))
    assert (result.status, result.tables()["remaining"].period.tolist()) == ("partial", [19])
    assert result.tables()["activations"].empty


def test_a_filter_that_leaves_no_bids_gives_a_case_without_any(net):
    case = flexclear.flex_case(net, horizon=DAY, bids=BIDS.set_index("id").rename_axis(None)[:0])
    assert case.input_hash == flexclear.flex_case(net, horizon=DAY).input_hash


def test_an_index_of_times_as_text_gives_the_periods(net, from_files):
    schedule = TIMELESS.set_axis(HOURS.astype(str))
    case = flexclear.flex_case(net, horizon=DAY, bids=BIDS, schedule=schedule)
    assert case.input_hash == from_files.input_hash


def test_arguments_of_the_wrong_kind_are_named(from_files):
    result = flexclear.clear(from_files)
    assert flexclear.verify(from_files, result.model_dump_json().encode())
    with pytest.raises(flexclear.InputError, match="thresholds should be two"):
        flexclear.assess(from_files, thresholds=0.5)
    with pytest.raises(TypeError, match="progress should be a function"):
        flexclear.clear(from_files, progress=True)
    with pytest.raises(TypeError, match="period should be a number"):
        result.figures(period="19")


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"schedule": SCHEDULE[:0]}, "the schedule has no rows"),
        ({"limits": {"max_loading_percent": 0.8}}, "is in percent, so 0.8 allows almost no"),
    ],
)
def test_an_input_that_is_legal_but_hardly_meant_gets_a_warning(net, fields, warning):
    with pytest.warns(UserWarning, match=warning):
        flexclear.flex_case(net, horizon=DAY, bids=BIDS, **fields)


def test_a_misspelt_keyword_gets_a_suggestion(net):
    with pytest.raises(flexclear.InputError, match=r"bid: .*not known; did you mean bids\?"):
        flexclear.flex_case(net, horizon=DAY, bid="bids.csv")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"contingency_limits": {"max_loading_percent": 2}}, "2 allows almost no loading"),
        ({"schedule": SCHEDULE.assign(p_mw=5000)}, "about 1,000 times"),
    ],
)
def test_a_number_in_the_wrong_unit_gets_a_warning(net, changes, expected):
    warnings = []
    make(net, warn=warnings.append, **changes)
    assert [expected in warning for warning in warnings] == [True]


def with_window_until(net, last):
    window = {"payback_from": [pd.Timestamp("2027-01-14 23:00"), pd.NaT]}
    return make(net, bids=BIDS.assign(**window, payback_to=[pd.Timestamp(last), pd.NaT]))


def test_a_payback_window_may_end_at_a_time_of_the_next_day(net):
    case = with_window_until(net, "2027-01-15 02:00")
    assert (case.blocks[0].payback_from, case.blocks[0].payback_to) == (24, 27)
    result = flexclear.clear(case)
    paybacks = result.tables()["paybacks"]
    assert dict(zip(paybacks.period, paybacks.mw, strict=True)) == pytest.approx(
        dict.fromkeys(range(24, 28), 0.1)
    )
    titles = [figure.layout.title.text for figure in result.figures().values()]
    assert any("0.300 MWh of payback follow after midnight" in title for title in titles)


def test_a_payback_window_that_ends_after_the_next_day_is_refused(net):
    with pytest.raises(flexclear.InputError, match="must end with the next day, 2027-01-15"):
        with_window_until(net, "2027-01-16 00:00")
