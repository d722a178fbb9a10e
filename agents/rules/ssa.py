"""Stochastic simulated annealing (the paper's Algorithm 1)."""

import math

from ...game.catalogue import Files
from ...game.response import Responder
from ...topologies.settings.annealing import WAKES
from ..view import View
from ._annealing import Annealing
from ._fractions import first_that_fit
from .base import Step

_DEPTH = 1.3
_MOST_DRAWS = 100_000


class StochasticAnnealing(Annealing):
    """Proposes the best response or else random files, and accepts a loss ever less often."""

    budget = WAKES["ssa"]

    def start(self, responder: Responder) -> Step:
        first, here = super().start(responder), responder.neighbourhood
        # What a station has to lose shrinks with the network, so no one d suits them all. The
        # default follows its part in the hit probability of "most popular everywhere".
        fair_share = float((here.shares / (1 + here.covers().sum(axis=0))).sum())
        stake = fair_share * float(responder.catalogue.weights[list(first.files)].sum())
        # A d that followed the best response's value would cancel the pull towards the optimum.
        self._d = self.constants.annealing.ssa_d or _DEPTH * stake
        return first

    def anneal(self, view: View) -> tuple[Files, bytes]:
        settings, held = self.constants.annealing, view.own.files
        if self.random.random() < settings.ssa_p:
            move = view.improvement()
            return move[0] if move else held, b""
        responder = view.responder
        files = self._random_files(responder)
        # The paper counts the whole network's steps, which a station can only estimate.
        log_steps = math.log(self.constants.station_count * self.step + 1)
        # This accepts a loss with probability exp(−loss / T), where T = d / log_steps.
        bearable = self._d / log_steps * self.random.expovariate(1)
        return files if -responder.gain(held, files) <= bearable else held, b""

    def _random_files(self, responder: Responder) -> Files:
        """Draw files until they would fill the cache, and keep those that fit."""
        catalogue, capacity = responder.catalogue, responder.capacity
        drawn: dict[int, float] = {}
        if catalogue.sizes is None:
            return tuple(sorted(self.random.sample(range(len(catalogue)), capacity)))
        room = float(capacity)
        while room > 0 and len(drawn) < min(len(catalogue), _MOST_DRAWS):
            if (file := self.random.randrange(len(catalogue))) not in drawn:
                drawn[file] = catalogue.sizes.item(file)
                room -= drawn[file]
        return first_that_fit(catalogue, drawn, capacity)


RULE = StochasticAnnealing
