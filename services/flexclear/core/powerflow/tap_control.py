"""How tap controllers settle, by the rules of pandapower's `runpp(run_control=True)`.

Every flow starts at the grid file's positions. In each *round* all controllers of one level look
at the same flow, and those that are off their band or set point move. A discrete tap moves one
step, and a continuous one by its whole deviation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.powerflow.tap_changers import TapChangers

MAX_ROUNDS = 30
"""A level that has not settled after so many rounds is hunting, and its flow has no answer."""

Voltages = Callable[[Floats, Integers], Floats]
"""It runs these flows at these positions, and returns each controller's voltage in pu, or NaN."""

Path = tuple[tuple[tuple[int, ...], ...], ...]
"""By level, round and controller: 1 where the voltage was too high, -1 too low, and otherwise 0."""


@dataclass(frozen=True)
class Settling:
    """How the taps of one flow came to their positions."""

    positions: Floats
    path: Path
    room_down_pu: Floats
    room_up_pu: Floats
    """By how much each controller's voltage could fall or rise, before the path became another."""


def settle(taps: TapChangers, flow_count: int, voltages: Voltages) -> tuple[Floats, Flags]:
    """Return the positions by controller and flow, and which flows have settled."""
    positions = np.repeat(taps.start, flow_count, axis=1)
    vm_pu = voltages(positions, np.arange(flow_count))
    has_settled = np.ones(flow_count, bool)
    for acts in _levels(taps):
        flows = np.flatnonzero(has_settled)
        for number in range(MAX_ROUNDS + 1):
            offsets = _offsets(taps, acts, positions[:, flows], vm_pu[:, flows])
            is_moving = offsets.any(axis=0)
            flows, offsets = flows[is_moving], offsets[:, is_moving]
            if not len(flows) or number == MAX_ROUNDS:
                break
            positions[:, flows] = _moved(taps, acts, positions[:, flows], vm_pu[:, flows], offsets)
            vm_pu[:, flows] = voltages(positions[:, flows], flows)
        has_settled[flows] = False
    return positions, has_settled


def trace(taps: TapChangers, voltages: Voltages, path: Path | None = None) -> Settling | None:
    """Settle one flow and note its path, or follow a given path whatever the voltages say.

    Along one path the flow is smooth. A room below zero says that the controllers would leave it.
    """
    positions, one = taps.start, np.zeros(1, np.intp)
    vm_pu, taken = voltages(positions, one), []
    rooms = np.full((2, *positions.shape), np.inf)
    for level, acts in enumerate(_levels(taps)):
        rounds: list[tuple[int, ...]] = []
        first_pu = vm_pu
        while True:
            if np.isnan(vm_pu).any() or len(rounds) > MAX_ROUNDS:
                return None
            if path is None:
                offsets = _offsets(taps, acts, positions, vm_pu)
            else:
                offsets = _as_column(path[level], len(rounds), len(positions))
            here = _rooms(taps, positions, vm_pu, first_pu, offsets)
            rooms = np.where(acts, np.minimum(rooms, here), rooms)
            if not offsets.any():
                break
            rounds.append(tuple(offsets[:, 0].tolist()))
            positions = _moved(taps, acts, positions, vm_pu, offsets)
            vm_pu = voltages(positions, one)
        taken.append(tuple(rounds))
    return Settling(positions[:, 0], tuple(taken), *rooms[:, :, 0])


def _levels(taps: TapChangers) -> Iterator[Flags]:
    return (taps.acts & (taps.level == level) for level in np.unique(taps.level))


def _as_column(rounds: Sequence[tuple[int, ...]], number: int, count: int) -> Integers:
    return np.array(rounds[number] if number < len(rounds) else [0] * count)[:, None]


def _can_move(taps: TapChangers, positions: Floats) -> tuple[Flags, Flags]:
    """Say whether each tap can still raise its voltage, and whether it can still lower it."""
    can_fall, can_rise = positions > taps.lowest, positions < taps.highest
    lowers = taps.lowering > 0
    return np.where(lowers, can_fall, can_rise), np.where(lowers, can_rise, can_fall)


def _offsets(taps: TapChangers, acts: Flags, positions: Floats, vm_pu: Floats) -> Integers:
    """Return 1 where a controller wants a lower voltage and can still move, and -1 for a higher."""
    slack_pu = np.where(taps.is_discrete, 0.0, taps.tolerance * vm_pu)
    can_raise, can_lower = _can_move(taps, positions)
    is_high = (vm_pu > taps.upper_pu + slack_pu) & can_lower
    is_low = (vm_pu < taps.lower_pu - slack_pu) & can_raise
    return np.asarray((is_high.astype(np.intp) - is_low) * acts)


def _moved(
    taps: TapChangers, acts: Flags, positions: Floats, vm_pu: Floats, offsets: Integers
) -> Floats:
    group_is_off = np.zeros(offsets.shape, bool)
    np.logical_or.at(group_is_off, taps.group, offsets != 0)
    glide = (vm_pu - taps.upper_pu) * taps.steps_per_pu * (group_is_off[taps.group] & acts)
    steps = np.where(taps.is_discrete, offsets * taps.lowering, glide)
    return np.asarray(np.clip(positions + steps, taps.lowest, taps.highest))


def _rooms(
    taps: TapChangers, positions: Floats, vm_pu: Floats, first_pu: Floats, offsets: Integers
) -> Floats:
    """Return how far each voltage could fall, and rise, before this round decided otherwise.

    A continuous tap has taken most of a deviation away by now, so its tolerance is scaled back to
    what it means for the voltage in the level's first flow.
    """
    deviation, first_deviation = vm_pu - taps.upper_pu, first_pu - taps.upper_pu
    with np.errstate(all="ignore"):
        reach = taps.tolerance * vm_pu * np.nan_to_num(np.abs(first_deviation / deviation), nan=1)
    is_smooth = ~taps.is_discrete
    above_lower = np.where(is_smooth, first_deviation + reach, vm_pu - taps.lower_pu)
    below_upper = np.where(is_smooth, reach - first_deviation, taps.upper_pu - vm_pu)
    sides = np.where(is_smooth & (offsets != 0), np.sign(first_deviation), offsets)
    can_raise, can_lower = _can_move(taps, positions)
    is_content = sides == 0
    down = np.select([sides > 0, is_content & can_raise], [-below_upper, above_lower], np.inf)
    up = np.select([sides < 0, is_content & can_lower], [-above_lower, below_upper], np.inf)
    has_stopped = is_smooth & ~(can_raise & can_lower) & (positions != taps.start)
    return np.where(has_stopped, np.inf, [down, up])
