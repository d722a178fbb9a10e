"""Each message as it is sent, arrives or is lost. See docs/reference/record.md."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from ..broker.messages import (
    Addressed,
    Changes,
    GuardMessage,
    News,
    Placement,
    Presence,
    Token,
    TraceBatch,
)
from ..topologies.scenario import Scenario

_BATCH, _MOST_WAITING = 500, 20_000


class Trace:
    """Hands each entry to `write`, with times counted from `origin`."""

    def __init__(self, scenario: Scenario, write: Callable[[dict[str, Any]], None]) -> None:
        self.origin = 0.0
        self._ids, self._labels, self._write = scenario.ids, scenario.files.labels, write

    def sent(self, message: News, now: float) -> None:
        """Note a message as it leaves. A placement goes to every neighbour at once."""
        entry = self._entry("sent", message, now)
        if isinstance(message, Addressed):
            entry["to"] = self._ids[message.receiver]
        elif isinstance(message, Placement):
            entry |= {"files": self._labels(message.files), "moves": message.moves}
        elif isinstance(message, Changes):
            took, dropped = self._labels(message.took), self._labels(message.dropped)
            entry |= {"took": took, "dropped": dropped, "moves": message.moves}
        self._write(entry)

    def arrived(self, message: News, receiver: int, now: float) -> None:
        """Note that a copy has reached a station."""
        self._write(self._entry("arrived", message, now, receiver))

    def lost(self, message: News, receiver: int, now: float, why: str) -> None:
        """Note that a copy never will. `why` is `loss`, `partition` or `offline`."""
        self._write(self._entry("lost", message, now, receiver) | {"why": why})

    def _entry(
        self, event: str, message: News, now: float, receiver: int | None = None
    ) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "t": self._time(now),
            "event": event,
            "from": self._ids[message.sender],
        }
        if receiver is not None:
            entry["to"] = self._ids[receiver]
        if isinstance(message, Presence):
            return entry | {"kind": "death"}
        if receiver is not None:
            entry["sent"] = self._time(message.sent)
        if isinstance(message, Token):
            entry |= {"kind": "token", "passes": message.passes, "asks": message.want is not None}
        elif isinstance(message, GuardMessage):
            entry |= {"kind": "message", "data": message.data.decode(errors="backslashreplace")}
        else:
            kind = "changes" if isinstance(message, Changes) else "placement"
            entry |= {"kind": kind, "version": message.version}
        return entry | {"repeat": True} if message.repeat else entry

    def _time(self, t: float) -> float:
        return round(t - self.origin, 6)


class RelayedTrace(Trace):
    """One station's entries, on their way to a coordinator in another process.

    They wait until the station next publishes, and go ahead of that message. So the coordinator has
    all that led to a move or to the verdict, and there is no message for each arrival.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._waiting: deque[dict[str, Any]] = deque(maxlen=_MOST_WAITING)
        super().__init__(scenario, self._waiting.append)

    def batches(self, origin: float) -> Iterator[TraceBatch]:
        """Hand over the entries so far. `origin` is when the run began, as far as is known."""
        while count := min(len(self._waiting), _BATCH):
            entries = tuple(self._waiting.popleft() for _ in range(count))
            yield TraceBatch(origin=origin, entries=entries)

    def _time(self, t: float) -> float:
        """Stations start apart, so the coordinator counts all their times from one origin."""
        return t
