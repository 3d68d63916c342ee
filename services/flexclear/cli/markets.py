"""What the commands on cases need of each market. Only the one that is used is imported."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from flexclear.cli.output import note
from flexclear.contracts.common import Verification
from flexclear.core.cases.folder import manifest_fields, manifest_path
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.disk import read_file
from flexclear.core.files.text import decode
from flexclear.core.grid.matpower import is_matpower
from flexclear.core.model import Model
from flexclear.core.progress import Progress


@dataclass(frozen=True)
class Market:
    read_case: Callable[[Path], Any]
    clear: Callable[[Any, Progress], Any]
    print_result: Callable[[Any, Any], None]
    """Given the result and its horizon."""
    stored_result: type[Model]
    figures: Callable[[Any], Figures]
    headline: str
    """The figure that sums a result up."""
    stored_clearing: Callable[[Any, str], tuple[Any, Any]]
    """The case and the result under an id, given a database session."""
    verify: Callable[[Any, Any], Verification]
    """Given a case and a result of it."""
    full_result: type[Model] | None = None
    """What `clear` gives, if that is more than what is stored."""
    has_same_totals: Callable[[Any, Any, float], bool] | None = None
    """Of two results within a gap, if a replay must find more than the same headline."""
    corrections: Callable[[Any, Any, Any, Verification], Iterable[str]] = lambda *_: ()
    """The rules that make a replay differ, given the case, both results and today's report."""


def _flex() -> Market:
    from flexclear.cli.flex_report import print_result
    from flexclear.contracts.flex.clearing import FullResult, Result
    from flexclear.flex.engine import folder, replay

    clear = _later("flexclear.flex.engine.clearing", "clear")
    stored = _later("flexclear.flex.calls.results", "stored_clearing")

    def read(path: Path) -> Any:
        return folder.read_case(path, warn=note)

    return Market(
        read,
        clear,
        print_result,
        Result,
        replay.figures,
        "cost",
        stored,
        _verifier("flex"),
        FullResult,
        replay.has_same_totals,
        replay.corrections,
    )


def _drx() -> Market:
    from flexclear.cli.drx_report import print_result
    from flexclear.contracts.drx.clearing import FullResult
    from flexclear.drx.engine import case, clearing, replay

    stored = _later("flexclear.drx.results", "ARCHIVE.stored_clearing")
    return Market(
        case.read_case,
        clearing.clear,
        print_result,
        FullResult,
        replay.figures,
        "welfare",
        stored,
        _verifier("drx"),
    )


def _iso() -> Market:
    from flexclear.cli.iso_report import print_result
    from flexclear.contracts.iso.clearing import FullResult
    from flexclear.iso.engine import replay
    from flexclear.iso.engine.inputs.folder import read_case

    clear = _later("flexclear.iso.engine.clearing", "clear")
    stored = _later("flexclear.iso.results", "ARCHIVE.stored_clearing")
    return Market(
        read_case, clear, print_result, FullResult, replay.figures, "cost", stored, _verifier("iso")
    )


def _coupling() -> Market:
    from flexclear.cli.coupling_report import print_result
    from flexclear.contracts.coupling.clearing import FullResult
    from flexclear.coupling.engine import folder, replay

    clear = _later("flexclear.coupling.engine.clearing", "clear")
    stored = _later("flexclear.coupling.results", "ARCHIVE.stored_clearing")
    return Market(
        folder.read_case,
        clear,
        print_result,
        FullResult,
        replay.figures,
        "welfare",
        stored,
        _verifier("coupling"),
    )


def _verifier(market: str) -> Callable[..., Any]:
    return _later(f"flexclear.{market}.engine.verifier", "verify")


def _later(module: str, name: str) -> Callable[..., Any]:
    """A function that is slow to import, and that bad input should not wait for."""
    return lambda *arguments: attrgetter(name)(import_module(module))(*arguments)


MARKETS = {"flex": _flex, "drx": _drx, "coupling": _coupling, "iso": _iso}
_BY_PREFIX = {"call": "flex", "auction": "drx", "coupling": "coupling", "iso": "iso"}


def market_of_case(path: Path) -> Market:
    def named(content: bytes) -> Market:
        if is_matpower(text := decode(content).text) or '"thermal_generators"' in text:
            return _iso()
        if (name := str(manifest_fields(content)["market"])) not in MARKETS:
            message = f"should be one of {', '.join(MARKETS)}, not {quote(name)}"
            raise InputError(Fault(field="market", message=message))
        return MARKETS[name]()

    return read_file(manifest_path(path), named)


def market_of_id(subject_id: str) -> str | None:
    prefix, _, rest = subject_id.partition("_")
    return _BY_PREFIX.get(prefix) if rest else None
