"""Which element of a grid's new version is which of an earlier one."""

import pandapower
import pytest

from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.renumbering import Numbered, Renumbering, numbered


def grid(names, loads=()):
    """`names` are those of the buses, by index. `loads` are the buses of nameless loads."""
    net = pandapower.create_empty_network()
    for index, name in names.items():
        pandapower.create_bus(net, 20, name=name, index=index)
    pandapower.create_ext_grid(net, min(names))
    for bus in loads:
        pandapower.create_load(net, bus, 1)
    return read_grid(pandapower.to_json(net).encode()).grid


def first_to_last(*grids):
    versions = []
    for model in grids:
        versions.insert(0, Numbered(numbered(model, versions), lambda model=model: model))
    return Renumbering(versions[-1].numbering, versions[0].numbering)


def test_buses_are_known_by_name_and_nameless_loads_by_their_bus():
    moved = first_to_last(grid({0: "a", 1: "b"}, [0, 1]), grid({0: "b", 1: "a"}, [0, 1]))
    assert [moved.index(element, 0) for element in ("bus", "load")] == [1, 1]


def test_a_bus_that_takes_anothers_number_does_not_take_its_place():
    moved = first_to_last(grid({0: "a", 1: "b"}), grid({0: "a", 1: "c"}))
    assert [moved.index("bus", bus) for bus in (0, 1)] == [0, None]


def test_buses_without_a_name_of_their_own_keep_their_numbers():
    moved = first_to_last(grid({0: None, 1: "x", 2: "x"}), grid({0: None, 2: "x", 5: "x"}))
    assert [moved.index("bus", bus) for bus in (0, 1, 2)] == [0, None, 2]


def test_a_bus_that_one_version_lacks_is_known_again_in_the_next():
    moved = first_to_last(grid({0: "a", 1: "b"}), grid({0: "a", 1: "c"}), grid({0: "a", 7: "b"}))
    assert moved.index("bus", 1) == 7


def with_loads(*loads):
    """Each load is a name, a bus and an origin id."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 20)
    pandapower.create_ext_grid(net, 0)
    for name, bus, origin_id in loads:
        pandapower.create_load(net, bus, 1, name=name, origin_id=origin_id)
    return read_grid(pandapower.to_json(net).encode()).grid


@pytest.mark.parametrize(
    ("loads", "index"),
    [
        ([("creamery", 1, None)], 0),
        ([("creamery", 0, None)], None),
        ([("creamery", 1, "another id")], None),
        ([("creamery", 1, None), ("dairy", 1, None)], 1),
        ([("creamery", 1, None), ("dairy", 0, None), ("dairy", 0, None)], None),
    ],
)
def test_a_load_is_renamed_only_if_it_stays_in_place_and_its_old_name_is_gone(loads, index):
    moved = first_to_last(with_loads(("dairy", 1, "id")), with_loads(*loads))
    assert moved.index("load", 0) == index
