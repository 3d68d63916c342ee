"""A diving heuristic: round a few commitments of the relaxation, solve again, and repeat."""

import time
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.program import Instance, Point

_WHOLE = 1e-6
_FIRST_BATCH, _LARGEST_BATCH = 4, 64


@dataclass(frozen=True)
class Dive:
    point: Point | None
    moved: Flags
    """This marks the columns that were ever fractional, or left the relaxation's value."""


def fractional(values: Floats) -> Flags:
    return abs(values - values.round()) > _WHOLE


def dive(
    relaxation: Instance,
    root: Point,
    columns: Integers,
    waived: Integers,
    allowance: float,
    hurry_at: float,
    deadline: float,
) -> Dive:
    """Switch on what is most nearly on, and backtrack if that costs more than `allowance`.

    The columns stay fixed in the relaxation afterwards.
    """
    point, size, moved = root, _FIRST_BATCH, np.zeros(len(columns), bool)

    def fixed(chosen: Integers, value: float) -> Point | None:
        relaxation.set_bounds(chosen, value, value)
        return relaxation.relax(deadline, waived)

    while (is_open := fractional(values := point.values[columns])).any():
        moved |= is_open | (abs(values - root.values[columns]) > _WHOLE)
        if is_late := time.monotonic() > hurry_at:
            allowance = np.inf
        ranked = np.flatnonzero(is_open)[np.argsort(-values[is_open], kind="stable")][:size]
        least = 0.0 if is_late else min(0.5, values[ranked[0]] - _WHOLE)
        batch = columns[ranked[values[ranked] >= least]]
        up = fixed(batch, 1)
        if up and up.cost <= point.cost + allowance:
            point, size = up, min(2 * size, _LARGEST_BATCH)
        elif len(batch) > 1:
            relaxation.set_bounds(batch, 0, 1)
            size = max(len(batch) // 4, 1)
        elif (down := fixed(batch, 0)) and (up is None or down.cost < up.cost):
            point = down
        elif up:
            point = up
            relaxation.set_bounds(batch, 1, 1)
        else:
            return Dive(None, moved)
    return Dive(point, moved | (abs(values - root.values[columns]) > _WHOLE))
