"""Small grids as a DSO operates them, and cases on them with any further fields."""

import pandapower
from pandapower import control

from flexclear.core.grid.contingencies import ActionStep, ContingencyStep
from flexclear.flex.engine.case import FlexCase
from tests.support.cases import case, matpower

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
# Lines 0 and 1, of 10 MVA each, run side by side. Line 2 leads on to load 1 at bus 3.
TWIN_LINES = matpower([1e-9, 5], [(1, 2, 10), (1, 2, 10), (2, 3, 99)])


def given(base, **fields):
    """The case with further fields, which are validated like any."""
    return FlexCase(**dict(base) | fields)


def fault(name, *flags):
    """A flag is (table, index), or (table, index, state)."""
    columns = "element", "index", "state"
    return [
        ContingencyStep(contingency=name, **dict(zip(columns, flag, strict=False)))
        for flag in flags
    ]


def action(name, *flags):
    columns = "element", "index", "state"
    return [ActionStep(action=name, **dict(zip(columns, flag, strict=True))) for flag in flags]


def twin(schedule, blocks, **fields):
    """Line 0 may trip."""
    fields = {"contingencies": fault("a line trips", ("line", 0))} | fields
    return given(case(schedule, blocks, TWIN_LINES), **fields)


def on_net(net, blocks, limits=None, **fields):
    """The net's own loads hold in period 19, and a third of them in the others."""
    rows = [
        f"{period},load,{index},{share * load.p_mw},{share * load.q_mvar}"
        for index, load in net.load.iterrows()
        for period, share in ((period, 1 if period == 19 else 1 / 3) for period in range(1, 25))
    ]
    schedule = "\n".join(["period,element,index,p_mw,q_mvar", *rows]).encode()
    return given(case(schedule, blocks, pandapower.to_json(net).encode(), **limits or {}), **fields)


def substation(busbar_mw=12.0, feeder_mw=8.0, km=15.0, band=(1.01, 1.03), set_point=None):
    """A controlled transformer feeds busbar 1, and a cable leads on to bus 2."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=[110, 20, 20])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=0)
    pandapower.create_line(net, 1, 2, km, CABLE)
    pandapower.create_loads(net, [1, 2], [busbar_mw, feeder_mw], [busbar_mw / 3, feeder_mw / 3])
    if set_point:
        control.ContinuousTapControl(net, 0, set_point)
    else:
        control.DiscreteTapControl(net, 0, *band)
    return net


def open_ring():
    """Feeders 0-1-2 and 0-3-4, whose ends line 4 joins once switch 0 is closed."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 5, vn_kv=20)
    pandapower.create_ext_grid(net, 0, vm_pu=1.02)
    pandapower.create_lines(net, [0, 1, 0, 3, 2], [1, 2, 3, 4, 4], [4, 3, 5, 2, 3], CABLE)
    pandapower.create_switch(net, 4, 4, "l", closed=False)
    pandapower.create_loads(net, [1, 2, 3, 4], [4, 5, 3.5, 4.5], [1, 1.2, 0.8, 1])
    return net
