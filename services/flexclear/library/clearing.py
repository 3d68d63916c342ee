"""Clearing a case of any market."""

from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from flexclear.core.progress import Progress
from flexclear.library.cases import (
    AnyPath,
    Case,
    as_case,
    as_progress,
    engine,
    with_solver_settings,
)
from flexclear.library.results import result_class

if TYPE_CHECKING:
    from flexclear.flex.engine.case import FlexCase
    from flexclear.library.coupling import CouplingResult
    from flexclear.library.drx import ExchangeResult
    from flexclear.library.flex import FlexResult
    from flexclear.library.iso import CommitmentResult
    from flexclear.library.tender import ClearedTender

    AnyResult = FlexResult | ExchangeResult | CouplingResult | CommitmentResult | ClearedTender


class _Settings(TypedDict, total=False):
    gap: float | None
    time_limit: float | None
    progress: Progress | None


@overload
def clear(case: "FlexCase", **settings: Unpack[_Settings]) -> "FlexResult": ...
@overload
def clear(case: "Case | AnyPath", **settings: Unpack[_Settings]) -> "AnyResult": ...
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
    result = engine(case.market, "clearing").clear(case, as_progress(progress))
    return result_class(case.market).of(result, case)
