"""A station's log: what it did, and whose news made it do so."""

import logging
import math
from collections.abc import Callable, Sequence

from structlog.typing import FilteringBoundLogger

from ..broker.messages import Announcement, Changes, Placement
from ..game.catalogue import Change, Files
from ..topologies.scenario import Scenario
from .rules.base import Request
from .view import View

_SECONDS_BETWEEN_LINES = 5.0
_MOST_LINES = 500


class StationLog:
    """Turns a station's doings into log entries, with times counted from `origin`."""

    def __init__(self, scenario: Scenario, log: FilteringBoundLogger, origin: float = 0.0) -> None:
        self._ids = scenario.ids
        self._labels = scenario.files.labels
        self._log = log
        self.origin = origin
        self._basis: list[Placement | None] = []
        self._lost: set[int] = set()
        self._pause = max(_SECONDS_BETWEEN_LINES, scenario.demand.span / _MOST_LINES)
        self._told_at = self._waited_at = -math.inf
        self._untold = self._heard = self._hits = 0

    def connected(self, view: View, now: float) -> None:
        """Log that the station has announced itself."""
        holds = self._labels(view.own.files)
        self._log.info("online", t=now - self.origin, holds=holds, neighbours=len(view.seen))

    def heard(self, old: Announcement | None, new: Announcement, now: float) -> None:
        """Log a neighbour's news."""
        t, neighbour, labels = now - self.origin, self._ids[new.sender], self._labels
        if new.sender in self._lost:
            self._lost.remove(new.sender)
            self._log.info("neighbour back", t=t, neighbour=neighbour)
        if not self._log.is_enabled_for(logging.DEBUG):
            return
        news = {}
        if isinstance(new, Changes) and (new.took or new.dropped):
            news = {"took": labels(new.took), "dropped": labels(new.dropped)}
        elif isinstance(new, Placement) and not (
            isinstance(old, Placement) and old.files == new.files
        ):
            news = {"holds": labels(new.files)}
        if news:
            self._log.debug(
                "heard", t=t, neighbour=neighbour, **news, delay=max(0.0, now - new.sent)
            )

    def lost(self, neighbour: int, now: float) -> None:
        """Log a neighbour's death."""
        self._lost.add(neighbour)
        self._log.info("neighbour lost", t=now - self.origin, neighbour=self._ids[neighbour])

    def waiting(self, view: View, slots: Sequence[int], now: float) -> None:
        """Log whose tokens the station needs before it may move, once in a while."""
        if slots and now - self._waited_at >= _SECONDS_BETWEEN_LINES:
            self._waited_at = now
            names = [self._ids[view.neighbourhood.neighbours[slot]] for slot in slots]
            self._log.info("waiting for tokens", t=now - self.origin, **{"from": names})

    def stayed(self, now: float, settled: bool) -> None:
        """Log a wake-up without a move."""
        self._log.debug("idle" if settled else "waiting", t=now - self.origin)

    def settled(self, view: View) -> None:
        """Note that the news so far gave no cause to move."""
        self._basis = view.heard.copy()

    def moved(self, view: View, files: Files, now: float) -> None:
        """Log a move. Its causes have since taken a file that it drops, or left one it takes."""
        dropped, taken = (
            set(view.own.files).difference(files),
            set(files).difference(view.own.files),
        )
        causes = []
        for slot, placement in enumerate(view.heard):
            earlier = self._basis[slot] if self._basis else None
            before, after = (set(known.files if known else ()) for known in (earlier, placement))
            if dropped & (after - before) or taken & (before - after):
                causes.append(self._ids[view.neighbourhood.neighbours[slot]])
        self._log.info(
            "moved",
            t=now - self.origin,
            dropped=self._labels(sorted(dropped)),
            took=self._labels(sorted(taken)),
            holds=self._labels(files),
            gain=view.responder.gain(view.own.files, files),
            because=causes,
        )
        self.settled(view)

    def served(self, request: Request) -> None:
        """Count a request towards the next line's hit ratio."""
        self._heard += 1
        self._hits += request.hit

    def kept(
        self, view: View, change: Change, now: float, explain: Callable[[View, Files, Files], str]
    ) -> None:
        """Log a change that requests led to. Only debug level shows every one."""
        due = now - self._told_at >= self._pause
        if due or self._log.is_enabled_for(logging.DEBUG):
            took, dropped = tuple(sorted(change.took)), tuple(sorted(change.dropped))
            entry: dict[str, object] = {
                "t": now - self.origin,
                "took": self._labels(took),
                "dropped": self._labels(dropped),
                "why": explain(view, took, dropped),
            }
            if due:
                self._log.info(
                    "kept", **entry, heard=self._heard, hits=self._hits, untold=self._untold
                )
                self._told_at, self._untold, self._heard, self._hits = now, 0, 0, 0
                return
            self._log.debug("kept", **entry)
        self._untold += 1
