"""What a replay compares."""

from flexclear.contracts.flex.clearing import Result
from flexclear.core.replay import Figures


def figures(result: Result) -> Figures:
    return {
        "input_hash": result.input_hash,
        "status": result.status,
        "cost": float(result.cost),
        **{f"MW activated of {a.block}": a.mw for a in result.activations},
        **{f"factor of {p.profile}, option {p.option}": p.factor for p in result.profiles},
        **{f"MW reserved of {r.block}": r.mw for r in result.reservations},
        **{f"MW paid back by {p.block} in period {p.period}": p.mw for p in result.paybacks},
    }
