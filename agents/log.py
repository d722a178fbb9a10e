"""A station's log: what it did, whose news made it do so, and what late news says of that."""

import logging
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from structlog.typing import FilteringBoundLogger

from ..broker.messages import Announcement, Changes, Control, Placement, Presence, Token
from ..game.catalogue import Change, Files
from ..topologies.scenario import Scenario
from .hindsight import Hindsight, held_since
from .rules.base import Request, Rule
from .rules.online import Online
from .view import View

_SECONDS_BETWEEN_LINES = 5.0
_MOST_LINES = 500


@dataclass(slots=True)
class _Lately:
    """The requests and the news since the last `serving` line. `slowest` is (delay, neighbour)."""

    requests: int = 0
    hits: int = 0
    news: int = 0
    delays: float = 0.0
    slowest: tuple[float, int] = (-math.inf, -1)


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
        self._told_at = self._waited_at = self._connected_at = -math.inf
        self._untold = self._heard = self._hits = 0
        self._hindsight = Hindsight()
        self._faults = "reset"
        self._serves = scenario.has_requests
        self._summed_up_at = math.inf
        self._lately = _Lately()

    def connected(self, view: View, now: float) -> None:
        """Log that the station has announced itself."""
        self._connected_at, holds = now, self._labels(view.own.files)
        self._log.info("online", t=now - self.origin, holds=holds, neighbours=len(view.seen))

    def injected(self, description: str, now: float) -> None:
        """Log an event that someone has injected."""
        self._log.info("injected:", t=now - self.origin, description=description)

    def faults_injected(self, control: Control, now: float) -> None:
        """Log the faults that are now injected into the station's links, unless they are old."""
        faults = control.describe()
        if faults != self._faults or not control.brings_an_event:
            self._log.info("faults injected", t=now - self.origin, faults=faults)
        self._faults = faults

    def arrived(self, view: View, news: Announcement | Presence | Token, now: float) -> None:
        """Take any placement or death as it arrives, and own up to the moves that it bears on."""
        if self._serves:
            if not isinstance(news, Presence):
                self._note_delay(news, now)
            return
        news = news.placement if isinstance(news, Token) else news
        assert isinstance(news, Placement | Presence)
        neighbours = view.neighbourhood.neighbours
        for move in self._hindsight.revise(view, bisect_left(neighbours, news.sender), news):
            others = (neighbours[slot] for slot in reversed(move.misjudged))
            self._log.info(
                "misjudged",
                t=now - self.origin,
                moved_at=move.made - self.origin,
                neighbours=[self._ids[each] for each in dict.fromkeys((news.sender, *others))],
                late=now - held_since(news),
                expected=move.expected,
                actual=move.actual,
            )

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

    def moved(self, view: View, old: Files, now: float) -> None:
        """Log a move. Its causes have since taken a file that it drops, or left one it takes."""
        files, gain = view.own.files, view.responder.gain(old, view.own.files)
        dropped, taken = set(old).difference(files), set(files).difference(old)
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
            gain=gain,
            because=causes,
        )
        self.settled(view)
        self._hindsight.note(view, old, gain)

    def served(self, request: Request, rule: Rule, now: float) -> None:
        """Count a request, and sum up the latest ones every few seconds."""
        self._heard += 1
        self._hits += request.hit
        lately = self._lately
        lately.requests += 1
        lately.hits += request.hit
        self._summed_up_at = min(self._summed_up_at, now)
        if now - self._summed_up_at >= self._pause:
            self._summed_up_at, self._lately = now, _Lately()
            self._log.info(
                "serving",
                t=now - self.origin,
                requests=lately.requests,
                hit_ratio=lately.hits / lately.requests,
                news_age=lately.delays / lately.news if lately.news else None,
                slowest=self._ids[lately.slowest[1]] if lately.news else None,
                trust=rule.trust if isinstance(rule, Online) else None,
            )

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

    def _note_delay(self, news: Announcement | Token, now: float) -> None:
        if news.repeat and news.sent <= self._connected_at:  # the broker has kept it for a while
            return
        lately, delay = self._lately, max(0.0, now - news.sent)
        lately.news += 1
        lately.delays += delay
        if delay >= lately.slowest[0]:
            lately.slowest = delay, news.sender
