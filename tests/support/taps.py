"""A grid whose transformer has a tap position, but no `tap_changer_type`."""

import pandapower


def untyped_tap():
    """The infeed holds 0.88 pu. Two steps of 2.5 % would lift the idle bus 1 to 0.88 / 0.95."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, vn_kv=[110, 20])
    pandapower.create_ext_grid(net, 0, vm_pu=0.88)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2.5}
    pandapower.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0.1, 10, 0, 0, **tap)
    return pandapower.to_json(net).encode()
