"""What a report says that its checks prove, and what they leave open."""

from flexclear.contracts.iso.clearing import FullResult
from flexclear.iso.engine.case import CommitmentCase

_FEASIBLE = (
    "Every unit, renewable and contract keeps to its terms, and in every stage the DC network "
    "balances within its limits.",
    "The cost and all payments follow from the offers, the schedule and the prices.",
)
REAL_TIME = (
    _FEASIBLE,
    ("The real-time dispatch is not checked to be the cheapest, nor its prices to be marginal.",),
)


def day_ahead_sentences(
    case: CommitmentCase, result: FullResult, tried_all_changes: bool, explained_all_prices: bool
) -> tuple[list[str], list[str]]:
    proven = [
        *_FEASIBLE,
        "With the commitments and calls as they are, no unit, renewable, contract or shed load "
        "gains at the prices by any of the small moves that were tried.",
        "None of the single changes that were tried gives a schedule that costs less than the "
        "bound. A change turns one unit or one curtailment on or off for a run of periods, or "
        "puts one unit in the place of another.",
    ]
    not_proven = [
        "The bound itself is the search's claim: changing several commitments at once may save "
        "more than the gap.",
        "A change is balanced in merit order, and counts only if that works without moving "
        "reserve, shifted load or anything in a scenario.",
        "Where several prices would support the schedule, the published one may be any of them.",
    ]
    if explained_all_prices:
        proven.append(
            "Prices differ between buses only as the full lines explain, and reserve has a price "
            "only where its requirement binds."
        )
    for applies, sentence in (
        (not tried_all_changes, "So many changes looked promising that only the best were tried."),
        (not explained_all_prices, "In some periods, prices were not traced to the full lines."),
        (
            case.scenarios,
            "Moves are not tried that change a scenario alone at a ramp limit, or that change "
            "load in both stages at once.",
        ),
        (result.values, "A valuation rests on a clearing that is not published or checked."),
        (
            case.network and case.network.ac,
            "The AC findings are not checked, and do not hold the result back.",
        ),
        (
            case.network and case.network.ac and case.network.lines is None,
            "The verifier takes reactances and switching from pandapower, as the optimiser does.",
        ),
    ):
        if applies:
            not_proven.append(sentence)
    return proven, not_proven
