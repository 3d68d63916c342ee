"""The commands that hold a result against its case: verify and replay."""

import json
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from flexclear.cli.cases import market_of_id
from flexclear.cli.options import Data, Json, open_database

_AS_CLEARED = "Only if 'flexclear clear' was given this flag."
ClearedGap = Annotated[float | None, typer.Option(metavar="FRACTION", help=_AS_CLEARED)]
ClearedTimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help=_AS_CLEARED)]


def verify(
    case_path: Annotated[
        Path, typer.Argument(metavar="CASE", help="A case, as 'flexclear clear' takes it.")
    ],
    result_path: Annotated[
        Path | None,
        typer.Argument(
            metavar="RESULT", help="A result as JSON.", show_default="the case's result.json"
        ),
    ] = None,
    gap: ClearedGap = None,
    time_limit: ClearedTimeLimit = None,
    as_json: Json = False,
) -> None:
    """Check anybody's result against its case, without solving. Exits with 1 if it fails."""
    from flexclear.cli.output import print_json
    from flexclear.cli.proof_report import print_verification
    from flexclear.library.cases import with_solver_settings
    from flexclear.library.verification import report_on

    case, result = _read(case_path, result_path)
    report = report_on(with_solver_settings(case, gap, time_limit), result)
    if as_json:
        print_json(report)
    else:
        print_verification(report, result)
    raise typer.Exit(0 if report.passed else 1)


def replay(
    clearing: Annotated[
        str, typer.Argument(help="The id of a call or auction, or an exported case folder.")
    ],
    data: Data = None,
    gap: ClearedGap = None,
    time_limit: ClearedTimeLimit = None,
    as_json: Json = False,
) -> None:
    """Run a stored clearing again from its sealed input. Exits with 1 if it does not agree."""
    from flexclear.cli.output import note, stage_printer
    from flexclear.cli.proof_report import print_replay
    from flexclear.contracts.replay import allowed_gap, is_within_gap, judged
    from flexclear.core.cases.replay import differences
    from flexclear.library.cases import engine, with_solver_settings
    from flexclear.library.verification import AS_FIRST_RELEASE, as_its_version_read

    if (path := Path(clearing)).exists() or not (market := market_of_id(clearing)):
        case, stored = _read(path, None)
    else:
        with open_database(data).reading() as session:
            case, stored = _archive(market).stored_clearing(session, clearing)
    if gap is not None or time_limit:  # otherwise the case keeps the hash of its stored bytes
        case = with_solver_settings(case, gap, time_limit)
    stated, case = case, as_its_version_read(case, stored)
    if getattr(case, "grid", None) != getattr(stated, "grid", None):
        note(f"{AS_FIRST_RELEASE} So does this replay.")
    replayed = engine(case.market, "clearing").clear(case, stage_printer(as_json))
    today, rules = (
        engine(case.market, "verifier").verify(case, stored),
        engine(case.market, "replay"),
    )
    then, now = rules.figures(stored), rules.figures(replayed)
    headline = "welfare" if case.market in ("drx", "coupling") else "cost"
    within, corrections = allowed_gap(case.options.gap, stored, today), ()
    if case.market == "flex":
        has_same_totals = rules.has_same_totals(stored, replayed, within)
        corrections = rules.corrections(case, stored, replayed, today)
    elif case.market == "tender":
        has_same_totals = rules.has_same_totals(stored, replayed, within)
    else:
        has_same_totals = is_within_gap(then[headline], now[headline], within)
    changes = list(differences(then, now))
    verdict = judged(stored, replayed, today, has_same_totals, changes, corrections)
    if as_json:
        both = {headline: now[headline], f"stored_{headline}": then[headline]}
        print(json.dumps(verdict.model_dump(mode="json") | both))
    else:
        new, old = f"{now[headline]:.2f}", f"{then[headline]:.2f}"
        print_replay(
            verdict, f"{headline} {new}" + ("" if new == old else f" against {old} stored")
        )
    raise typer.Exit(0 if verdict.agrees else 1)


def _archive(market: str) -> Any:
    """Import what finds a market's sealed cases and their results in the database."""
    if market == "flex":
        return import_module("flexclear.flex.calls.results")
    if market == "tender":
        return import_module("flexclear.flex.tenders.results")
    return import_module(f"flexclear.{market}.results").ARCHIVE


def _read(case_path: Path, result_path: Path | None) -> tuple[Any, Any]:
    """Read a case and a result, which is by default the one in the case's folder."""
    from flexclear.cli.output import note
    from flexclear.core.cases.folder import manifest_path
    from flexclear.library.cases import market_of, read_case
    from flexclear.library.verification import read_result

    result = read_result(market_of(case_path), result_path or manifest_path(case_path).parent)
    return read_case(case_path, note), result
