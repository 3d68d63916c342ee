"""What a replay compares."""

from flexclear.contracts.drx.clearing import FullResult
from flexclear.core.cases.replay import Figures


def figures(result: FullResult) -> Figures:
    return {
        "input_hash": result.input_hash,
        "welfare": result.welfare,
        **{
            f"the price in period {period.period}": period.price_per_mwh
            for period in result.periods
        },
        **{f"MW filled of {fill.order}": fill.mw for fill in result.fills if fill.mw},
    }
