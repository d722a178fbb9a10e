"""The one fold from a run's events to frames. A frame is the fleet at one moment.

The live page, the terminal, the metrics and the report all draw these frames. This class follows
what every run has: files, faults, failures and events. A subclass for each kind of run adds its
figures and its verdict.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any, ClassVar

from ....broker.faults import FaultsInForce
from ....topologies.scenario import Scenario
from ....topologies.timeline import TimedEvent
from ...events import BrokerBack, BrokerLost, Due, Event, Injected, Joined, Left
from ...phases import Phases, borders_of, words_for
from ...result import Label, Phase, Result
from .captions import Caption
from .held_files import HeldFiles
from .thinning import Mark, Point, Thinned

RECENT_MOVES = 6
_MARKS_OF_A_KIND = _LATEST_PHASES = 100

Json = dict[str, Any]


@dataclass(frozen=True)
class Frame(ABC):
    """The fleet at one moment. Its fields go to the page under their own names."""

    STATES: ClassVar[tuple[str, ...]]
    """Those that a station can be in."""
    t: float
    hit: float
    moves: int
    states: list[str]
    verdict: Caption
    faults: dict[str, str]

    @abstractmethod
    def headline(self) -> dict[str, float]:
        """Return the main figures, by their labels."""

    @abstractmethod
    def sentence(self) -> str:
        """Return the verdict and the main figure, for a reader who sees nothing else."""

    def moves_in_words(self) -> str:
        """Return how many moves there have been."""
        return f"{self.moves:,}"


class History(ABC):
    """A listener whose memory doesn't grow with the length of the run."""

    _JOINED: ClassVar[str]
    """The state of a station that has just connected."""

    def __init__(self, scenario: Scenario, bound: bool = True, real_time: bool = False) -> None:
        """`bound` says whether its chart has an upper bound, if it can have one."""
        self.scenario, self._bound = scenario, bound
        self.t = self.hit = 0.0
        self.held = HeldFiles(len(scenario.ids))
        self.moves = [0] * len(scenario.ids)
        self.recent: dict[int, deque[Json]] = defaultdict(lambda: deque(maxlen=RECENT_MOVES))
        self.with_news: set[int] = set()
        """The stations whose `recent` may have changed since a reader last emptied this."""
        self.changes = 0
        """Rises whenever a station's own figure may have changed."""
        self._states = ["missing"] * len(scenario.ids)
        self._all_moves = 0
        self._converged = False
        """Whether an equilibrium is proved, and nothing has happened since."""
        self._era = 0
        """How many of the scenario's own events have happened."""
        self._timeline = scenario.new_timeline()
        self._faults = FaultsInForce(scenario.settings.network).in_words()
        self._phases = Phases(scenario, real_time)
        self._final_phases: list[Phase] = []
        self._heard: set[int] = set()
        self._offline: set[int] = set()
        self._restarting: set[int] = set()
        self._lowest = math.inf
        self._marks: dict[str, Thinned[Mark]] = defaultdict(lambda: Thinned(_MARKS_OF_A_KIND))

    def __call__(self, event: Event) -> None:
        """Take the next event."""
        self.t = max(self.t, event.t)
        heard = len(self._heard)
        self._phases(event)
        self._follow(event)
        if event.hit != self.hit:
            self.hit = event.hit
            if len(self._heard) == heard:  # or the fleet is still starting
                self._lowest = min(self._lowest, event.hit)

    @property
    def files(self) -> list[list[Label]]:
        """What each station holds."""
        return self.held.lists()

    def correct(self, states: list[str], moves: int, converged: bool) -> None:
        """Take what a running coordinator knows beyond its events.

        Those tell nothing of reports that are late on its link, nor of moves that it has missed.
        """
        self._states, self._all_moves, self._converged = states, moves, converged

    def restore(self, result: Result) -> None:
        """Go back to the caches of a result, which dates from before the fleet left."""
        for station, name in enumerate(self.scenario.ids):
            self.held.replace(station, result.placements.get(name, []))
        self._final_phases = result.phases
        self.changes += 1

    def bears_out(self, result: Result) -> bool:
        """Say whether the events so far allow a stored result's verdict."""
        return True

    def prepare(self) -> None:
        """Do any slow work for the chart now, so that a running coordinator needn't."""

    def check(self) -> None:
        """Raise ValueError if the events contradict the scenario."""

    def faults(self, now: float) -> dict[str, str]:
        """Return the link faults in force, in words."""
        cuts = [
            ", ".join(partition.stations)
            for partition in self.scenario.settings.network.partition
            if partition.start <= now and (partition.end is None or now < partition.end)
        ]
        words = "; ".join(filter(None, (*cuts, self._faults.get("partition"))))
        return self._faults | ({"partition": words} if words else {})

    def phases(self, end: float) -> list[Phase]:
        """Return the latest phases. A result's are best, as a record leaves out some totals."""
        return (self._final_phases or self._phases.until(end))[-_LATEST_PHASES:]

    def chart(self, end: float, thorough: bool = False) -> Json:
        """Return all that is drawn against time. If `thorough`, take time over any bounds.

        `lowest` leaves out the climb at start-up.
        """
        marks = [
            {"t": mark.t, "kind": kind, "text": mark.text, "count": mark.count}
            for kind, marks in (*self._marks.items(), ("fault", self._partitions(end)))
            for mark in marks.items
        ]
        return {
            "end": end,
            "lowest": min(self._lowest, self.hit),
            "curve": [(round(t, 6), round(hit, 8)) for t, hit in self.curve()],
            "harmful": [],
            "levels": [],
            "phases": [phase.model_dump() for phase in self.phases(end)],
            "marks": sorted(marks, key=lambda mark: mark["t"]),
        }

    def scale(self) -> Json:
        """Return what the map needs to colour the stations alike in every frame."""
        return {}

    def outcome(self) -> Json:
        """After the last frame: return what a report's table of runs needs beside that frame."""
        return {}

    @abstractmethod
    def frame(self, t: float) -> Frame:
        """Return the fleet as it stands, in a run that is under way."""

    @abstractmethod
    def last_frame(self, t: float, result: Result | None, torn: bool = False) -> Frame:
        """Return the fleet at the end. With no result, `torn` says that events have been lost."""

    @abstractmethod
    def by_station(self) -> Json:
        """Return lists of the stations' own figures, of which `local` colours the map."""

    @abstractmethod
    def curve(self) -> list[Point]:
        """Return the steps of `hit` over time."""

    @abstractmethod
    def affordable_frames(self, event_count: int) -> float:
        """Return how many frames a report of so many events has time and room for."""

    def _follow(self, event: Event) -> None:
        match event:
            case Joined():
                station = self._place(event.station, event.files, self._JOINED)
                if station in self._heard and station not in self._restarting:
                    self._mark("back", words_for(event))
                self._heard.add(station)
                self._offline.discard(station)
                self._restarting.discard(station)
            case Left():
                station = self._place(event.station, [], "offline")
                self._offline.add(station)
                self._restarting.discard(station)
                self._mark("offline", words_for(event))
            case Due():
                while self._era < event.era:
                    self._enter(self._timeline.advance())
                    self._era += 1
                self._faults = event.faults or self._faults
                self._mark("fault", event.description)
            case Injected():
                if event.change is not None:
                    at = self.t if event.at is None else event.at
                    self._enter(self._timeline.inject(event.change, at))
                self._faults = event.faults or self._faults
                if event.reset:
                    self._mark("reset", "reset to the scenario's own faults")
                else:
                    self._mark("fault", f"injected: {event.description}")
            case BrokerLost() | BrokerBack():
                self._mark("broker", words_for(event))

    def _enter(self, event: TimedEvent) -> None:
        if event.restart:  # each live station will join again, without having left
            self._restarting = self._heard - self._offline
        for station in event.recover:
            if self._states[station] == "offline":
                self._states[station] = "missing"

    def _place(self, name: str, files: list[Label], state: str) -> int:
        station = self.scenario.index[name]
        self.held.replace(station, files)
        self._states[station] = state
        self.changes += 1
        return station

    def _absent_in(self, result: Result) -> dict[str, str]:
        return dict.fromkeys(result.offline, "offline") | dict.fromkeys(result.missing, "missing")

    def _note_change(self, station: int, new: list[Label], **details: object) -> None:
        old = self.files[station]
        kept = set(old).intersection(new)
        took, dropped = ([file for file in files if file not in kept] for files in (new, old))
        self._note_recent(station, took, dropped, **details)

    def _note_recent(
        self, station: int, took: list[Label], dropped: list[Label], **details: object
    ) -> None:
        move = {"number": self.moves[station], "t": self.t, "dropped": dropped, "took": took}
        self.recent[station].append(move | details)

    def _mark(self, kind: str, text: str) -> None:
        self._marks[kind].add(Mark(self.t, text))

    def _partitions(self, end: float) -> Thinned[Mark]:
        """The scenario's partitions follow the clock, and cause no event."""
        marks: Thinned[Mark] = Thinned(_MARKS_OF_A_KIND)
        for t, text in borders_of(self.scenario.settings.network.partition):
            if t <= end:
                marks.add(Mark(t, text))
        return marks
