"""Rules for requests that need no messages, to measure ours against.

Multi-LRU is Giovanidis and Avranas's. Under the *lazy* rule of Leonardi and Neglia, a hit counts
only at a sole holder, so spare copies age and go. SIEVE is Zhang and others'.
"""

import math
from collections import OrderedDict
from typing import ClassVar

from ...game.catalogue import Change, Files
from ...game.response import Responder
from ..serving_view import ServingView
from ..view import View
from .base import Request, Rule, Step


class _Evicting(Rule):
    """A queue of the files held. The first is the next to go."""

    wakes = learns = listens = False

    def start(self, responder: Responder) -> Step:
        self._queue: OrderedDict[int, None] = OrderedDict()
        self._begun = False
        return Step(())

    def hear(self, view: ServingView, request: Request) -> Change | None:
        file = request.file
        if not self._begun:  # any files are those of a first placement that the user gave
            self._queue.update(dict.fromkeys(view.held))
            self._begun = True
        if file in view.held:
            if self._refreshes(request):
                self._refresh(file)
            return None
        if request.hit or not self._admits(request):
            return None
        units, room, dropped = view.responder.units(file), view.room, []
        if units > view.responder.limit:
            return None
        while room < units:
            dropped.append(self._evict())
            room += view.held[dropped[-1]]
        self._queue[file] = None
        return Change((file,), dropped)

    def explain(self, view: View, took: Files, dropped: Files) -> str:
        return "it missed" + ("; what made room had gone longest unused" if dropped else "")

    def _refreshes(self, request: Request) -> bool:
        return request.sole

    def _admits(self, request: Request) -> bool:
        return request.serving

    def _refresh(self, file: int) -> None:
        self._queue.move_to_end(file)

    def _evict(self) -> int:
        return self._queue.popitem(last=False)[0]


class MultiLruOne(_Evicting):
    """One covering station acts on each request."""

    def _refreshes(self, request: Request) -> bool:
        return request.serving


class MultiLruAll(_Evicting):
    """Every covering station acts on each request."""

    def _refreshes(self, request: Request) -> bool:
        return True

    def _admits(self, request: Request) -> bool:
        return True


class LazyQLru(_Evicting):
    """The serving station keeps a missed file with probability `q`."""

    parameters: ClassVar = {"q": 0.1}
    _parameter_ranges: ClassVar = {"q": (0.0, 1.0)}

    def _admits(self, request: Request) -> bool:
        return request.serving and self.random.random() < self.parameters["q"]


class LazyTwoLru(_Evicting):
    """The serving station keeps a missed file if it is among the last names heard.

    Those are `c` times as many as the files of mean size that fit the cache. If every station that
    had the name kept it, copies would crowd a dense network.
    """

    parameters: ClassVar = {"c": 2.0}
    _parameter_ranges: ClassVar = {"c": (0.0, math.inf)}

    def start(self, responder: Responder) -> Step:
        self._names: OrderedDict[int, None] = OrderedDict()
        self._most_names = self.parameters["c"] * responder.catalogue.slots(responder.capacity)
        return super().start(responder)

    def hear(self, view: ServingView, request: Request) -> Change | None:
        change, names = super().hear(view, request), self._names
        names[request.file] = None
        names.move_to_end(request.file)
        if len(names) > self._most_names:
            names.popitem(last=False)
        return change

    def _admits(self, request: Request) -> bool:
        return request.serving and request.file in self._names


class LazySieve(_Evicting):
    """A hand sweeps from old to new, sparing once each file that was hit since it last came by.

    `_queue` runs from the hand to the newest file, and `_passed` holds those behind the hand.
    """

    def start(self, responder: Responder) -> Step:
        self._passed: OrderedDict[int, None] = OrderedDict()
        self._visited: set[int] = set()
        return super().start(responder)

    def _refresh(self, file: int) -> None:
        self._visited.add(file)

    def _evict(self) -> int:
        while True:
            file = super()._evict()
            spared = file in self._visited
            if spared:
                self._visited.remove(file)
                self._passed[file] = None
            if not self._queue:
                self._queue, self._passed = self._passed, self._queue
            if not spared:
                return file


RIVAL_RULES: dict[str, type[Rule]] = {
    "multi-lru-one": MultiLruOne,
    "multi-lru-all": MultiLruAll,
    "qlru-lazy": LazyQLru,
    "2lru-lazy": LazyTwoLru,
    "sieve-lazy": LazySieve,
}
