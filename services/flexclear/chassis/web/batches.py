"""Requests that arrive while one of their kind is being served are then served together."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from fastapi.concurrency import run_in_threadpool

ItemT = TypeVar("ItemT")
OutcomeT = TypeVar("OutcomeT")

_MOST_AT_ONCE = 100

_waiting: dict[Hashable, list[tuple[Any, asyncio.Future[Any]]]] = {}
_serving: set[asyncio.Task[None]] = set()  # the loop holds its tasks only weakly


async def batched(
    kind: Hashable, request: ItemT, work: Callable[[Sequence[ItemT]], Sequence[OutcomeT]]
) -> OutcomeT:
    """Return the request's outcome. `work` runs in a thread, and is the same for one `kind`."""
    if kind not in _waiting:
        _waiting[kind] = []
        _serving.add(task := asyncio.create_task(_serve(kind, work)))
        task.add_done_callback(_serving.discard)
    outcome: asyncio.Future[OutcomeT] = asyncio.get_running_loop().create_future()
    _waiting[kind].append((request, outcome))
    return await asyncio.shield(outcome)


async def _serve(kind: Hashable, work: Callable[[Sequence[Any]], Sequence[Any]]) -> None:
    while batch := _waiting[kind][:_MOST_AT_ONCE]:
        del _waiting[kind][:_MOST_AT_ONCE]
        try:
            outcomes = await run_in_threadpool(work, [request for request, _ in batch])
        except Exception as error:
            for _, future in batch:
                future.set_exception(error)
        else:
            for (_, future), outcome in zip(batch, outcomes, strict=True):
                future.set_result(outcome)
    del _waiting[kind]
