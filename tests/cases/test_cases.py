"""Every folder here that has an expected.json is a regression case, and needs no code.

The folder is a case of any market. Its expected.json holds any part of what
`flexclear clear FOLDER --json` prints. A tolerance.json may give `absolute` and `relative`.
"""

import json
from pathlib import Path

import pytest

import flexclear
from tests.support.expected import differences

HERE = Path(__file__).parent
FOLDERS = sorted(path.parent for path in HERE.rglob("expected.json"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(HERE)))
def test_a_case_clears_to_its_expected_result(folder):
    given = folder / "tolerance.json"
    result = json.loads(flexclear.clear(flexclear.read_case(folder)).model_dump_json())
    expected = json.loads((folder / "expected.json").read_text())
    tolerance = json.loads(given.read_text()) if given.exists() else {}
    assert expected, "expected.json states nothing"
    assert list(differences(expected, result, **tolerance)) == []


@pytest.mark.parametrize(
    ("found", "place"),
    [
        ({"cost": 10.01, "rows": [{"id": "a"}]}, "cost"),
        ({"cost": None, "rows": [{"id": "a"}]}, "cost"),
        ({"cost": 10, "rows": [{"id": "b"}]}, "rows.0.id"),
        ({"cost": 10, "rows": [{"id": "a"}, {"id": "b"}]}, "rows"),
        ({"cost": 10}, "rows"),
    ],
)
def test_a_result_that_differs_is_told_where(found, place):
    [difference] = differences({"cost": 10, "rows": [{"id": "a"}]}, found | {"more": 1})
    assert difference.startswith(f"{place} ")
