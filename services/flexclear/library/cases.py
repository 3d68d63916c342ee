"""Reading a case of any market. Only the engine of that market is imported."""

import warnings
from collections.abc import Callable
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from flexclear.core.cases.folder import manifest_fields, manifest_path
from flexclear.core.cases.sealing import Sealable
from flexclear.core.errors import Fault, InputError, quote, validated
from flexclear.core.files.disk import read_file
from flexclear.core.files.text import decode
from flexclear.core.grid.matpower import is_matpower
from flexclear.core.progress import Progress, silent

if TYPE_CHECKING:
    from flexclear.coupling.engine.case import CouplingCase
    from flexclear.drx.engine.case import ExchangeCase
    from flexclear.flex.engine.case import FlexCase
    from flexclear.flex.engine.tenders.case import TenderCase
    from flexclear.iso.engine.case import CommitmentCase

Case: TypeAlias = "FlexCase | ExchangeCase | CouplingCase | CommitmentCase | TenderCase"
AnyPath: TypeAlias = str | PathLike[str]

_READERS = {
    "flex": "folder",
    "drx": "case",
    "coupling": "folder",
    "iso": "inputs.folder",
    "tender": "folder",
}
"""Each market's engine has its `read_case` in this module."""
_ENGINES = {"tender": "flex.engine.tenders"}
"""These markets are run by another one's service, and have their engines here."""


def python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def read_case(path: AnyPath, warn: Callable[[str], None] = python_warning) -> Case:
    """Read a case folder, its case.json, or a pglib-uc or MATPOWER file.

    An `InputError` lists every fault. `warn` is told what a grid holds that has no effect.
    """
    path = Path(path).expanduser()
    market = market_of(path)
    read = engine(market, _READERS[market]).read_case
    return cast(Case, read(path, warn) if market in ("flex", "tender") else read(path))


def market_of(path: Path) -> str:
    """Return the market that the case at this path is for."""

    def named(content: bytes) -> str:
        if is_matpower(text := decode(content).text) or '"thermal_generators"' in text:
            return "iso"
        if (market := str(manifest_fields(content)["market"])) not in _READERS:
            message = f"should be one of {', '.join(_READERS)}, not {quote(market)}"
            raise InputError(Fault(field="market", message=message))
        return market

    return read_file(manifest_path(path), named)


def engine(market: str, module: str) -> Any:
    """Import a module of a market's engine. That takes seconds, so refuse bad input first."""
    package = _ENGINES.get(market, f"{market}.engine")
    return import_module(f"flexclear.{package}.{module}")


def as_case(case: "Case | AnyPath") -> Case:
    if isinstance(case, str | PathLike):
        return read_case(case)
    if not isinstance(case, Sealable):
        kind = type(case).__name__
        raise TypeError(f"expected a path, or a case from read_case or flex_case, not {kind}")
    return case


def as_progress(progress: Progress | None) -> Progress:
    if progress and not callable(progress):
        raise TypeError("progress should be a function, such as print")
    return progress or silent


def with_solver_settings(case: Any, gap: float | None, time_limit: float | None) -> Any:
    """Copy a case or a tariff study, with those of the two settings that are given."""
    settings = dict(case.options) | given(gap=gap, time_limit_seconds=time_limit)
    return case.model_copy(update={"options": validated(type(case.options), settings)})


def plain(argument: Any) -> object:
    """Turn what JSON does not know, such as numpy's numbers and time zones, into what it does."""
    if isinstance(argument, range):
        return list(argument)
    has_numbers = hasattr(argument, "tolist") and not isinstance(argument, np.datetime64)
    return argument.tolist() if has_numbers else str(argument)


def given(**arguments: object) -> dict[str, object]:
    """Leave out the arguments that are None, so that their defaults apply."""
    return {name: argument for name, argument in arguments.items() if argument is not None}
