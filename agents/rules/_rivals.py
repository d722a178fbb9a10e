"""Rules for requests that need no messages, to measure ours against. docs/learning.md has each.

Multi-LRU is Giovanidis and Avranas's. Under the *lazy* rule of Leonardi and Neglia, a hit counts
only at a sole holder, so spare copies age and go. SIEVE is Zhang and others'.
"""

import math
from collections import OrderedDict
from typing import ClassVar

from ...game.catalogue import Files
from ...game.response import Responder
from ...game.sizes import SizeUnits
from ..view import View
from .base import Request, Rule, Step


class _Evicting(Rule):
    """A queue of files with the units that each takes. The first is the next to go."""

    wakes = learns = listens = False

    def start(self, responder: Responder) -> Step:
        self._sizes, self._size_units = responder.catalogue.sizes, SizeUnits(responder.capacity)
        self._limit = responder.capacity if self._sizes is None else self._size_units.limit
        self._room = self._limit
        self._queue: OrderedDict[int, int] = OrderedDict()
        return Step(())

    def hear(self, view: View, request: Request) -> Files | None:
        file = request.file
        if self._room == self._limit:  # any files are those of a first placement that the user gave
            self._queue.update((each, self._units(each)) for each in view.own.files)
            self._room -= sum(self._queue.values())
        if file in self._queue:
            if self._refreshes(request):
                self._refresh(file)
            return None
        if request.hit or not self._admits(request):
            return None
        units = self._units(file)
        if units > self._limit:
            return None
        self._room -= units
        while self._room < 0:
            self._room += self._evict()
        self._queue[file] = units
        return self._held()

    def explain(self, view: View, took: Files, dropped: Files) -> str:
        return "it missed" + ("; what made room had gone longest unused" if dropped else "")

    def _units(self, file: int) -> int:
        return 1 if self._sizes is None else self._size_units.units(self._sizes.item(file))

    def _refreshes(self, request: Request) -> bool:
        return request.sole

    def _admits(self, request: Request) -> bool:
        return request.serving

    def _refresh(self, file: int) -> None:
        self._queue.move_to_end(file)

    def _evict(self) -> int:
        return self._queue.popitem(last=False)[1]

    def _held(self) -> Files:
        return tuple(sorted(self._queue))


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

    def hear(self, view: View, request: Request) -> Files | None:
        files, names = super().hear(view, request), self._names
        names[request.file] = None
        names.move_to_end(request.file)
        if len(names) > self._most_names:
            names.popitem(last=False)
        return files

    def _admits(self, request: Request) -> bool:
        return request.serving and request.file in self._names


class LazySieve(_Evicting):
    """A hand sweeps from old to new, sparing once each file that was hit since it last came by.

    `_queue` runs from the hand to the newest file, and `_passed` holds those behind the hand.
    """

    def start(self, responder: Responder) -> Step:
        self._passed: OrderedDict[int, int] = OrderedDict()
        self._visited: set[int] = set()
        return super().start(responder)

    def hear(self, view: View, request: Request) -> Files | None:
        if request.file not in self._passed:
            return super().hear(view, request)
        if request.sole:
            self._refresh(request.file)
        return None

    def _refresh(self, file: int) -> None:
        self._visited.add(file)

    def _evict(self) -> int:
        while True:
            file, units = self._queue.popitem(last=False)
            spared = file in self._visited
            if spared:
                self._visited.remove(file)
                self._passed[file] = units
            if not self._queue:
                self._queue, self._passed = self._passed, self._queue
            if not spared:
                return units

    def _held(self) -> Files:
        return tuple(sorted((*self._queue, *self._passed)))


RIVAL_RULES: dict[str, type[Rule]] = {
    "multi-lru-one": MultiLruOne,
    "multi-lru-all": MultiLruAll,
    "qlru-lazy": LazyQLru,
    "2lru-lazy": LazyTwoLru,
    "sieve-lazy": LazySieve,
}
