"""Sharing a tie among batteries that differ in nothing but their size."""

from collections import defaultdict

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.products.batteries.fleet import Fleet

_DECIMALS = 9


def shared_pro_rata(fleet: Fleet, mw: Floats, is_free: Flags) -> Floats:
    """Share the moves of alike batteries by their power, which changes neither flows nor cost.

    The MW are by battery and period. Only batteries that are free of other limits take part, and
    only if no two of them move against each other.
    """
    alike = defaultdict(list)
    for number in np.flatnonzero(is_free & ~fleet.earlier_mw.any(axis=1)).tolist():
        battery = fleet.batteries[number]
        sizes = battery.energy_mwh, battery.start_mwh, battery.most_mw("down")
        shape = tuple(round(size / battery.power_mw, _DECIMALS) for size in sizes)
        place = fleet.nodes[number], fleet.is_open[number].tobytes()
        alike[place, shape, battery.efficiency, battery.price_per_mwh].append(number)
    shared, power_mw = mw.copy(), fleet.term("power_mw")
    for group in alike.values():
        if not ((mw[group] > 0).any(axis=0) & (mw[group] < 0).any(axis=0)).any():
            shared[group] = np.outer(power_mw[group] / power_mw[group].sum(), mw[group].sum(axis=0))
    return shared
