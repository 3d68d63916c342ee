"""Whether a window's awards keep to their bids, and add up to what the result says."""

from collections import defaultdict
from collections.abc import Iterator

from flexclear.contracts.flex.tender_clearing import TENDER_REASONS, TenderReason
from flexclear.flex.engine.tenders.verifier.answer import MW, WindowAnswer

_CAPS: tuple[TenderReason, ...] = ("above_availability_cap", "above_use_cap")


def quantity_faults(answer: WindowAnswer) -> Iterator[str]:
    held_mw: dict[str, float] = defaultdict(float)
    for bid, award in answer.winners:
        most_mw = min(bid.quantity_mw, answer.most_mw(bid) + MW)
        if not bid.min_quantity_mw <= award.mw <= most_mw:
            yield f"{bid.id} wins {award.mw:g} MW, outside {bid.min_quantity_mw:g} to {most_mw:g}"
        if bid.portfolio:
            held_mw[bid.portfolio] += award.mw
    for portfolio, mw in held_mw.items():
        if mw > (capacity_mw := sum(answer.members[portfolio].values())) + answer.slack_mw:
            yield f"{portfolio} wins {mw:g} MW, and its members have {capacity_mw:g}"


def use_limit_faults(answer: WindowAnswer) -> Iterator[str]:
    for bid, award in answer.winners:
        mwh = mw_runs = 0.0
        for level, mw in zip(answer.curve, award.use_mw, strict=True):
            turn = answer.turn(bid, level)
            if not 0 <= mw <= turn * award.mw + MW:
                yield f"{bid.id} cannot give {mw:g} MW through a run of {level.run_minutes} minutes"
            mwh += max(mw - MW, 0.0) * level.hours
            mw_runs += max(mw - MW, 0.0) * (level.runs or 0.0) / turn
        if bid.max_hours and mwh > bid.max_hours * (award.mw + MW):
            yield f"{bid.id} is used for {mwh / award.mw:g} hours, and offers {bid.max_hours:g}"
        if bid.max_runs and mw_runs > bid.max_runs * (award.mw + MW):
            yield f"{bid.id} is used for {mw_runs / award.mw:g} runs, and offers {bid.max_runs}"


def admission_faults(answer: WindowAnswer) -> Iterator[str]:
    for bid, _ in answer.winners:
        for reason in answer.bars(bid):
            yield f"{bid.id} wins, although it is barred as {reason}"


def reason_faults(answer: WindowAnswer) -> Iterator[str]:
    """Exactly the losers have a reason. One that rests on the bid's own terms must be true."""
    for bid, award in answer.awards:
        bars, reason = answer.bars(bid), award.reason
        if (reason is None) != bool(award.mw) or bool(award.explanation) != bool(reason):
            yield f"{bid.id} should have a reason and a sentence if it loses, and only then"
        elif reason and (bars or reason in (*_CAPS, "limits_too_tight")) and reason not in bars:
            yield f"{bid.id} did not lose as {reason}: {TENDER_REASONS[reason]}"
        elif reason == "over_budget" and answer.spending.budget is None:
            yield f"{bid.id} did not lose to a budget, for there is none"


def total_faults(answer: WindowAnswer) -> Iterator[str]:
    """The window's figures follow from its awards. Up to ten missing watts count as none."""
    window, totals, curve = answer.window, answer.totals, answer.curve
    missing_mw = [
        max(level.quantity_mw - sum(answer.use_by_address(number).values()), 0.0)
        for number, level in enumerate(curve)
    ]
    missing_mwh = sum(mw * level.hours for mw, level in zip(missing_mw, curve, strict=True))
    noise_mw = 1.01 * min(1e-5, 1e-3 * window.quantity_mw) + 1e-9
    expected = {
        "hours": (answer.hours, 0.0),
        "quantity_mw": (window.quantity_mw, 0.0),
        "awarded_mw": (sum(award.mw for _, award in answer.awards), MW),
        "expected_use_mwh": (sum(award.expected_use_mwh for _, award in answer.awards), MW),
        "missing_mw": (max(missing_mw), noise_mw),
        "missing_mwh": (missing_mwh, noise_mw * sum(level.hours for level in curve) + MW),
    }
    for name, (figure, slack) in expected.items():
        if abs(getattr(totals, name) - figure) > slack + 1e-12 * figure:
            yield f"{window.id} states {name} as {getattr(totals, name):g}, not {figure:g}"


def dispatch_faults(answer: WindowAnswer) -> Iterator[str]:
    """A dispatch stays within the awards, and all the use that is counted on is tried in one."""
    name, winners = answer.window.id, {bid.id: award for bid, award in answer.winners}
    for finding in answer.findings.values():
        if (finding.purpose == "relief") != answer.needs_relief:
            yield f"the purpose of a state of {name} is not {finding.purpose}"
        for bid in finding.dispatch.keys() - winners.keys():
            yield f"{bid} is dispatched in {name}, where it has won nothing"
        for bid, award in winners.items():
            least_mw, most_mw = (0.0, award.use_mw[0]) if answer.needs_relief else (award.mw,) * 2
            if not least_mw - MW <= (mw := finding.dispatch.get(bid, 0.0)) <= most_mw + MW:
                yield f"{bid} is dispatched at {mw:g} MW, outside {least_mw:g} to {most_mw:g}"
    tried = [answer.dispatch_by_address(finding) for finding in answer.findings.values()]
    for level in range(len(answer.curve)):
        for address, mw in answer.use_by_address(level).items():
            if mw > max(dispatch[address] for dispatch in tried) + answer.slack_mw:
                yield f"no state of {name} tries the {mw:g} MW that are used at {address}"
