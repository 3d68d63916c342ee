"""Sharing a tie pro rata between divisible lots at different places, as far as the grid allows."""

import time
from contextlib import suppress

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import EngineError
from flexclear.core.optimisation.program import Instance, Program
from flexclear.flex.engine.tenders.model import TenderModel, WindowVariables
from flexclear.flex.engine.tenders.stages import GRACE_SECONDS

_EVEN_SHARE = 1e-9
"""Lots whose filled shares differ by less are filled evenly."""


def share_ties(model: TenderModel, values: Floats) -> Floats:
    """Make the largest filled share in each tie as small as it can be, which adds to the model.

    Each tie keeps its total award and use, and all other lots stay as they are, so no cost changes.
    """
    formulation, fullest, fixed = model.formulation, [], []
    for window in model.windows:
        lots, is_tied = window.lots, _is_in_uneven_tie(window, values)
        fixed += [window.is_awarded.labels, window.award.labels[~is_tied]]
        fixed.append(window.use.labels[~is_tied].ravel())
        if not is_tied.any():
            continue
        tied = np.flatnonzero(is_tied)
        ties, of_lot = np.unique(lots.tie[tied], return_inverse=True)
        for mw in (window.award[tied][:, None], window.use[tied]):
            total = mw.grouped(0, of_lot, len(ties))
            share = formulation.variables("fullest", upper=np.full(total.shape, np.inf))
            formulation.require("tie_total", total.equals(total.at(values)))
            formulation.require("fullest", mw <= lots.most_mw[tied, None] * share[of_lot])
            fullest.append(share.labels.ravel())
    if not fullest:
        return values
    program, held = Program(formulation), np.concatenate(fixed)
    lower, upper, cost = program.lower, program.upper, np.zeros(len(program.cost))
    lower[held] = upper[held] = values[held]
    upper[model.excess.labels] = values[model.excess.labels].clip(0)
    cost[np.concatenate(fullest)] = 1.0
    for window in model.windows:
        for dispatch in window.dispatch:
            cost[dispatch.labels] = 1e-6  # No more is dispatched than a state needs.
    instance = Instance(program, lower, upper, None)
    instance.set_cost(cost)
    with suppress(EngineError):  # The answer stands without it.
        if shared := instance.relax(time.monotonic() + GRACE_SECONDS):
            return shared.values
    return values


def _is_in_uneven_tie(window: WindowVariables, values: Floats) -> Flags:
    lots = window.lots
    filled = np.column_stack([window.award.at(values), window.use.at(values)])
    filled /= lots.most_mw[:, None]
    differs = np.abs(filled - filled[lots.tie]).max(axis=1) > _EVEN_SHARE
    return np.isin(lots.tie, lots.tie[differs])
