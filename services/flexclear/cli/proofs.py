"""Commands that hold a result against its case: verify and replay."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexclear.cli.options import Data, Json, open_database, with_options

if TYPE_CHECKING:
    from flexclear.cli.markets import Market

_MOST_MISSING = 3  # fields, beyond which a document is taken for something else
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
    from flexclear.cli.markets import market_of_case
    from flexclear.cli.proof_report import print_verification

    market = market_of_case(case_path)
    result = _read_result(market, case_path, result_path)
    given = with_options(market.read_case(case_path), gap, time_limit)
    verification = market.verify(case := _as_cleared(given, result), result)
    if case is not given:
        caveat = (
            f"The result was cleared with --gap {case.options.gap:g} and --time-limit "
            f"{case.options.time_limit_seconds:g}, and is held to those. The case asks for "
            f"{given.options.gap:g} and {given.options.time_limit_seconds:g}."
        )
        verification = verification.model_copy(
            update={"not_proven": [caveat, *verification.not_proven]}
        )
    if as_json:
        print(verification.model_dump_json(ensure_ascii=True))
    else:
        print_verification(verification, result)
    raise typer.Exit(0 if verification.passed else 1)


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
    from flexclear.cli.markets import MARKETS, market_of_case, market_of_id
    from flexclear.cli.output import stage_printer
    from flexclear.cli.proof_report import print_replay
    from flexclear.contracts.replay import allowed_gap, is_within_gap, judged
    from flexclear.core.cases.replay import differences
    from flexclear.core.progress import silent

    if (path := Path(clearing)).exists() or not (name := market_of_id(clearing)):
        market = market_of_case(path)
        case, stored = market.read_case(path), _read_result(market, path, None)
    else:
        market = MARKETS[name]()
        with open_database(data).reading() as session:
            case, stored = market.stored_clearing(session, clearing)
    case = with_options(case, gap, time_limit) if gap is not None or time_limit else case
    replayed = market.clear(case, silent if as_json else stage_printer())
    today, then, now = market.verify(case, stored), market.figures(stored), market.figures(replayed)
    headline, within = market.headline, allowed_gap(case.options.gap, stored, today)
    if market.has_same_totals:
        has_same_totals = market.has_same_totals(stored, replayed, within)
    else:
        has_same_totals = is_within_gap(
            getattr(stored, headline), getattr(replayed, headline), within
        )
    found = judged(
        stored,
        replayed,
        today,
        has_same_totals=has_same_totals,
        differences=list(differences(then, now)),
        corrections=market.corrections(case, stored, replayed, today),
    )
    if as_json:
        both = {headline: now[headline], f"stored_{headline}": then[headline]}
        print(json.dumps(found.model_dump(mode="json") | both))
    else:
        new, old = f"{now[headline]:.2f}", f"{then[headline]:.2f}"
        print_replay(found, f"{headline} {new}" + ("" if new == old else f" against {old} stored"))
    raise typer.Exit(0 if found.agrees else 1)


def _read_result(market: "Market", case_path: Path, path: Path | None) -> Any:
    """Fields that a later version added are passed over, and so is the result's own report."""
    from flexclear.contracts.verification import UNVERIFIED
    from flexclear.core.cases.folder import RESULT, manifest_path
    from flexclear.core.errors import InputError
    from flexclear.core.files.disk import read_file
    from flexclear.core.files.documents import parse_json
    from flexclear.core.files.text import decode

    def parse(content: bytes) -> Any:
        document, model = parse_json(decode(content).text), market.stored_result
        needed = {name for name, field in model.model_fields.items() if field.is_required()}
        if not isinstance(document, dict) or len(needed - document.keys()) > _MOST_MISSING:
            lacking = sorted(
                needed - {*(document if isinstance(document, dict) else ()), "verification"}
            )
            raise InputError(
                f"this is not a result of the case's market, since it lacks {', '.join(lacking)}. "
                "Give the case first, then what 'flexclear clear --json' prints for it"
            )
        if market.full_result and document.keys() & (
            market.full_result.model_fields.keys() - model.model_fields.keys()
        ):
            model = market.full_result
        document["verification"] = UNVERIFIED.model_dump()
        return model.model_validate_json(json.dumps(document), extra="ignore")

    path = path or manifest_path(case_path).parent
    return read_file(path / RESULT if path.is_dir() else path, parse)


def _as_cleared(case: Any, result: Any) -> Any:
    """The case with the gap and time limit that the result names, if that gives its hash.

    Both are part of the sealed input, and `flexclear clear` takes them as flags.
    """
    from pydantic import ValidationError

    if case.input_hash == result.input_hash:
        return case
    gap, seconds = (result.solver.options.get(name) for name in ("mip_rel_gap", "time_limit"))
    try:
        flagged = with_options(case, gap, seconds)
    except ValidationError:
        return case
    return flagged if flagged.input_hash == result.input_hash else case
