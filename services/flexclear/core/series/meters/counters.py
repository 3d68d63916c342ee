"""Running counters, and the energy that they count in each quarter-hour."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.series.series import Seconds, stamp

QUARTER = 900
_LONGEST_SPREAD = 3660
"""Energy is spread evenly between two readings that are at most an hour and a minute apart."""
_ROWS_THAT_SHOW, _DAY_OF_HOURS = 8, 24
_LEVEL_IN_STEPS, _LEAST_LEVEL_MWH = 100, 0.005
"""A counter that has run for a while stands at many times its step, and at some energy."""
_CERTAIN_LEVEL_IN_STEPS = 5000
"""No load is so steady."""
_FALLS_OF_COUNTER, _FALLS_OF_LOAD = 0.02, 0.2
"""Resets are a small share of a counter's steps, and a load falls in a good share of its own."""

Shape = Literal["counter", "rising", "flat", "load"]


def shape_of(mwh: Floats) -> Shape:
    """Say what energies in order of time look like. Those that are `rising` could be either."""
    mwh = mwh[~np.isnan(mwh)]
    steps = np.diff(mwh)
    falls = np.count_nonzero(steps < 0)
    if falls > max(_FALLS_OF_LOAD * len(steps), 1):
        return "load"
    rises = steps[steps > 0]
    if len(rises) <= 3 * falls:
        return "flat"
    level, step = np.median(mwh), np.median(rises)
    if level > max(_CERTAIN_LEVEL_IN_STEPS * step, _LEAST_LEVEL_MWH):
        return "counter" if len(rises) > 1 else "rising"
    if len(rises) < 2:
        return "flat"
    is_high = level > max(_LEVEL_IN_STEPS * step, _LEAST_LEVEL_MWH)
    is_steady = falls <= _FALLS_OF_COUNTER * len(steps)
    if is_high and len(rises) >= _ROWS_THAT_SHOW:
        return "counter" if is_steady else "rising"
    is_irregular = len(np.unique(np.round(rises / rises.max(), 3))) > 3
    is_long = len(rises) >= _DAY_OF_HOURS - 2 and falls <= len(steps) / (_DAY_OF_HOURS - 2)
    if is_high or (is_long and is_irregular and 2 * len(rises) > len(steps)):
        return "rising"
    return "flat"


def one_stands_still(registers: Sequence[Floats]) -> bool:
    """Say whether these MWh never fall, and one stays at a level while another rises.

    Counters of import and export do that for as long as the sun shines.
    """
    steps = [np.diff(mwh) for mwh in registers]
    if len(steps) < 2 or any(len(own) < 3 or (own < 0).any() for own in steps):
        return False
    stands = (mwh[0] > _LEAST_LEVEL_MWH and mwh[0] == mwh[-1] for mwh in registers)
    return any(stands) and any((own > 0).any() for own in steps)


def counted(instants: Seconds, states: Floats, notes: list[str]) -> tuple[int, Floats, Flags]:
    """Return the first quarter-hour, each one's energy, and which span a missing reading."""
    steps, lengths = np.diff(states), np.diff(instants)
    is_lost = steps < 0
    for fall in np.flatnonzero(is_lost)[:1000].tolist():
        # A counter that drops out and comes back has not counted its whole state in one step.
        dropped = states[fall] - states[fall + 1]
        back = fall + int(np.argmax(states[fall + 1 :] >= states[fall]))
        stood_still = (states[fall + 1 : back + 1] == states[fall + 1]).all()
        is_lost[fall : back + 1] |= steps[back] > dropped / 2 and stood_still
    if is_lost.any():
        notes.append(
            "A counter falls, as at a reset or a roll-over, which leaves a gap: first after "
            f"{stamp(instants[is_lost.argmax()])}."
        )
    is_long = (lengths > _LONGEST_SPREAD) & (steps > 0)
    if is_long.any():
        notes.append("Where a counter's readings are more than an hour apart, there is a gap.")
    first, last = -(-int(instants[0]) // QUARTER), int(instants[-1]) // QUARTER
    edges = QUARTER * np.arange(first, max(last, first) + 1)

    def touched(marked: Flags) -> Flags:
        so_far = np.interp(edges, instants, np.append(0, np.cumsum(marked)))
        return np.asarray(np.diff(so_far) > 0)

    energy = np.round(np.diff(np.interp(edges, instants, states)), 9)
    energy[touched(is_lost | is_long)] = np.nan
    is_spread = (lengths > 1.5 * max(QUARTER, float(np.median(lengths)))) & (steps > 0)
    return first, energy, touched(is_spread) & ~np.isnan(energy)
