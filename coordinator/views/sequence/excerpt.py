"""The part of a trace that a report holds: some stations, for as long as there is room."""

from collections.abc import Collection, Sequence
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ....game.errors import InputError
from ....topologies.geometry.drawing import map_view
from ....topologies.scenario import Scenario
from ....topologies.settings.durations import format_duration
from ....topologies.tables.findings import name_some
from ...record.messages import Entry, StoredTrace
from ...record.reader import StoredRun
from ...result import Label
from ..fold.history import Json
from .crossings import Move, Moves, in_order, telling_pair

MOST_LIFELINES = 12
_MOST_STATIONS, _MOST_ITEMS, _MOST_REPEATS = 30, 30_000, 15_000
_FILES_NAMED, _LETTERS = 4, 24
_KINDS = ("placement", "token", "ask", "message", "death")


class Arrow(NamedTuple):
    """A copy of a message, which arrived at `t` or else says why it was `lost`.

    `repeat` is 1 for a repeat that brought no news. One that makes up for a loss is 0.
    """

    t: float
    sent: float
    sender: int
    receiver: int
    kind: str
    lost: str
    repeat: int


def excerpt_of(run: StoredRun, names: Sequence[str] = ()) -> Json:
    """Return what the chart draws, for the stations named or else around a telling pair."""
    scenario = run.scenario
    trace = StoredTrace(run.folder, scenario.index)
    named = _numbers(run, names)
    pair = telling_pair(scenario, trace, set(named) or None)
    linked = scenario.game.regions.pairs[:1].ravel().tolist() or [0]
    chosen = named or ([move.station for move in pair] if pair else linked)
    kept = named or _around(scenario, chosen)
    excerpt = _Excerpt(scenario, set(kept))
    whole = excerpt.read(trace, pair[1].t if pair else 0.0)
    notes = excerpt.notes(whole)
    if len(kept) < len(scenario.ids):
        notes.append(f"This report holds {len(kept)} of the {len(scenario.ids):,} stations.")
    if notes:
        notes.append("Choose stations with report --stations: the fewer, the more time fits.")
    untraced = [scenario.ids[m] for m in sorted(set(kept) - excerpt.traced)]
    if whole and untraced and run.header.command == "coordinator":
        notes.append(f"The trace has nothing from {name_some(untraced)}. Do they run with --trace?")
    if whole and trace.flaw:
        notes.append(trace.flaw)
    return {
        "stations": sorted(kept),
        "chosen": chosen,
        "most": MOST_LIFELINES,
        "span": (excerpt.since, excerpt.until),
        "opening": excerpt.opening(pair),
        "moves": sorted(excerpt.moves, key=itemgetter(0)),
        "arrows": sorted(excerpt.arrows + excerpt.repeats),
        "crossings": sorted(excerpt.crossings, key=itemgetter(0)),
        "notes": notes,
    }


class _Excerpt:
    """Repeats have a budget of their own, so that they never crowd out a move."""

    def __init__(self, scenario: Scenario, kept: set[int]) -> None:
        self.since = self.until = 0.0
        self.arrows: list[Arrow] = []
        self.repeats: list[Arrow] = []
        self.moves: list[tuple[float, int, str, str, bool]] = []
        """Time, station, the change in words, the files in words, and whether it is a start."""
        self.crossings: list[tuple[float, int, float, int]] = []
        """The later move's time and station, and then the earlier one's."""
        self.traced: set[int] = set()
        """The stations whose own sendings are in the trace."""
        self._kept, self._follower = kept, Moves(scenario)
        self._repeats_until: float | None = None
        self._delivered: dict[tuple[int, int, str], int] = {}

    def read(self, trace: StoredTrace, reach: float) -> bool:
        """Return whether there was room up to the end. The start gives way to get to `reach`."""
        for entry in trace:
            if entry.sender in self._kept:
                if len(self.arrows) + len(self.moves) + len(self.crossings) >= _MOST_ITEMS:
                    if entry.t > reach or self.since == self.until:
                        return False
                    self._forget_half()
                self._add(entry)
            self.until = max(self.until, entry.t)
        return True

    def notes(self, whole: bool) -> list[str]:
        """Say what there was no room for."""
        limits = (
            ("Messages before", self.since or None),
            ("Messages after", None if whole else self.until),
            ("Repeats after", self._repeats_until),
        )
        return [f"{what} {format_duration(t)} are left out." for what, t in limits if t is not None]

    def opening(self, pair: tuple[Move, Move] | None) -> tuple[float, float]:
        """Return the time from a little before two moves until each has heard of the other."""
        if pair is None:
            return self.since, max(self.until, self.since + 1e-3)
        start, end = pair[0].t, pair[1].t
        for move, other in (pair, pair[::-1]):
            link = move.station, other.station, ""
            news = (a for a in self.arrows if (a.sender, a.receiver, a.lost) == link)
            end = max(end, next((arrow.t for arrow in news if arrow.sent >= move.t), end))
        margin = 0.4 * (end - start) or 0.05
        return max(self.since, start - margin), end + margin

    def _add(self, entry: Entry) -> None:
        if move := self._follower.follow(entry):
            self.traced.add(move.station)
            changes = (_some(move.took, "+", " "), _some(move.dropped, "\N{MINUS SIGN}", " "))
            words = "start" if move.start else " ".join(filter(None, changes))
            self.moves.append((move.t, move.station, words, _some(move.files), move.start))
            for other in self._follower.before(move):
                if self._follower.crosses(other, move):
                    earlier, later = in_order(other, move)
                    self.crossings.append((later.t, later.station, earlier.t, earlier.station))
        if entry.receiver not in self._kept or entry.kind not in _KINDS:
            return
        link, repeat = (entry.sender, entry.receiver, entry.kind), entry.repeat
        if entry.event == "arrived":
            known = self._delivered.get(link, -1)
            # A guard's messages have no order, so only its last one can be told from news.
            old = entry.number == known if entry.kind == "message" else entry.number <= known
            repeat = repeat and old
            # A token's count begins again when a station restarts.
            self._delivered[link] = known if repeat else entry.number
        lost = (entry.why or "loss") if entry.event == "lost" else ""
        arrow = Arrow(entry.t, entry.sent, *link, lost[:_LETTERS], int(repeat))
        if not repeat:
            self.arrows.append(arrow)
        elif self._repeats_until is None and len(self.repeats) < _MOST_REPEATS:
            self.repeats.append(arrow)
        elif self._repeats_until is None:
            self._repeats_until = entry.t

    def _forget_half(self) -> None:
        self.since = since = (self.since + self.until) / 2
        self.arrows = [arrow for arrow in self.arrows if arrow.t >= since]
        self.repeats = [arrow for arrow in self.repeats if arrow.t >= since]
        self.moves = [move for move in self.moves if move[0] >= since]
        self.crossings = [crossing for crossing in self.crossings if crossing[0] >= since]


def _numbers(run: StoredRun, names: Sequence[str]) -> list[int]:
    """Each name is an id, or several with commas between them."""
    index = run.scenario.index
    ids = [
        part if part in index else part.strip()
        for name in names
        for part in ([name] if name in index else name.split(","))
    ]
    if unknown := [name for name in ids if name not in index]:
        raise InputError(
            f"--stations: {run.folder} has no station {unknown[0]!r}. "
            f"It has {name_some(list(run.scenario.ids))}."
        )
    numbers = [index[name] for name in dict.fromkeys(ids)]
    if len(numbers) > MOST_LIFELINES:
        raise InputError(f"--stations names {len(numbers)}: give at most {MOST_LIFELINES}.")
    return numbers


def _around(scenario: Scenario, chosen: list[int]) -> list[int]:
    x, y, _ = map_view(scenario.network.sites)
    distances = np.hypot(x - x[chosen].mean(), y - y[chosen].mean())
    distances[chosen] = -1
    return [int(station) for station in np.argsort(distances, kind="stable")[:_MOST_STATIONS]]


def _some(files: Collection[Label], sign: str = "", gap: str = ", ") -> str:
    names = [f"{sign}{file}" for file in islice(files, _FILES_NAMED)]
    text = gap.join(name if len(name) <= _LETTERS else f"{name[:_LETTERS]}…" for name in names)
    return text + (f" and {len(files) - _FILES_NAMED:,} more" if len(files) > _FILES_NAMED else "")
