"""What the checks of a tender prove, and what they leave open. Bidders read these sentences."""

from collections.abc import Iterator

from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.flex.engine.tenders.case import TenderCase


def proven(case: TenderCase, result: TenderResult) -> list[str]:
    sentences = [
        "Every award keeps to its bid's quantities, hours and runs, and to the caps and the "
        "budget. Every amount is its price times its quantity.",
        "pandapower finds the violations that each state reports, with the dispatch and without, "
        "and the dispatch causes or worsens none.",
    ]
    if result.status == "cleared":
        sentences.append("The awards can serve every window's MW and its expected use.")
        if case.states:
            sentences.append("In every worst state, a dispatch within the awards keeps all limits.")
    if result.solver.converged:
        sentences.append(
            "Moving MW from a winner to one other bid at its place, whose limits are as wide, "
            "saves no more than the gap."
        )
    return sentences


def not_proven(case: TenderCase, result: TenderResult) -> Iterator[str]:
    if count := sum(state.state is None for state in result.states):
        yield (
            f"Relief was not proven for {count} of {len(case.windows)} windows, which have no "
            "worst states. Their awards were only shown to do no harm on the grid file's powers."
        )
    if any(state.state and state.purpose == "no_harm" for state in result.states):
        yield (
            "Relief was not proven for a window whose worst states have no congestion. Its awards "
            "were only shown to do no harm there."
        )
    if not result.solver.converged:
        yield "The search reached its limit, so a better purchase may exist."
    yield (
        "That no other mix of bids costs less, or leaves less unmet, rests on the solver's gap "
        "and on the linearised grid. The checks try only changes of one or two bids."
    )
    yield (
        "Only the listed states were run. The lower levels of use were checked by sensitivities, "
        "and hours and runs as totals of the season, with no timetable."
    )
    if case.portfolios:
        yield "A portfolio's worst split was searched for by gradients, and a worse one may exist."
    if any(state.unsupplied_mw for state in result.states):
        yield "A state leaves consumers without supply, which no award changes."
