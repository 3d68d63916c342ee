"""Whether two runs of one case agree."""

from collections.abc import Iterator
from decimal import Decimal

from flexclear.contracts.flex.clearing import Result

_MW = 1e-6
_MONEY = Decimal("0.001")


def differences(stored: Result, replayed: Result) -> Iterator[str]:
    for field in ("input_hash", "status"):
        if (old := getattr(stored, field)) != (new := getattr(replayed, field)):
            yield f"{field} was {old} and is now {new}"
    if abs(stored.cost - replayed.cost) > _MONEY:
        yield f"cost was {stored.cost} and is now {replayed.cost}"
    before, after = _powers(stored), _powers(replayed)
    for key in sorted(before.keys() | after.keys()):
        old_mw, new_mw = before.get(key, 0.0), after.get(key, 0.0)
        if abs(old_mw - new_mw) > _MW:
            yield f"{key} was {old_mw} MW and is now {new_mw} MW"


def _powers(result: Result) -> dict[str, float]:
    activations = {f"activation of {a.block}": a.mw for a in result.activations}
    activations |= {f"reservation of {r.block}": r.mw for r in result.reservations}
    return activations | {
        f"payback of {p.block} in period {p.period}": p.mw for p in result.paybacks
    }
