"""Every message between stations, as it is sent, arrives or is lost. See docs/record.md."""

from collections.abc import Callable
from typing import Any

from ..broker.messages import Announcement, Changes, Placement, Presence, Token
from ..topologies.scenario import Scenario

Traced = Announcement | Presence | Token


class Trace:
    """Hands each entry to `write`, with times counted from `origin`."""

    def __init__(self, scenario: Scenario, write: Callable[[dict[str, Any]], None]) -> None:
        self.origin = 0.0
        self._ids, self._labels, self._write = scenario.ids, scenario.files.labels, write

    def sent(self, message: Traced, now: float) -> None:
        """Note a message as it leaves. A placement goes to every neighbour at once."""
        entry = self._entry("sent", message, now)
        if isinstance(message, Token):
            entry["to"] = self._ids[message.receiver]
        elif isinstance(message, Placement):
            entry |= {"files": self._labels(message.files), "moves": message.moves}
        elif isinstance(message, Changes):
            took, dropped = self._labels(message.took), self._labels(message.dropped)
            entry |= {"took": took, "dropped": dropped, "moves": message.moves}
        self._write(entry)

    def arrived(self, message: Traced, receiver: int, now: float) -> None:
        """Note that a copy has reached a station."""
        self._write(self._entry("arrived", message, now, receiver))

    def lost(self, message: Traced, receiver: int, now: float, why: str) -> None:
        """Note that a copy never will. `why` is `loss`, `partition` or `offline`."""
        self._write(self._entry("lost", message, now, receiver) | {"why": why})

    def _entry(
        self, event: str, message: Traced, now: float, receiver: int | None = None
    ) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "t": round(now - self.origin, 6),
            "event": event,
            "from": self._ids[message.sender],
        }
        if receiver is not None:
            entry["to"] = self._ids[receiver]
        if isinstance(message, Presence):
            return entry | {"kind": "death"}
        if receiver is not None:
            entry["sent"] = round(message.sent - self.origin, 6)
        if isinstance(message, Token):
            entry |= {"kind": "token", "passes": message.passes, "asks": message.want is not None}
        else:
            kind = "changes" if isinstance(message, Changes) else "placement"
            entry |= {"kind": kind, "version": message.version}
        return entry | {"repeat": True} if message.repeat else entry
