"""What a result rests on: its verification, its gap and its input hash."""

from collections.abc import Mapping
from typing import Protocol

from flexclear.contracts.common import Verification
from flexclear.contracts.iso.tariff_results import Comparison, Outcome
from flexclear.contracts.replay import Cleared
from flexclear.dashboard.blocks import Block, Cell, Code, Facts, Note, Section, Table
from flexclear.dashboard.formats import badge, heading, percent, words

TITLE = "Verification"


class Proven(Cleared, Protocol):
    @property
    def verification(self) -> Verification: ...


def of_clearing(result: Proven) -> Section:
    facts: dict[str, Cell] = {
        "Solver": result.solver.name,
        "Optimality gap": percent(result.solver.gap, 3),
        "Search": None if result.solver.converged else "ended at its limit",
        "Input hash (SHA-256)": Code(result.input_hash),
    }
    return Section(TITLE, _report(result.verification, facts))


def of_power_flows(verification: Verification, hashes: Mapping[str, str]) -> Section:
    no_gap: dict[str, Cell] = {"Optimality gap": "none, as nothing is optimised"}
    return Section(TITLE, _report(verification, no_gap | hash_facts(hashes)))


def of_comparison(comparison: Comparison) -> Section:
    def row(outcome: Outcome) -> list[Cell]:
        report = outcome.verification
        checks = ", ".join(words(check.name) for check in report.checks if check.passed)
        return [
            outcome.name,
            _verdict(report.passed),
            percent(outcome.solver.gap, 3),
            report.checker,
            checks,
        ]

    columns = ["Programme", "Verdict", ">Optimality gap", "Checked by", "Checks passed"]
    table = Table(columns, [row(outcome) for outcome in comparison.outcomes])
    return Section(TITLE, [Facts({"Input hash (SHA-256)": Code(comparison.input_hash)}), table])


def hash_facts(hashes: Mapping[str, str]) -> dict[str, Cell]:
    return {f"Input hash of {name}": Code(digest) for name, digest in hashes.items()}


def _report(verification: Verification, more: Mapping[str, Cell]) -> list[Block]:
    verdict = {"Verdict": _verdict(verification.passed), "Checked by": verification.checker}
    checks = verification.checks
    return [
        Facts(verdict | dict(more)),
        Facts({heading(check.name): _verdict(check.passed) for check in checks}),
        *(
            Note(f"{words(check.name)}: {check.detail}", "bad")
            for check in checks
            if not check.passed
        ),
        *(
            Note(f"{title}: {' '.join(sentences)}")
            for title, sentences in (
                ("Proven", verification.proven),
                ("Not proven", verification.not_proven),
            )
            if sentences
        ),
    ]


def _verdict(passed: bool) -> Cell:
    return badge("passed" if passed else "failed")
