"""The consumers that no infeed reaches."""

import numpy as np

from flexclear.contracts.flex.need_scans import LostSupply
from flexclear.core.arrays import Flags
from flexclear.flex.engine.needs.case import NeedCase

_MOST_VALUES_AT_ONCE = 2**20


def lost_supply(
    case: NeedCase, contingency: str | None, is_supplied: Flags, was_supplied: Flags | None
) -> list[LostSupply]:
    """Return the loads that are dark, of those that had supply or else of all in service."""
    is_on = np.array(case.grid.table("load").column("in_service"), bool)
    loads = slice(len(is_on))  # They are the first of the elements.
    is_on = is_on if was_supplied is None else was_supplied[loads]
    if not len(dark := np.flatnonzero(is_on & ~is_supplied[loads])):
        return []
    per_value = np.asarray(case.powers.per_value[dark].sum(axis=0)).real.ravel()
    blocks = case.year.values.blocks(1 + _MOST_VALUES_AT_ONCE // len(per_value))
    peak = max((values @ per_value).max() for values in blocks) + case.powers.fixed[dark].real.sum()
    return [LostSupply(contingency=contingency, consumers=len(dark), peak_mw=round(peak, 7))]
