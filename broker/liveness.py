"""What every receiver on MQTT needs: a count of bad messages, and a sense of who is alive."""

import math
import time
from collections import Counter
from collections.abc import Iterable

from structlog.typing import FilteringBoundLogger

_SECONDS_BETWEEN_WARNINGS = 10
_SILENT_BEATS = 5
_SHORTEST_SILENCE = 10.0


class DropLog:
    """Counts rejected messages, and warns of them at a bounded rate."""

    def __init__(self, log: FilteringBoundLogger) -> None:
        self.total = 0
        self._log = log
        self._reasons: Counter[str] = Counter()
        self._warned_at = -math.inf

    def add(self, reason: Exception, topic: str) -> None:
        """Count one message."""
        self.total += 1
        self._reasons[str(reason)] += 1
        if time.monotonic() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = time.monotonic()
            self._log.warning(
                "dropped a message", why=str(reason), topic=topic[:200], so_far=dict(self._reasons)
            )


def silence_limit(heartbeat: float) -> float:
    """Return how long a peer with this heartbeat may be silent before it counts as dead."""
    return max(_SILENT_BEATS * heartbeat, _SHORTEST_SILENCE)


class SilenceDetector:
    """Notices a peer that has died without a last will, as when the broker was down at the time.

    It listens before link faults apply, so no injected delay or loss looks like a death. Time
    passes only by `tick`, so a receiver that was itself paused or cut off blames nobody.
    """

    def __init__(self, peers: Iterable[int], heartbeat: float) -> None:
        self._heard_at = dict.fromkeys(peers, 0.0)
        self._usual_heartbeat = heartbeat
        self._heartbeats: dict[int, float] = {}
        self._now = 0.0

    def hear(self, peer: int) -> None:
        """Note a sign of life."""
        self._heard_at[peer] = self._now

    def expect_every(self, peer: int, heartbeat: float) -> None:
        """Note the heartbeat that a peer has announced."""
        self._heartbeats[peer] = heartbeat

    def restart(self) -> None:
        """Give every peer its full time again."""
        self._heard_at = dict.fromkeys(self._heard_at, self._now)

    def tick(self, seconds: float) -> list[int]:
        """Let time pass, and return the peers that have just been silent for too long."""
        self._now += seconds
        silent = []
        for peer, heard_at in self._heard_at.items():
            heartbeat = self._heartbeats.get(peer) or self._usual_heartbeat
            if self._now - heard_at > silence_limit(heartbeat):
                silent.append(peer)
        for peer in silent:
            del self._heard_at[peer]
        return silent
