"""Clearing a case of any market."""

from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from flexclear.core.progress import Progress, silent
from flexclear.library import results
from flexclear.library.cases import AnyPath, Case, as_case, engine, with_solver_settings

if TYPE_CHECKING:
    from flexclear.flex.engine.case import FlexCase


class _Settings(TypedDict, total=False):
    gap: float | None
    time_limit: float | None
    progress: Progress | None


@overload
def clear(case: "FlexCase", **settings: Unpack[_Settings]) -> results.FlexResult: ...
@overload
def clear(case: "Case | AnyPath", **settings: Unpack[_Settings]) -> results.AnyResult: ...
def clear(
    case: "Case | AnyPath",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Any:
    """Clear a case, and return a result that the verifier has passed.

    The relative `gap` and the `time_limit` in seconds replace those of the case. An `EngineError`
    says that there is no answer that can be trusted.
    """
    case = with_solver_settings(as_case(case), gap, time_limit)
    result = engine(case.market, "clearing").clear(case, progress or silent)
    return results.OF_MARKET[case.market].of(result, case)
