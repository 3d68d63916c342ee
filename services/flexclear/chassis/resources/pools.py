"""A pool is the set of resources behind a bid, as it was when the bid was made."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.tables import PoolRow, ResourceRow
from flexclear.chassis.storage.rows import in_batches, insert_new
from flexclear.core.files.documents import digest

PREFIX = "pool_"
"""The id of a pool of several begins so. A pool of one has the id of its resource."""


@dataclass(frozen=True)
class Pool:
    id: str
    members: tuple[str, ...] = field(compare=False)
    label: str = field(default="", compare=False)
    """These words name the pool in a message, such as "at bus 4"."""

    @classmethod
    def of(cls, resource_ids: Iterable[str], label: str = "") -> Self:
        members = tuple(sorted(set(resource_ids)))
        if len(members) == 1:
            return cls(members[0], members, label)
        return cls(PREFIX + digest(" ".join(members).encode())[:32], members, label)


def store_pools(session: Session, pools: Iterable[Pool]) -> None:
    several = {pool.id: pool for pool in pools if pool.id.startswith(PREFIX)}
    stored = {
        pool_id
        for batch in in_batches(several)
        for pool_id in session.scalars(select(PoolRow.id).where(PoolRow.id.in_(batch)))
    }
    new = sorted(several.keys() - stored)
    insert_new(session, PoolRow, [{"id": key, "members": several[key].members} for key in new])


def load_pools(session: Session, ids: Iterable[str]) -> dict[str, Pool]:
    pools = {pool_id: Pool(pool_id, (pool_id,)) for pool_id in ids}
    for batch in in_batches(pool_id for pool_id in list(pools) if pool_id.startswith(PREFIX)):
        stored = session.execute(select(PoolRow.id, PoolRow.members).where(PoolRow.id.in_(batch)))
        pools |= {pool_id: Pool(pool_id, tuple(members)) for pool_id, members in stored}
    return pools


def recalled_pool(session: Session, pool_id: str) -> Pool:
    """Return a pool, which costs a session one query however often it asks."""
    known: dict[str, Pool] = session.info.setdefault("pools", {})
    if pool_id not in known:
        known |= load_pools(session, [pool_id])
    return known[pool_id]


def members_of(pools: Iterable[Pool]) -> set[str]:
    return {member for pool in pools for member in pool.members}


def load_resources(
    session: Session, ids: Collection[str], known: Mapping[str, ResourceRow] | None = None
) -> dict[str, ResourceRow]:
    """Return these resources by id. Those that are `known` are not read again."""
    found = {name: known[name] for name in ids if name in known} if known else {}
    for batch in in_batches([name for name in ids if name not in found]):
        found |= {row.id: row for row in session.scalars(fresh().where(ResourceRow.id.in_(batch)))}
    return found


def fresh() -> Select[ResourceRow]:
    """Select resources as they are now, also those that the session read before it took a lock."""
    return select(ResourceRow).execution_options(populate_existing=True)
