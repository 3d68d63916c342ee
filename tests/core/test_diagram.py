import json

import numpy as np
import pandapower
import pandapower.networks
import pytest
from scipy.spatial.distance import pdist

from flexclear.core.grid.diagram import diagram_of
from flexclear.core.grid.layout import layout, neighbours_of
from flexclear.core.grid.reader import read_grid
from tests.support.cases import TWO_FEEDERS


def test_feeders_without_coordinates_hang_side_by_side_from_their_source():
    diagram = diagram_of(read_grid(TWO_FEEDERS).grid)
    assert not diagram.has_coordinates
    places = {bus.index: (bus.x, bus.y) for bus in diagram.buses}
    assert places == {1: (0.5, 0), 2: (0, -1), 3: (0, -2), 4: (1, -1)}


def test_a_bus_without_coordinates_stands_at_its_neighbour():
    net = pandapower.networks.simple_four_bus_system()
    points = [{"type": "Point", "coordinates": [1000 + 100 * n, 500]} for n in range(3)]
    net.bus["geo"] = [*map(json.dumps, points), "nowhere"]
    pandapower.create_switch(net, 3, 1, "l", closed=False)
    net.line.loc[2] = net.line.loc[1]
    diagram = diagram_of(read_grid(pandapower.to_json(net).encode()).grid)
    assert [bus.x for bus in diagram.buses] == [0, 100, 200, 200]
    assert [b.in_service for b in diagram.branches if b.element == "line"] == [True, False, True]


@pytest.mark.parametrize("count", [12, 500])
def test_a_ring_becomes_round_and_an_island_stands_beside_it(count):
    graph = neighbours_of(count + 1, [(n, (n + 1) % count) for n in range(count)])
    *ring, island = layout(graph)
    radii = np.hypot(*(ring - np.mean(ring, axis=0)).T)
    assert radii.min() > 0.8 * radii.max()
    assert pdist(ring).min() > 0
    assert island[0] > np.max(ring, axis=0)[0]
