"""Whether the winners are of use to the grid, and whether a plain change would do better."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.contracts.flex.clearing import LEAST_EFFECT
from flexclear.contracts.flex.tender_clearing import TenderBid
from flexclear.flex.engine.tenders.verifier.answer import MW, Address, WindowAnswer, address_of
from flexclear.flex.engine.tenders.verifier.grid import CheckedState

_EFFECT_DOUBT = 0.03
"""Two programs may differ by so much in a place's effectiveness, as a share of the best bus's."""
_LIMITS = ("max_hours", "max_runs", "max_run_minutes")
_NOTICED_MONEY = 0.01


def effect_faults(answer: WindowAnswer, states: Sequence[CheckedState]) -> Iterator[str]:
    """Each winner relieves a broken limit, and a bid that clearly does is not told otherwise."""
    by_state = [state.effectiveness for state in states if state.effectiveness is not None]
    if not answer.needs_relief or len(by_state) < len(states):
        return
    for bid, award in answer.awards:
        effect = max(found[address_of(bid)].max(initial=0.0) for found in by_state)
        if award.mw and effect < LEAST_EFFECT - _EFFECT_DOUBT:
            yield f"{bid.id} wins, and has {effect:.1%} of the best bus's effect"
        elif award.reason == "no_effect" and effect > LEAST_EFFECT + _EFFECT_DOUBT:
            yield f"{bid.id} is said to have no effect, and has {effect:.1%} of the best bus's"


def use_relief_faults(answer: WindowAnswer, states: Sequence[CheckedState]) -> Iterator[str]:
    """Each level's use gives its share of the relief that a state's dispatch gives."""
    for state in states if answer.needs_relief and answer.winners else ():
        if (effectiveness := state.effectiveness) is None:
            continue
        dispatch = answer.dispatch_by_address(state.finding)
        for number, level in enumerate(answer.curve):
            share = level.quantity_mw / answer.window.quantity_mw
            surplus = {
                address: mw - share * dispatch[address]
                for address, mw in answer.use_by_address(number).items()
            }
            relief = np.sum([mw * effectiveness[at] for at, mw in surplus.items()], axis=0)
            doubt = _EFFECT_DOUBT * sum(map(abs, surplus.values())) + answer.slack_mw
            if relief.min(initial=0.0) < -doubt:
                yield f"the use at {level.quantity_mw:g} MW does too little for {state.label}"


def merit_order_faults(answer: WindowAnswer, allowed: float) -> Iterator[str]:
    """No MW can move to a bid at the same address, with limits as wide, and save over `allowed`."""
    with_room = defaultdict(list)
    for bid, award in answer.awards:
        if (room_mw := answer.most_mw(bid) - award.mw) > MW and not answer.bars(bid):
            with_room[address_of(bid)].append(
                (bid, room_mw, 0 if award.mw else bid.min_quantity_mw)
            )
    for winner, award in answer.winners:
        hours_used = award.expected_use_mwh / award.mw
        for bid, room_mw, least_mw in with_room[address_of(winner)]:
            is_replaced = least_mw <= award.mw <= room_mw
            mw = award.mw if is_replaced else min(room_mw, award.mw - winner.min_quantity_mw)
            saving = mw * (
                answer.hours * (winner.availability_price_per_mwh - bid.availability_price_per_mwh)
                + hours_used * (winner.use_price_per_mwh - bid.use_price_per_mwh)
            )
            is_noticed = mw > 10 * answer.slack_mw and saving > allowed + _NOTICED_MONEY
            if is_noticed and mw >= least_mw and _lasts_as_long(bid, winner):
                yield f"moving {mw:g} MW from {winner.id} to {bid.id} would save {saving:.2f}"


def _lasts_as_long(bid: TenderBid, other: TenderBid) -> bool:
    limits = ((getattr(bid, name), getattr(other, name)) for name in _LIMITS)
    return all(own is None or (theirs is not None and own >= theirs) for own, theirs in limits)


def shortfall_faults(answer: WindowAnswer, states: Sequence[CheckedState]) -> Iterator[str]:
    """A window that is not met leaves no plain bid unused where the grid has room for it.

    A plain bid is divisible, has no limits and lies at one bus. With a budget, nothing is certain.
    """
    is_short = answer.totals.missing_mw > 100 * answer.slack_mw
    if not is_short or answer.spending.budget is not None:
        return
    useful: dict[Address, bool] = {}
    for bid, award in answer.awards:
        is_plain = not (bid.min_quantity_mw or bid.portfolio or any(map(dict(bid).get, _LIMITS)))
        if is_plain and answer.most_mw(bid) - award.mw > 100 * MW and not answer.bars(bid):
            if bid.bus not in useful:
                useful[bid.bus] = _is_useful(answer, states, bid.bus)
            if useful[bid.bus]:
                yield f"{answer.window.id} lacks MW, and {bid.id} has more to give"


def _is_useful(answer: WindowAnswer, states: Sequence[CheckedState], bus: int) -> bool:
    helps = not answer.needs_relief or any(
        found is not None and found[bus].max(initial=0.0) > LEAST_EFFECT + _EFFECT_DOUBT
        for found in (state.effectiveness for state in states)
    )
    return helps and all(state.has_room_at(bus) for state in states)
