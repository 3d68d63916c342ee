"""A result in its published form: whether it is whole, and whether its totals add up."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from flexclear.contracts.drx.clearing import FullResult
from flexclear.core.arrays import Floats
from flexclear.core.orderbook.checks.submitted import ABSENT, Submitted
from flexclear.core.result_checks.rows import length_faults, row_faults
from flexclear.drx.engine.outcome import Outcome, Positions

_SIDES = ("sell", "buy")


def shape_faults(ids: list[str], orders: Submitted, result: FullResult) -> Iterator[str]:
    periods = range(1, orders.period_count + 1)
    yield from row_faults("periods", (period.period for period in result.periods), periods)
    yield from row_faults("fills", map(attrgetter("order"), result.fills), ids)
    blocks = ((block.participant, block.block) for block in result.blocks)
    yield from row_faults("blocks", blocks, orders.block_names)
    payees = (payment.participant for payment in result.payments)
    yield from row_faults("payments", payees, [*orders.participants, None])
    sides = np.bincount((2 * orders.period + ~orders.sells)[orders.block == ABSENT])
    expected = ((side // 2 + 1, _SIDES[side % 2]) for side in np.flatnonzero(sides).tolist())
    yield from row_faults(
        "curves", ((curve.period, curve.side) for curve in result.curves), expected
    )
    for curve in result.curves:
        name = f"mw of the {curve.side} curve in period {curve.period}"
        yield from length_faults(name, curve.mw, len(curve.price_per_mwh))


def outcome_of(orders: Submitted, result: FullResult, positions: Positions | None) -> Outcome:
    """Read a whole result into arrays. Without `positions`, the fills imply them."""
    fill_mw = np.fromiter(map(attrgetter("mw"), result.fills), float, len(result.fills))
    curves = [(np.zeros(0), np.zeros(0))] * (2 * orders.period_count)
    for curve in result.curves:
        place = 2 * (curve.period - 1) + _SIDES.index(curve.side)
        curves[place] = np.array(curve.price_per_mwh, float), np.array(curve.mw, float)
    return Outcome(
        periods=result.periods,
        fill_mw=fill_mw,
        accepted=np.array([block.accepted for block in result.blocks], bool),
        positions=positions or _positions(orders, fill_mw),
        payments=[payment.amount for payment in result.payments],
        curves=curves,
    )


def total_faults(result: FullResult) -> Iterator[str]:
    sums = {
        field: sum(getattr(period, field) for period in result.periods)
        for field in ("buyer_surplus", "seller_surplus", "operator_cost")
    }
    tolerance = 1e-5 + 1e-12 * sum(map(abs, sums.values()))
    sums["welfare"] = sums["buyer_surplus"] + sums["seller_surplus"] - sums["operator_cost"]
    sums["accepted_blocks"] = sum(block.accepted for block in result.blocks)
    sums["paradoxically_rejected_blocks"] = sum(
        block.paradoxically_rejected for block in result.blocks
    )
    for field, found in sums.items():
        if not abs((stated := getattr(result, field)) - found) <= tolerance:
            yield f"{field} is {stated}, and should be {round(found, 6)}"


def _positions(orders: Submitted, fill_mw: Floats) -> Positions:
    further_rows, further_periods = orders.further_periods()
    rows = np.append(np.arange(len(fill_mw)), further_rows)
    shape = len(orders.participants) or 1, orders.period_count, 2
    places = orders.owner[rows], np.append(orders.period, further_periods), orders.sells[rows]
    is_filled = fill_mw[rows] != 0
    keys, position = np.unique(np.ravel_multi_index(places, shape)[is_filled], return_inverse=True)
    owner, period, sells = np.unravel_index(keys, shape)
    mw = np.bincount(position, fill_mw[rows][is_filled]).astype(float)
    return Positions(owner, period, sells == 1, mw)
