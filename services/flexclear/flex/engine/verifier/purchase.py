"""Whether one change to the firm awards would cost less, or leave less congestion."""

from collections.abc import Iterator, Sequence

from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.changes import ChangeSearch
from flexclear.flex.engine.verifier.lots import Change, Rows
from flexclear.flex.engine.verifier.product import ProductChecks

_SHARE_OF_TOTAL, _CENT, _POINTS = 0.002, 0.01, 0.01
"""A change may gain so much beyond the result's gap, since the optimiser stops at a tolerance."""
_NEAR_TIE = 0.1
"""On a large grid or book the optimiser lets near ties stand, within this share of their price."""
_TRACE = 0.7
"""Below so many times the least effect, relief is a trace however the grid's state has drifted."""


def better_purchase_faults(
    day: BoughtDay, search: ChangeSearch, cost: float, states: set[int]
) -> Iterator[str]:
    """`cost` is that of the search's lots. In `states`, what is broken is to be mended."""
    gap = day.gap + _SHARE_OF_TOTAL
    near_tie = _NEAR_TIE if day.is_large else 0.0

    def is_enough(change: Change) -> bool:
        return change.saving > gap * cost + _CENT + near_tie * change.given_back

    least_points = gap * search.rows.violation(states) + _POINTS
    if change := search.relief(day.sure_share, states, least_points, day.budget_left):
        yield f"{change} would leave less congestion"
    elif change := search.saving(day.clear_share, is_enough):
        yield f"{change} would keep the grid as safe, and save {change.saving:.2f}"
    elif lot := search.bought_for_a_trace(
        _TRACE * day.case.options.least_effect, gap * cost + _CENT
    ):
        yield f"{lot.bid} is bought for a trace of an effect"


def single_change_faults(day: BoughtDay, products: Sequence[ProductChecks]) -> Iterator[str]:
    """The states of the search are the day's periods."""
    solved = set(day.solved)
    bought = [lot for product in products for lot in product.bought_lots(day)]
    # A period that the purchase brought to a solution is too near a collapse for gradients.
    bought = [lot for lot in bought if {move.state for move in lot.injections} <= solved]
    offered = [lot for product in products for lot in product.offered_lots(day)]
    search = ChangeSearch(Rows(day.after), bought, offered)
    yield from better_purchase_faults(day, search, day.turnover, day.firm & day.before.keys())
