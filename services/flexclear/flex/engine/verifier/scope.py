"""What a report that has passed proves, and what it leaves open, in sentences.

Bidders read them too, so they name no bid and no part of the grid.
"""

from flexclear.flex.engine.verifier.bought_day import MOST_PERIODS_OF_A_LARGE_GRID, BoughtDay
from flexclear.flex.engine.verifier.changes import MOST_CANDIDATES
from flexclear.flex.engine.verifier.product import ProductChecks
from flexclear.flex.engine.verifier.splits import MOST_SPLITS_ON_A_LARGE_GRID


def sentences(
    day: BoughtDay, products: list[ProductChecks], checked: set[str]
) -> tuple[list[str], list[str]]:
    """`checked` holds the names of the checks that were made."""
    outcome = day.outcome
    proven = [
        "Every award keeps to its bid and is paid as bid, and all payback lands in its window.",
        "pandapower finds the congestions that are listed, before and after, and none grows.",
        "No reason for a rejection contradicts the bid, the call or the grid's flows.",
    ]
    not_proven = [
        "A purchase that differs in many bids at once may be better: AC limits are not convex.",
        "Payback may not be where it leaves the most room.",
    ]
    gap = f"a gap of {day.gap:.2%} and the checks' tolerance"
    if not outcome.solver.converged:
        not_proven.append("That the search was cut short, and its gap, are the result's own word.")
    if "single_change" in checked:
        proven.append(
            f"None of the {MOST_CANDIDATES} most promising bids, and no giving back of an award, "
            f"lessens the congestion or the cost by more than {gap}."
        )
    else:
        not_proven.append("The result claims no bound on its cost, so the choice was not checked.")
    if "first_order" in checked:
        proven.append(
            "At the certificate's prices on pandapower's gradients, no divisible bid is worth "
            f"buying more or less of, within {gap}."
        )
    elif outcome.certificate is None:
        not_proven.append("The result has no certificate, so its prices were not checked.")
    elif day.gap >= 1:
        not_proven.append("For the same reason its prices were not checked against the bids.")
    else:
        not_proven.append(
            "Congestion remains and comes before any price, so the prices were not checked "
            "against the bids."
        )
    if "marginal_values" in checked:
        proven.append("The marginal values follow from the certificate and pandapower's gradients.")
    elif "marginal_value_signs" not in checked:
        not_proven.append("The result lacks the marginal values and each element's loading.")
    if day.gauge.is_large:
        not_proven.append(
            "On a grid of this size, reasons are held against the flows in "
            f"{MOST_PERIODS_OF_A_LARGE_GRID} periods only."
        )
    if "every_split" in checked:
        proven.append(
            "No portfolio is awarded more than its members can deliver, and the grid is as "
            "reported for the worst splits and open offers that pandapower's gradients point to."
        )
        not_proven += [
            "A split that the gradients do not point to may be slightly worse, through its losses "
            "or a tap's step.",
            "Bids of portfolios, and all bids of a period in which a split is left open, were "
            "checked for safety only.",
        ]
        if day.gauge.is_large:
            not_proven.append(
                f"On a grid of this size, only the {MOST_SPLITS_ON_A_LARGE_GRID} worst splits of "
                "each state were run, and marginal values were not checked in their periods."
            )
    if "spending" in checked:
        proven.append("The awards keep to the call's spending limits.")
    if day.case.spending.budget is not None and outcome.status == "partial":
        not_proven.append("The budget might remove more congestion if it were spent on other bids.")
    if outcome.missing or outcome.cost_curve:
        not_proven.append("The missing MW and the cost curve are estimates, and were not checked.")
    if outcome.remedies:
        not_proven.append(
            "A switching action's cost was verified in a clearing of its own, not here."
        )
    further = [day.faulted.faults.scope(), *(product.scope(checked, gap) for product in products)]
    for more_proven, more_open in further:
        proven, not_proven = proven + more_proven, not_proven + more_open
    return proven, not_proven
