"""Round-robin best response (the paper's Algorithm 3), without a scheduler.

A station plays round r once its earlier neighbours have played r and its later ones r − 1. It
then sees exactly what it would see in a sequential pass, under any delay, and needs no guard.
"""

from ...broker.messages import UNHEARD
from ..view import View
from .base import Rule, Step


class RoundRobin(Rule):
    """Plays as soon as its turn comes, but at most one round for each wake-up."""

    leading = True
    keeps_equilibria = True  # it only ever plays a best response
    _rested = False
    _awaited = 0

    def wake(self, view: View) -> Step | None:
        self._rested = True
        return self.react(view)

    def react(self, view: View) -> Step | None:
        if not self._rested:
            return None
        played = view.own.round
        # Asking first after the neighbour that held things up last time makes most news O(1).
        if view.heard and self._lead(view, self._awaited, played) < played:
            return None
        leads = [self._lead(view, slot, played) for slot in range(len(view.heard))]
        if leads and min(leads) < played:
            self._awaited = leads.index(min(leads))
            return None
        self._rested = False
        move = view.improvement()
        # Only a restarted station finds its neighbours ahead; it skips the rounds that it missed.
        return Step(move[0] if move else view.own.files, max(leads, default=played) + 1)

    @staticmethod
    def _lead(view: View, slot: int, played: int) -> int:
        """Return the last round after which this neighbour lets the station play."""
        placement = view.heard[slot]
        if placement is None:
            return -1 if view.seen[slot] == UNHEARD else played
        earlier = placement.sender < view.neighbourhood.station
        return placement.round - 1 if earlier else placement.round


RULE = RoundRobin
