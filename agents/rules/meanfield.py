"""Mean-field annealing, and then exchanges between neighbours. This rule is not the paper's.

While it cools, a station holds the fraction sigmoid((ln value − ln price) / width) of each file,
at the price that fills its cache. A file's width is the temperature times the square root of what
the file would be worth without neighbours, over the value of the last file that fits. Popular
files therefore stay fluid for longer: at one width for all, they would freeze first, in a pattern
that takes no account of the others. The cache really holds the files of the largest fractions.

A large cache values a shortlist of files, sends coarse fractions, and moves less often while it
cools. Where it can, it then trades many files at a step, in place of exchanging one.

On slow links, neighbours that answer each other's old fractions all overshoot together. So under a
guard that `expects_delay`, a station waits for most of its neighbours before each step, goes only
part of the way to its new fractions, and takes more steps.
"""

import math
from random import Random

import numpy as np

from ...game.arrays import Floats
from ...game.catalogue import Files
from ...game.response import Responder
from ...topologies.settings.annealing import WAKES
from ..view import View
from ._annealing import Annealing
from ._exchange import Exchange
from ._fractions import FractionValuer, encode, encode_coarsely, first_that_fit, sizes_of
from ._shortlist import Shortlist
from ._trading import Trading
from .base import Constants, Step

# Reheating after the exchanges does no better than one slow cooling of as many steps.
_HOT, _COLD = 0.25, 0.05
_COOLING_PART = 0.45
_MOST_REGIONS = 256
_MANY_FILES = 32
_LARGE_CACHE_REGIONS = 64
# The pairs below are for a large cache with so few and so many neighbours. Others interpolate.
_CROWDS = 12, 32
# In a crowd the last file that fits is worth little, which widens every file, so it runs colder.
_CROWD_HOT, _CROWD_COLD = (0.3, 0.15), (0.05, 0.025)
# There it also strikes many deals at a step, and each step costs much.
_CROWD_BUDGET = 1, 0.6
_STEPS_BETWEEN_MOVES = 4
_STEPS_TO_CLOSE_DEALS = 2
_SPARE_FILES = 4
_SMALLEST_FRACTION = 0.004
_GUARDED_STRETCH = 2
_GUARDED_STRIDE = 0.3
_FILL_TOLERANCE = 2e-3
"""In files of the mean size."""
_PRICE_STEPS = 50
_TINY = 1e-300


class MeanField(Annealing):
    """Cools for the first part of its budget, and exchanges files for the rest."""

    budget = WAKES["meanfield"]

    def __init__(self, constants: Constants, random: Random) -> None:
        super().__init__(constants, random)
        self.budget *= _GUARDED_STRETCH if constants.guarded else 1
        self._fractions: dict[int, float] = {}
        self._log_price: float | None = None
        self._exchange: Exchange | None = None
        self._shortlist: Shortlist | None = None
        self._trading: Trading | None = None
        self._hot, self._cold = _HOT, _COLD
        self._trades, self._next_move = False, 0

    def start(self, responder: Responder) -> Step:
        first = super().start(responder)
        # `view.responder` is the same, but first takes in all the news, which cooling doesn't need.
        self._responder = responder
        if len(first.files) >= _MANY_FILES:
            self._suit_large_cache(responder)
        else:
            self._valuer = FractionValuer(responder.neighbourhood, _MOST_REGIONS)
        self._cooling_steps = math.ceil(_COOLING_PART * self.budget)
        if not responder.neighbourhood.neighbours:
            self.leading = self.annealing = False
        return first

    def wake(self, view: View) -> Step | None:
        if self._shortlist:
            # A station that has woken seldom catches up, so that all freeze together. It never
            # skips the last step of cooling, which rounds its fractions.
            end = self._cooling_steps if self.step < self._cooling_steps else self.budget
            self.step = max(self.step, min(self.neighbours_step(view), end) - 1)
        if not self.constants.guarded:
            return super().wake(view)
        # The station that is furthest behind never waits, so neither can all.
        if any(view.heard) and self.neighbours_step(view) < self.step:
            return None
        return super().wake(view) or Step(view.own.files, self.step, view.own.note)

    def react(self, view: View) -> Step | None:
        if self._exchange and (swapped := self._exchange.react()):
            return Step(swapped[0], self.step, swapped[1])
        return None

    def anneal(self, view: View) -> tuple[Files, bytes]:
        if self.step <= self._cooling_steps:
            hot, cold = self._hot, self._cold
            return self._cool(view, hot * (cold / hot) ** (self.step / self._cooling_steps))
        # Cooling alone ends lower: a swap between neighbours is the move that it finds slowest.
        if self._trades:
            self._trading = self._trading or Trading(view)
            return self._trading.step(dealing=self.step <= self.budget - _STEPS_TO_CLOSE_DEALS)
        self._exchange = self._exchange or Exchange(view, self.constants.guarded)
        return self._exchange.step()

    def _suit_large_cache(self, responder: Responder) -> None:
        here = responder.neighbourhood
        self._hot, self._cold, part = (
            float(np.interp(len(here.neighbours), _CROWDS, ends))
            for ends in (_CROWD_HOT, _CROWD_COLD, _CROWD_BUDGET)
        )
        self._shortlist = Shortlist(responder, FractionValuer(here, _LARGE_CACHE_REGIONS))
        if responder.catalogue.sizes is None and here.share and not self.constants.guarded:
            self._trades, self.budget = True, round(part * self.budget)

    def _cool(self, view: View, temperature: float) -> tuple[Files, bytes]:
        catalogue, capacity = self._responder.catalogue, self._responder.capacity
        if self._shortlist:
            price = 0.0 if self._log_price is None else math.exp(self._log_price)
            files, values = self._shortlist.value_files(view, _SPARE_FILES, price)
        else:
            files, values = self._valuer.value_files(view, _SPARE_FILES)
        sizes = sizes_of(catalogue, files)
        if sizes.sum() <= capacity or not view.neighbourhood.share:
            return view.own.files, b""
        logs = np.log(values / sizes + _TINY)
        ranked = np.argsort(-logs, kind="stable")
        edge = logs.item(ranked[sizes[ranked].cumsum().searchsorted(capacity)])
        alone = np.log(catalogue.weights[files] / sizes * view.neighbourhood.share + _TINY)
        widths = temperature * np.exp((alone - edge) / 2)
        fractions = self._fill(logs, widths, sizes, capacity, edge)

        if self.constants.guarded:
            if self._fractions:
                old = np.array([self._fractions.get(file, 0.0) for file in files.tolist()])
                fractions = old + _GUARDED_STRIDE * (fractions - old)
            self._fractions = dict(zip(files.tolist(), fractions.tolist(), strict=True))
        held = view.own.files
        # Neighbours read the note, and each move of a large cache fetches many files.
        if not self._shortlist or self.step >= min(self._next_move, self._cooling_steps):
            self._next_move = self.step + _STEPS_BETWEEN_MOVES
            ranked = np.argsort(-fractions, kind="stable")
            held = first_that_fit(catalogue, files[ranked].tolist(), capacity)
        told = fractions >= _SMALLEST_FRACTION
        if self._shortlist:
            self._shortlist.kept = files[told]
            return held, encode_coarsely(files[told], fractions[told])
        return held, encode(files[told], fractions[told])

    def _fill(
        self, logs: Floats, widths: Floats, sizes: Floats, capacity: int, edge: float
    ) -> Floats:
        """Return the fractions that fill the cache: Newton's method, kept within a bracket."""
        low, high = -math.inf, math.inf
        price = edge if self._log_price is None else self._log_price
        steepness = 0.5 / widths
        room, slopes = 2 * capacity - sizes.sum(), sizes * steepness
        tolerance = _FILL_TOLERANCE * self._responder.catalogue.mean_size
        for _ in range(_PRICE_STEPS):
            signs = np.tanh((logs - price) * steepness)
            excess = float((sizes * signs).sum() - room)
            if abs(excess) < 2 * tolerance:
                break
            low, high = (price, high) if excess > 0 else (low, price)
            slope = float((slopes * (1 - signs * signs)).sum())
            price += excess / max(slope, abs(excess))
            if not low < price < high:
                price = (low + high) / 2
        self._log_price = price
        return (1 + signs) / 2


RULE = MeanField
