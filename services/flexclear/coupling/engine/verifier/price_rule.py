"""Whether each price is the one that the rule picks from the range that would do."""

from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer
from flexclear.coupling.engine.verifier.supply import Supply
from flexclear.coupling.engine.verifier.transport import Borders, lower_downstream, raise_upstream

_ROUNDING_MW = 6e-10
"""MW are published with nine decimals."""


def price_rule_faults(answer: Answer, supply: Supply, borders: Borders) -> Iterator[str]:
    """The price is the middle of its range. If one end is the floor or the cap, it is the other.

    A period is left out if a block trades in it, or if a fill or a flow is so close to a limit
    that rounding decides whether it is there.
    """
    terms, order = answer.terms, supply.order
    noise_mw = _ROUNDING_MW + 1e-14 * supply.deepest_mw
    clear_mw = TOLERANCE_MW + 1e-10 * supply.deepest_mw
    room_mw = borders.room_mw([answer.flows])
    is_ruled: Flags = ~((room_mw > noise_mw) & (room_mw < clear_mw)).any(axis=0)
    is_ruled &= ~np.any(terms.blocks.volumes(answer.accepted), axis=(0, 1))
    entry_noise_mw, entry_clear_mw = noise_mw[supply.period], clear_mw[supply.period]
    taken_mw, left_mw = supply.published_mw, order.mw - supply.published_mw
    has_some, has_more = taken_mw > entry_noise_mw, left_mw > entry_noise_mw
    is_close = (has_some & (taken_mw < entry_clear_mw)) | (has_more & (left_mw < entry_clear_mw))
    is_ruled[supply.period[is_close]] = False

    # An entry that is partly filled pins its zone's price, which another check holds it to.
    cells = supply.zone * terms.periods + supply.period
    published = np.nan_to_num(answer.prices).ravel()[cells]
    limits = np.where(has_some, np.where(has_more, published, order.end), order.start)
    lowest, highest = np.full(terms.shape, -np.inf), np.full(terms.shape, np.inf)
    np.maximum.at(lowest.ravel(), cells[has_some], limits[has_some])
    np.minimum.at(highest.ravel(), cells[has_more], limits[has_more])
    ends = borders.open_cells(room_mw, noise_mw)
    lowest, highest = raise_upstream(lowest, *ends), lower_downstream(highest, *ends)
    is_reached, is_priced = np.isfinite(lowest) & np.isfinite(highest), ~np.isnan(answer.prices)
    for is_wrong, problem in (
        (is_reached & ~is_priced, "it has no price, though an offer and a bid can reach it"),
        (~is_reached & is_priced & ~answer.traded_mw().any(axis=0), "nothing supports a price"),
    ):
        yield from answer.in_zones(is_ruled & is_wrong, problem)

    lowest, highest = lowest.clip(min=terms.floor), highest.clip(max=terms.cap)
    # On a steep slope, the rounding of a fill moves the price too.
    tolerance = np.zeros(terms.periods)
    price_noise = 2 * entry_noise_mw * (order.end - order.start) / order.mw
    np.maximum.at(tolerance, supply.period, price_noise)
    tolerance += 4 * answer.tolerance_per_mwh
    for bound, limit in ((lowest, terms.floor), (highest, terms.cap)):
        is_ruled &= ~((bound != limit) & (abs(bound - limit) < tolerance)).any(axis=0)
    has_low, has_high = lowest > terms.floor, highest < terms.cap
    is_bounded = (has_low & has_high) | (lowest >= highest)
    ruled: Floats = raise_upstream(np.where(is_bounded, (lowest + highest) / 2, lowest), *ends)
    is_settled = is_bounded | has_low
    from_above = lower_downstream(np.where(is_settled, ruled, highest), *ends)
    ruled = np.where(is_settled, ruled, from_above)
    is_wrong = is_ruled & (has_low | has_high) & (abs(answer.prices - ruled) > tolerance)
    yield from answer.in_zones(is_wrong, "the price is not the one that the rule picks")
