"""What can be wrong with a table of blocks."""

from collections.abc import Collection, Iterator, Sequence

from flexclear.contracts.flex.clearing import BlockTerms
from flexclear.core.errors import Fault, repeated_ids
from flexclear.core.time import Horizon

MAX_BLOCKS = 200_000


def block_faults(
    rows: Sequence[int | None],
    ids: Sequence[str],
    blocks: Sequence[BlockTerms],
    horizon: Horizon,
    buses: Collection[int] | None = None,
) -> Iterator[Fault]:
    """Yield what is wrong between a block's fields, or between a block and its day or grid."""
    if len(blocks) > MAX_BLOCKS:
        yield Fault(message=f"a case may have at most {MAX_BLOCKS:,} blocks")
        return
    last_period = horizon.period_count
    last_next_day = last_period + horizon.next_day.period_count
    yield from repeated_ids(rows, ids)
    for row, block in zip(rows, blocks, strict=True):
        if buses is not None and block.bus is not None and block.bus not in buses:
            yield Fault(row=row, column="bus", message=f"the grid has no bus {block.bus}")
        if block.period > last_period:
            yield Fault(row=row, column="period", message=horizon.lacks(block.period))
        for column in ("payback_from", "payback_to"):
            if (period := getattr(block, column) or 1) > last_next_day:
                message = (
                    f"period {period} is too late: payback must end with the next day, "
                    f"{horizon.next_day.day}, whose periods count on from {last_period + 1} "
                    f"to {last_next_day}"
                )
                yield Fault(row=row, column=column, message=message)
        if block.payback_to is None and last_period < (block.payback_from or 1) <= last_next_day:
            message = f"is needed, since the window begins after the day's {last_period} periods"
            yield Fault(row=row, column="payback_to", message=message)
        if block.payback_to and (block.payback_from or 1) > block.payback_to:
            yield Fault(row=row, column="payback_to", message="is before payback_from")
        has_terms = block.payback_from or block.payback_to or block.payback_cap_mw
        if has_terms and "payback_factor" not in block.model_fields_set:
            message = "is needed with a payback window or cap; write 0 for no payback"
            yield Fault(row=row, column="payback_factor", message=message)
        if block.min_quantity_mw > block.quantity_mw:
            yield Fault(row=row, column="min_quantity_mw", message="is above quantity_mw")
        if block.reservation_fee is None and block.activation_price_per_mwh is not None:
            message = "is needed with an activation price; write 0 for no fee"
            yield Fault(row=row, column="reservation_fee", message=message)
        if block.reservation_fee is not None and block.option_price_per_mwh < 0:
            message = "is needed, since an option's price cannot be negative"
            yield Fault(row=row, column="activation_price_per_mwh", message=message)
