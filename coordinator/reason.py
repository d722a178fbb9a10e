"""Why a run ended with no proof, or before its last request."""

from dataclasses import dataclass
from enum import Enum


class Why(Enum):
    """The kinds of reason. Format 1 of the result stores each as these words, so they are fixed."""

    INTERRUPTED = "interrupted"
    MISSING = "stations missing"
    MOVING = "still moving"
    STOPPED = "stopped away from an equilibrium"
    SERVING = "still serving"
    NO_REQUESTS = "no requests were played"
    DISPUTED = ""
    """Stations claim to be settled, and aren't. Only the detail is stored."""


@dataclass(frozen=True)
class Reason:
    """Code goes by the `kind`. The `detail` is only ever shown."""

    kind: Why
    detail: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.kind.value, self.detail)))

    @classmethod
    def from_stored(cls, text: str) -> "Reason":
        """Return the reason that a result's JSON holds, as `kind: detail`."""
        kind, _, detail = text.partition(": ")
        try:
            return cls(Why(kind), detail)
        except ValueError:
            return cls(Why.DISPUTED, text)


INTERRUPTED = Reason(Why.INTERRUPTED)
