"""How a block's payback is divided when its window runs on past midnight.

The next day's grid is unknown, so the model may not choose how much goes there. Each period of the
window that lies in the next day takes the mean over the whole window. The model places the rest.
"""

from math import inf
from typing import NamedTuple

from flexclear.contracts.flex.clearing import Block
from flexclear.flex.engine.network.network import Network


class PaybackSplit(NamedTuple):
    factor_today: float
    """So many MW are paid back before midnight, over all periods, for each MW that is activated."""
    periods_next_day: range = range(0)
    """They count on from this day's last period."""
    factor_per_period: float = 0.0
    """So many MW are paid back in each of those periods, for each MW that is activated."""
    most_activation_mw: float = inf
    """A larger activation would break the block's cap in those periods."""


def split_at_midnight(block: Block, network: Network, later_only: bool) -> PaybackSplit:
    """Divide the payback pro rata to the periods of the window that are still to come."""
    factor, last_today = block.payback_factor, network.period_count
    if not factor or block.payback_to is None or block.payback_to <= last_today:
        return PaybackSplit(factor)
    earliest = max(network.day.first_period, block.period if later_only else 1)
    first = max(block.payback_from or 1, earliest)
    today = range(first, last_today + 1)
    next_day = range(max(first, last_today + 1), block.payback_to + 1)
    count_today = len(today) - (block.period in today)
    per_period = factor / (count_today + len(next_day))
    most_mw = (block.payback_cap_mw or inf) / per_period
    return PaybackSplit(per_period * count_today, next_day, per_period, most_mw)
