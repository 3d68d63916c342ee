import hashlib
import json
from typing import Literal

import pytest
from pydantic import Field

from flexclear.contracts.flex.clearing import Block, ClearingOptions
from flexclear.core.grid.model import Grid, GridTable
from flexclear.flex.engine.case import FlexCase
from tests.support.cases import block, case

RELEASED = case({19: 11}, [block("a", 1, 50), block("b", 1, 60)])


class LaterBlock(Block):
    colour: Literal["red", "green"] = "red"


class LaterOptions(ClearingOptions):
    patience: float = 1.0


class LaterTable(GridTable):
    units: list[str] = Field(default_factory=list)


class LaterGrid(Grid):
    tables: dict[str, LaterTable]


class LaterCase(FlexCase):
    """The model of a version that has added a field at every depth."""

    budget: float | None = None
    options: LaterOptions = LaterOptions()
    blocks: list[LaterBlock]
    grid: LaterGrid


def test_fields_that_are_added_later_leave_the_hash_of_an_old_case_alone():
    assert LaterCase.model_validate_json(RELEASED.seal()).seal() == RELEASED.seal()


@pytest.mark.parametrize(
    "use",
    [
        lambda document: document.update(budget=100.0),
        lambda document: document["options"].update(patience=2.0),
        lambda document: document["blocks"][1].update(colour="green"),
        lambda document: document["grid"]["tables"]["bus"].update(units=["kV"]),
    ],
)
def test_a_later_field_is_sealed_once_it_is_set(use):
    use(document := json.loads(RELEASED.seal()))
    later = LaterCase.model_validate_json(json.dumps(document))
    assert json.loads(later.seal()) == document
    assert later.input_hash != RELEASED.input_hash


def test_a_stored_case_has_the_hash_of_its_bytes_until_it_is_changed():
    stored = json.dumps(json.loads(RELEASED.seal()), indent=1).encode()
    opened = FlexCase.unseal(stored)
    assert opened.input_hash == hashlib.sha256(stored).hexdigest() != RELEASED.input_hash
    assert opened.model_copy(update={"first_period": 2}).input_hash != opened.input_hash
