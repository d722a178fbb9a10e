"""Repeating less often while nothing is being lost, after Trickle (RFC 6206).

Under the `lock` guard a run lasts many heartbeats, and nearly all repeats would say nothing new. So
they are spaced out until one turns out to have been needed. Then they come at every heartbeat, and
the spacing doubles again as all stays consistent.
"""

from ..broker.liveness import silence_limit

_BEATS_TO_DOUBLE = 48
_MOST_BEATS = 4
_SPARE_SECONDS = 6.0


class Trickle:
    """Counts in heartbeats, so that a run in virtual time is the same at any scale."""

    __slots__ = ("_calm", "_longest", "beats")

    def __init__(self) -> None:
        self._longest = _MOST_BEATS
        self._calm = _MOST_BEATS * _BEATS_TO_DOUBLE
        self.beats = 0

    @property
    def spacing(self) -> int:
        """The heartbeats from one repeat to the next."""
        return min(self._longest, 1 << min(self._calm // _BEATS_TO_DOUBLE, _MOST_BEATS))

    def stay_audible(self, heartbeat: float) -> None:
        """Keep the spacing well within the silence that, over MQTT, is taken for death."""
        safe = int((silence_limit(heartbeat) - _SPARE_SECONDS) / heartbeat)
        self._longest = max(1, min(safe, _MOST_BEATS))

    def beat(self) -> None:
        """Note a heartbeat."""
        self.beats += 1
        self._calm += 1

    def note_loss(self) -> None:
        """Note a sign that the links lose messages."""
        self._calm = 0
