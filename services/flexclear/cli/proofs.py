"""Commands that hold a result against its case: verify and replay."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexclear.cli.options import Data, Json, open_database, with_options

if TYPE_CHECKING:
    from flexclear.cli.markets import Market

_AS_CLEARED = "As given to 'flexclear clear'. It is needed only if the result does not name it."
_WIDEST_GAP = 0.1
"""A search that was cut short may state a gap of 1, within which any two totals would agree."""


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
    gap: Annotated[float | None, typer.Option(metavar="FRACTION", help=_AS_CLEARED)] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help=_AS_CLEARED)] = None,
    as_json: Json = False,
) -> None:
    """Check anybody's result against its case, without solving. Exits with 1 if it fails."""
    from flexclear.cli.markets import market_of_case
    from flexclear.cli.proof_report import print_verification

    market = market_of_case(case_path)
    result = _read_result(market, case_path, result_path)
    case = _as_cleared(with_options(market.read_case(case_path), gap, time_limit), result)
    verification = market.verify(case, result)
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
    as_json: Json = False,
) -> None:
    """Run a stored clearing again from its sealed input. Exits with 1 if it does not agree."""
    from flexclear.cli.markets import MARKETS, market_of_case, market_of_id
    from flexclear.cli.output import stage_printer
    from flexclear.cli.proof_report import print_replay
    from flexclear.contracts.replay import are_within_gap, judged
    from flexclear.core.progress import silent
    from flexclear.core.replay import differences

    if (path := Path(clearing)).exists() or not (name := market_of_id(clearing)):
        market = market_of_case(path)
        case, stored = market.read_case(path), _read_result(market, path, None)
    else:
        market = MARKETS[name]()
        with open_database(data).reading() as session:
            case, stored = market.stored_clearing(session, clearing)
    replayed = market.clear(case, silent if as_json else stage_printer())
    today, then, now = market.verify(case, stored), market.figures(stored), market.figures(replayed)
    totals = market.totals or (lambda result: {"": getattr(result, market.headline)})
    gap = max(case.options.gap, min(stored.solver.gap, _WIDEST_GAP))
    found = judged(
        stored,
        replayed,
        today,
        has_same_totals=are_within_gap(totals(stored), totals(replayed), gap),
        differences=list(differences(then, now)),
        corrections=market.corrections(case, stored, replayed, today),
    )
    headline = market.headline
    if as_json:
        both = {headline: now[headline], f"stored_{headline}": then[headline]}
        print(json.dumps(found.model_dump(mode="json") | both))
    else:
        print_replay(found, f"{headline} {now[headline]:.2f}")
    raise typer.Exit(0 if found.agrees else 1)


def _read_result(market: "Market", case_path: Path, path: Path | None) -> Any:
    """Fields that a later version added are passed over, and so is the result's own report."""
    from flexclear.contracts.verification import UNVERIFIED
    from flexclear.core.cases import RESULT, manifest_path
    from flexclear.core.documents import parse_json
    from flexclear.core.errors import InputError
    from flexclear.core.files import read_file
    from flexclear.core.text import decode

    def parse(content: bytes) -> Any:
        document, model = parse_json(decode(content).text), market.stored_result
        if not isinstance(document, dict) or not {market.headline, "input_hash"} <= document.keys():
            raise InputError(
                f"this is not a result of the case's market, which has {market.headline} and "
                "input_hash: give what 'flexclear clear --json' prints, or an export's result.json"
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

    from flexclear.cli.output import note

    if case.input_hash == result.input_hash:
        return case
    gap, seconds = (result.solver.options.get(name) for name in ("mip_rel_gap", "time_limit"))
    try:
        flagged = with_options(case, gap, seconds)
    except ValidationError:
        return case
    if flagged.input_hash != result.input_hash:
        return case
    options = flagged.options
    note(
        f"The result was cleared with --gap {options.gap:g} and --time-limit "
        f"{options.time_limit_seconds:g}, in place of the case's own settings."
    )
    return flagged
