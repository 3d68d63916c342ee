import shutil
from pathlib import Path

import pytest

from flexclear.core.errors import InputError
from flexclear.coupling.engine.folder import case_files, read_case
from tests.support.zones import windy

EXAMPLE = Path(__file__).parents[3] / "examples" / "coupling"


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "case")


@pytest.mark.parametrize("case", [read_case(EXAMPLE), windy()], ids=["example", "scenarios"])
def test_an_exported_case_reads_back_with_the_same_seal(case, tmp_path):
    for name, content in case_files(case).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).seal() == case.seal()


def test_links_take_periods_and_may_pass_through_a_zone_without_orders(example):
    rows = "north,hub,5,\nnorth,hub,7,2\nhub,south,9,3\n"
    (example / "links.csv").write_text("from_zone,to_zone,capacity_mw,period\n" + rows)
    case = read_case(example)
    assert [border.capacity_mw[:4] for border in case.links] == [[0, 0, 9, 0], [5, 7, 5, 5]]
    assert list(case.places()) == ["centre", "hub", "north", "south"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "links.csv",
            "north,south",
            "north,suoth",
            "row 6, column to_zone: there is no zone 'suoth'",
        ),
        ("links.csv", "north,south", "north,centre", "row 6, .*row 2 gives this already"),
        ("links.csv", "north,south", "north,north", "the link's own from_zone"),
        ("links.csv", ",100", ",-100", "row 6, column capacity_mw"),
        ("orders.csv", "60,90", "90,60", "the curve runs the wrong way"),
        ("forecasts.csv", "south,19", "South,19", "look like one zone"),
        ("forecasts.csv", "south,19", "south,25", "there is no period 25"),
        ("demand_response.csv", "0.25", "25", "column outside_share"),
        ("case.json", '"price_cap_per_mwh": 3000,', "", "since demand may be shed at it"),
        (
            "case.json",
            '"orders":',
            '"slack": {"zone": "north", "price_per_mwh": [1]}, "orders":',
            "or 24",
        ),
    ],
)
def test_a_fault_in_a_case_is_named(example, file, old, new, message):
    (example / file).write_text((example / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"({file}|case.json).*{message}"):
        read_case(example)
