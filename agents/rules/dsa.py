"""Deterministic simulated annealing (the paper's Algorithm 2).

A station holds τ of every file, and spends the rest of its cache on raising the best files to
1 − τ. That is the paper's Theorem 9, with the count of such files corrected to
⌊(K − τJ) / (1 − 2τ)⌋. The cache really holds the best files whole, which is the paper's rounding.
"""

import numpy as np

from ...game.arrays import Floats
from ...game.catalogue import Files
from ...game.response import Responder
from ...topologies.settings.annealing import WAKES
from ..view import View
from ._annealing import Annealing
from ._fractions import FractionValuer, encode, first_that_fit, sizes_of
from .base import Step

# Values are single precision, and two that differ by rounding alone must tie.
_PRECISION = 2.0**20


class DeterministicAnnealing(Annealing):
    """Starts empty, and best-responds with fractions in [τ, 1 − τ] while τ shrinks."""

    budget = WAKES["dsa"]

    def start(self, responder: Responder) -> Step:
        sizes, settings = responder.catalogue.sizes, self.constants.annealing
        self._valuer = FractionValuer(responder.neighbourhood)
        self._total = len(responder.catalogue) if sizes is None else float(sizes.sum())
        part = responder.capacity / self._total
        # With more than this, no fractions in [τ, 1 − τ] would sum to the capacity.
        self._first_tau = max(0.0, min(settings.dsa_tau or part / 3, part, 1 - part, 0.499))
        return Step(())

    def anneal(self, view: View) -> tuple[Files, bytes]:
        catalogue, capacity = view.responder.catalogue, view.responder.capacity
        progress = (self.step - 1) / max(1, self.budget - 1)
        tau = self._first_tau * self.constants.annealing.dsa_shrink**progress
        files, values = self._valuer.value_files(view, spare=1, floor=tau)
        sizes = sizes_of(catalogue, files)
        mantissas, exponents = np.frexp(values / sizes)
        ranked = np.argsort(-np.ldexp(np.rint(mantissas * _PRECISION), exponents), kind="stable")
        files = files[ranked]
        fractions = bounded_fractions(sizes[ranked], capacity, self._total, tau)
        raised = fractions > tau
        note = encode(files[raised], (fractions[raised] - tau) / (1 - tau))
        return first_that_fit(catalogue, files.tolist(), capacity), note


def bounded_fractions(sizes: Floats, capacity: int, total_size: float, tau: float) -> Floats:
    """Return the fractions held of the best files, best first. Of any other, τ is held."""
    room = (capacity - tau * total_size) / (1 - 2 * tau)
    return tau + (1 - 2 * tau) * np.clip((room - sizes.cumsum()) / sizes + 1, 0, 1)


RULE = DeterministicAnnealing
