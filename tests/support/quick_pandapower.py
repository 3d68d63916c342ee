"""Shortcuts through pandapower's set-up work, which change no table and no power flow."""

import sys
from functools import cache, partial

import pytest


@pytest.fixture(scope="session", autouse=True)
def quick_pandapower():
    if "pandapower" not in sys.modules:  # no test that was collected needs it
        yield
        return
    import pandapower.networks

    make, made = pandapower.pandapowerNet.create_dataframes, {}

    def copies_of_empty_tables(structure):
        """Making them takes a quarter of a second, for each net that is created or converted."""
        for name, columns in structure.items():
            if isinstance(columns, dict):
                if (key := repr(columns)) not in made:
                    made[key] = make({name: columns})[name]
                structure[name] = made[key].copy()
        return structure

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pandapower.pandapowerNet, "create_dataframes", copies_of_empty_tables)
        # A conversion makes two empty nets, only to read their columns.
        empty_net = cache(pandapower.create_empty_network)
        patch.setattr(sys.modules["pandapower.convert_format"], "create_empty_network", empty_net)
        # These grids come with a power flow, for which numba would first compile for seconds.
        for module in ("mv_oberrhein", "create_examples"):
            without_numba = partial(pandapower.runpp, numba=False)
            patch.setattr(sys.modules[f"pandapower.networks.{module}"], "runpp", without_numba)
        yield
