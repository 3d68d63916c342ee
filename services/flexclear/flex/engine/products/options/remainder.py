"""What can still be activated in real time of a block that has been used in part."""

from collections.abc import Mapping

from flexclear.contracts.flex.clearing import Block

_LEAST_MW = 1e-6
_DECIMALS = 8


def remainder(
    block: Block, used_mw: float, paybacks: Mapping[int, float], period_count: int
) -> Block | None:
    """Return the rest as a block, if any is usable. `paybacks` are the used part's, by period."""
    mw, cap = block.quantity_mw - used_mw, block.payback_cap_mw
    window = block.payback_periods(period_count, later_only=True)
    if block.payback_factor and not window:
        return None
    if block.payback_factor and cap is not None:
        # One cap holds for the whole window, so it shrinks by the most that any period has taken.
        cap = round(cap - max(paybacks.get(period, 0.0) for period in window), _DECIMALS)
        mw = min(mw, cap * len(window) / block.payback_factor) if cap >= _LEAST_MW else 0.0
    least = 0.0 if used_mw else block.min_quantity_mw
    mw = mw if mw == block.quantity_mw else round(mw, _DECIMALS)
    if mw < max(least, _LEAST_MW):
        return None
    terms = {"quantity_mw": mw, "min_quantity_mw": least, "payback_cap_mw": cap}
    return block.model_copy(update=terms)
