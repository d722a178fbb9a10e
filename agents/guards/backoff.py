"""Act less often while moves collide, using placement messages alone.

Every move carries a Lamport stamp, so a neighbour's move whose stamp is not above that of our
last move was made without knowing of ours. If it also took or dropped a file that ours did, the
two collided, and the time that it took us to find out shows how long the links are. The station
then spaces its moves by a multiple of that time. Moves that don't collide win the speed back.
No clocks are compared, and where nothing collides, nothing slows down.
"""

from ...broker.messages import Placement
from .base import Guard

_SPACING = 6.0
_GROWTH = 1.25
_RECOVERY = 0.8
_FORGIVEN_AFTER = 30


class Backoff(Guard):
    """Acts at a wake-up with a probability that makes `_interval` the mean wait."""

    listens = expects_delay = True
    _interval = 0.0
    _latest_stamp = 0
    _moved_at = 0.0
    _collided = False
    _changed: frozenset[int] = frozenset()

    def permits(self, gain: float, now: float) -> bool:
        if self._interval > self.wake:
            if now - self._moved_at > _FORGIVEN_AFTER * self._interval:
                self._interval, self._moved_at = self._interval / 2, now
            if self.random.random() * self._interval > self.wake:
                return False
        if not self._collided:
            self._interval *= _RECOVERY
        move = self.view.improvement()
        assert move is not None
        self._changed = frozenset(move[0]).symmetric_difference(self.view.own.files)
        self._moved_at, self._collided = now, False
        self.stamp = self._latest_stamp = self._latest_stamp + 1
        return True

    def hear(self, old: Placement | None, new: Placement, now: float) -> None:
        if new.stamp > self._latest_stamp:
            self._latest_stamp = new.stamp
        if self._collided or old is None or not old.stamp < new.stamp <= self.stamp:
            return
        if not self._changed.isdisjoint(set(old.files).symmetric_difference(new.files)):
            self._collided = True
            # Stations in lockstep collide even with no delay: they act on the last round's news.
            lag = now - self._moved_at or self.wake
            self._interval = max(_GROWTH * self._interval, _SPACING * lag)


GUARD = Backoff
