"""Checking anybody's result against its case, without solving."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from flexclear.contracts.flex.clearing import GridDetail, Result
from flexclear.contracts.verification import UNVERIFIED
from flexclear.core.cases.folder import RESULT
from flexclear.core.errors import InputError
from flexclear.core.files.disk import read_file
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode
from flexclear.library.cases import AnyPath, Case, as_case, engine, plain, with_solver_settings
from flexclear.library.results import Report, result_class

AnyResult = BaseModel | Mapping[str, Any] | bytes | AnyPath

AS_FIRST_RELEASE = "The result ignores the grid's tap controllers and its own limits, as 0.1.0 did."

_MOST_MISSING = 3  # fields, beyond which a document is taken for something else


def verify(case: "Case | AnyPath", result: AnyResult) -> Report:
    """Run the verifier on a result, which is an object, its JSON as text or dictionary, or a file.

    The report is false unless every check has `passed`. The result's own report is not trusted.
    """
    stated = as_case(case).model_copy()  # a copy is hashed anew
    return report_on(stated, read_result(stated.market, result))


def report_on(stated: Case, claimed: BaseModel) -> Report:
    cleared = _as_cleared(stated, claimed)
    report = engine(stated.market, "verifier").verify(cleared, claimed)
    if cleared.options != stated.options:
        caveat = (
            f"The result was cleared with --gap {cleared.options.gap:g} and --time-limit "
            f"{cleared.options.time_limit_seconds:g}, and is held to those. The case asks for "
            f"{stated.options.gap:g} and {stated.options.time_limit_seconds:g}."
        )
        report = report.model_copy(update={"not_proven": [caveat, *report.not_proven]})
    if getattr(cleared, "grid", None) != getattr(stated, "grid", None):
        report = report.model_copy(update={"not_proven": [AS_FIRST_RELEASE, *report.not_proven]})
    return Report.of(report, cleared)


def read_result(market: str, result: AnyResult) -> Any:
    """Read a result as its JSON says it. Fields that a later version added are passed over."""
    if isinstance(result, bytes):
        result = decode(result).text
    if isinstance(result, str) and result.lstrip().startswith("{"):
        result = parse_json(result)
    if isinstance(result, str | PathLike):
        path = Path(result).expanduser()
        return read_file(path / RESULT if path.is_dir() else path, lambda raw: _parse(market, raw))
    if isinstance(result, BaseModel):
        result = result.model_dump(warnings=False)  # a changed copy has not been validated
    try:
        return _parse(market, to_json(result, fallback=plain))
    except ValidationError as error:
        raise InputError.from_validation(error) from None


def _parse(market: str, content: bytes) -> Any:
    document = parse_json(decode(content).text)
    fields = document if isinstance(document, dict) else {}
    # A server publishes a flex result without the state of every element.
    is_brief = market == "flex" and fields.keys().isdisjoint(GridDetail.model_fields)
    model = Result if is_brief else result_class(market)
    expected = (Result if market == "flex" else model).model_fields
    lacking = {name for name, field in expected.items() if field.is_required()} - fields.keys()
    if len(lacking) > _MOST_MISSING:
        raise InputError(
            "this is not a result of the case's market, since it lacks "
            f"{', '.join(sorted(lacking - {'verification'}))}. "
            "Give the case first, then what 'flexclear clear --json' prints for it"
        )
    unverified = fields | {"verification": UNVERIFIED.model_dump()}
    return model.model_validate_json(json.dumps(unverified), extra="ignore")


def as_its_version_read(case: Any, result: Any) -> Any:
    """Return the case as the result's version read it. 0.1.0 kept no controllers or own limits."""
    is_of_first_release = case.market == "flex" and result.solver.flexclear_version is None
    if not is_of_first_release or case.input_hash == result.input_hash:
        return case
    return case.model_copy(update={"grid": case.grid.as_tables_alone()})


def _as_cleared(case: Case, result: Any) -> Any:
    """Return the case with the gap and time limit that the result names, if that gives its hash.

    Both are part of the sealed input, and `clear` may have been given others than the case's.
    """
    case = as_its_version_read(case, result)
    if case.input_hash == result.input_hash:
        return case
    settings = result.solver.options
    try:
        changed = with_solver_settings(
            case, settings.get("mip_rel_gap"), settings.get("time_limit")
        )
    except InputError:
        return case
    return changed if changed.input_hash == result.input_hash else case
