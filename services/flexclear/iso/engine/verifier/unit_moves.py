"""Whether any running unit would gain at the prices by other output, reserve or deployment.

A unit has three levels in each period: its output, the top of its up reserve and the bottom of its
down reserve. All its limits bound a level, or the difference between two. So a better schedule
exists only if one is reached by nudging some levels, all up or all down. The Viterbi algorithm
finds the best such move in one pass over the periods.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import NUDGE_MW, TOLERANCE_PER_MWH

_SCENARIO_TOLERANCE_PER_MWH = 1e-4
"""This holds for what one scenario adds to the expected gain."""


class _Move(NamedTuple):
    """Each level goes up by a nudge (1), goes down by one (-1), or stays (0)."""

    output: int
    top: int
    bottom: int


def unit_faults(plan: Plan) -> Iterator[str]:
    for direction, way in ((1, "higher"), (-1, "lower")):
        for unit, period in _gaining_moves(plan, direction):
            name = plan.terms.case.units[unit].id
            yield f"{name} would gain with {way} output or other reserve, up to period {period}"


def _gaining_moves(plan: Plan, direction: int) -> Iterator[tuple[int, int]]:
    """Yield each unit that has a gaining move, and the first period in which that can end."""
    moves = [_Move(*levels) for levels in product((0, direction), repeat=3)]
    gains = np.array([_gains(plan, move, direction) for move in moves])
    may_follow = np.array([[_may_follow(plan, last, move) for move in moves] for last in moves])
    best = np.full(gains.shape[:2], -np.inf)
    best[0] = 0.0
    is_found = np.zeros(len(plan.on), bool)
    for period in range(plan.terms.periods):
        best = np.where(may_follow[..., period], best[:, None], -np.inf).max(axis=0)
        best += gains[..., period]
        can_end = ((best > 0) & may_follow[:, 0, :, period + 1]).any(axis=0)
        for unit in np.flatnonzero(can_end & ~is_found).tolist():
            yield unit, period + 1
        is_found |= can_end


def _gains(plan: Plan, move: _Move, direction: int) -> Floats:
    """Return what a move gains per MWh by unit and period, or minus infinity if a limit bars it."""
    terms, limits = plan.terms, plan.limits
    gains = _scenario_gains(plan, move, direction)
    if not any(move):
        return gains
    is_free = plan.on.copy()
    up_margin = plan.up_price - terms.table(terms.offers, "up_fee")
    down_margin = plan.down_price - terms.table(terms.offers, "down_fee")
    for more, held_mw, most_mw, margin in (
        (move.top - move.output, plan.up_mw, limits.most_up_mw, up_margin),
        (move.output - move.bottom, plan.down_mw, limits.most_down_mw, down_margin),
    ):
        if more:
            is_free &= (most_mw - held_mw if more > 0 else held_mw) > NUDGE_MW
            gains += more * margin
    if move.top > 0:
        is_free &= plan.mw + plan.up_mw < plan.ceiling_mw - NUDGE_MW
    if move.bottom < 0:
        is_free &= plan.mw - plan.down_mw > limits.min_mw + NUDGE_MW
    for unit in np.flatnonzero(is_free.any(axis=1)) if move.output else ():
        cost = terms.offers[unit].marginal_cost(plan.mw[unit] + move.output * NUDGE_MW)
        gains[unit] += move.output * (plan.unit_prices[0, unit] - cost)
    return np.where(is_free, gains - TOLERANCE_PER_MWH - plan.price_noise, -np.inf)


def _scenario_gains(plan: Plan, move: _Move, direction: int) -> Floats:
    """Each scenario's output stays or is nudged too, whichever gains more. Next to a ramp limit it
    has to do as the day-ahead output does."""
    terms, deployed_mw = plan.terms, plan.deployed_mw
    if not len(deployed_mw):
        return np.zeros(plan.on.shape)
    has_room = np.minimum(plan.rise_room_mw[1:], plan.fall_room_mw[1:]) > NUDGE_MW
    best = np.full(deployed_mw.shape, -np.inf)
    for nudge in (0, direction):
        is_free, gains = np.ones(best.shape, bool), np.zeros(best.shape)
        if nudge > move.top:
            is_free &= deployed_mw < plan.up_mw - NUDGE_MW
        if nudge < move.bottom:
            is_free &= deployed_mw > NUDGE_MW - plan.down_mw
        if more := nudge - move.output:
            is_free &= has_room[..., :-1] & has_room[..., 1:]
            up, down = (terms.table(terms.offers, field) for field in ("up_price", "down_price"))
            cost = np.where(deployed_mw + more * NUDGE_MW > 0, up, down)
            gains = plan.weights[1:] * more * (plan.unit_prices[1:] - cost)
            gains -= _SCENARIO_TOLERANCE_PER_MWH + plan.price_noise
        np.maximum(best, gains, out=best, where=is_free)
    return np.asarray(best.sum(axis=0))


def _may_follow(plan: Plan, last: _Move, move: _Move) -> Flags:
    """Say by unit and period whether the ramps allow a move after another one."""
    is_free = np.ones(plan.rise_room_mw.shape[1:], bool)
    if move.top > last.output:
        is_free &= plan.rise_room_mw[0] > NUDGE_MW
    if move.output > last.output:
        is_free &= (plan.rise_room_mw[1:] > NUDGE_MW).all(axis=0)
    if move.output < last.output:
        is_free &= (plan.fall_room_mw > NUDGE_MW).all(axis=0)
    return is_free
