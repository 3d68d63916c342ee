"""A verifier's report and a replay's outcome, for a person."""

from collections.abc import Sequence

from flexclear.cli.output import print_table, say
from flexclear.contracts.common import Verification
from flexclear.contracts.replay import Cleared, Replay, version_of
from flexclear.contracts.verification import faults_of

_MOST_DIFFERENCES = 40


def print_verification(verification: Verification, result: Cleared) -> None:
    outcome = "passes every check" if verification.passed else "fails verification"
    say(f"The result {outcome}. Checker: {verification.checker}.", "bold")
    if verification.passed and not result.solver.converged:
        say("But it says that its search did not converge, so a better result may exist.", "bold")
    say(
        f"It says that flexclear {version_of(result)} cleared the input {result.input_hash[:12]}, "
        f"to a gap of {result.solver.gap:.2%}."
    )
    rows = (
        (check.name, check.kind, "passed" if check.passed else "FAILED")
        for check in verification.checks
    )
    print_table("Checks", ["Check", "Kind", "Outcome"], rows)
    _print_lines("Faults", faults_of(verification.checks))
    _print_lines("Proven", verification.proven)
    _print_lines("Not proven", verification.not_proven if verification.passed else [])


def print_replay(replay: Replay, total: str) -> None:
    if replay.agrees:
        say(f"The replay agrees: {total}, input {replay.input_hash}")
    else:
        say("The replay does not agree.")
    if replay.causes or replay.stored_version != replay.replayed_version:
        say(f"Stored by flexclear {replay.stored_version}, replayed by {replay.replayed_version}.")
    for cause in replay.causes:
        say(cause.explanation)
    _print_lines("Today's checks of the stored result", faults_of(replay.failed_checks))
    _print_lines("Differences", replay.differences[:_MOST_DIFFERENCES])
    if (unlisted := len(replay.differences) - _MOST_DIFFERENCES) > 0:
        say(f"  and {unlisted:,} more, which --json lists")


def _print_lines(title: str, lines: Sequence[str]) -> None:
    if lines:
        say()
        say(title, "bold")
    for line in lines:
        say(f"  {line}")
