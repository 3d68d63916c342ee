"""The demo's participants."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

from flexclear.client import Client
from flexclear.contracts.registry import Role

OPERATOR = "operator"
"""This participant is the DSO, and runs the three auctions too."""


class Cast:
    def __init__(self, url: str, admin_key: str, stack: ExitStack) -> None:
        self._url, self._stack = url, stack
        self.admin = stack.enter_context(Client(url, admin_key))
        self.keys, self._clients = {"admin": admin_key}, dict[str, Client]()
        self.operator = self.join(OPERATOR, Role.DSO, Role.OPERATOR)

    def join(self, name: str, *roles: Role) -> Client:
        """Return a participant's client, and create the participant if it has not joined yet."""
        if name not in self._clients:
            self.admin.registry.create_participant(name, roles)
            self.keys[name] = self.admin.registry.create_key(name).secret or ""
            self._clients[name] = self._stack.enter_context(Client(self._url, self.keys[name]))
        return self._clients[name]


def in_hours(hours: float) -> datetime:
    return (datetime.now(UTC) + timedelta(hours=hours)).replace(second=0, microsecond=0)
