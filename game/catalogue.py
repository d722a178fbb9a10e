"""The files: how often each is requested, and how much room it takes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .numbering import PLAIN, Numbering

Files = tuple[int, ...]
"""What one cache holds: file numbers, in rising order."""


class Change(NamedTuple):
    """The files that a cache takes, and those that it drops."""

    took: Collection[int] = ()
    dropped: Collection[int] = ()

    @classmethod
    def between(cls, old: Iterable[int], new: Iterable[int]) -> "Change":
        """Return the change that leads from one placement to another."""
        before, after = set(old), set(new)
        return cls(sorted(after - before), sorted(before - after))

    def applied_to(self, files: Iterable[int]) -> Files:
        """Return the placement that this change makes of another."""
        return tuple(sorted({*files, *self.took}.difference(self.dropped)))


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Files are numbered from 0 by their popularity at the start of a run.

    A popularity shift changes `weights` and `order`, never a file's number. `sizes` is None when
    every file takes one unit of capacity. Only a catalogue `without_popularity` has a `numbering`
    of its own, and its `names` still go by place.
    """

    weights: Floats
    sizes: Floats | None = None
    names: Sequence[str] | None = None
    numbering: Numbering = PLAIN
    drawn: bool = False
    """Whether the sizes were drawn at random, with a mean of 1."""
    _head: list[tuple[int, float]] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def zipf(cls, files: int, exponent: float) -> "Catalogue":
        """Return `files` files, the j-th requested in proportion to j ** -exponent."""
        weights = np.arange(1, files + 1, dtype=np.float64) ** -exponent
        return cls(weights / weights.sum())

    @classmethod
    def unknown(cls, files: int = 2**40) -> "Catalogue":
        """Return files of no known popularity. However many they are, they take no memory."""
        return cls(np.broadcast_to(np.nan, files))

    def without_popularity(self, numbering: Numbering) -> "Catalogue":
        """Return only the names and sizes, renumbered: all that a learning station is told."""
        sizes = self.sizes
        if sizes is not None:
            sizes = sizes[np.fromiter(map(numbering.place_of, range(len(self))), np.int64)]
        return replace(
            self, weights=self.unknown(len(self)).weights, sizes=sizes, numbering=numbering
        )

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def order(self) -> Ints:
        """File numbers, the most popular first."""
        return np.argsort(-self.weights, kind="stable")

    @cached_property
    def ranks(self) -> Ints:
        """Each file's place in `order`."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    def head(self, count: int) -> list[tuple[int, float]]:
        """Return (file, weight) for at least the `count` most popular files, in that order."""
        if count > len(self._head) < len(self.weights):
            files = self.order[len(self._head) : 2 * count]
            self._head.extend(zip(files.tolist(), self.weights[files].tolist(), strict=True))
        return self._head

    def label(self, file: int) -> int | str:
        """Return what users call a file: its name, or else its rank from 1."""
        return self.labels((file,))[0]

    def labels(self, files: Iterable[int]) -> list[int | str]:
        """Return the `label` of each file. Shuffled files are put back in order."""
        names = self.names
        if self.numbering != PLAIN:
            files = self.numbering.places(files)
        return [file + 1 for file in files] if names is None else [names[file] for file in files]

    def room(self, files: Sequence[int]) -> float:
        """Return the capacity that these files take."""
        return len(files) if self.sizes is None else float(self.sizes[list(files)].sum())

    def slots(self, capacity: float) -> float:
        """Return how many files of the mean size a cache holds, whatever the unit of size."""
        # The mean's last digits follow the unit, and must not tip a count that is made from this.
        return capacity if self.sizes is None else float(f"{capacity / self.mean_size:.10g}")

    @cached_property
    def mean_size(self) -> float:
        """The mean room that a file takes."""
        return 1.0 if self.sizes is None or self.drawn else float(self.sizes.mean())

    def always_missed(self, slots: int) -> float:
        """Return the share of requests that no caches with room for this many files can serve."""
        return float(self.weights[self.order[slots:]].sum())

    def shifted(self, exponent: float | None, promoted: Sequence[int]) -> "Catalogue":
        """Return the same files with `promoted` ranked first, on a new Zipf curve if given."""
        first = np.array(promoted, dtype=np.int64)
        ranking = np.concatenate((first, self.order[~np.isin(self.order, first)]))
        curve = self if exponent is None else Catalogue.zipf(len(self), exponent)
        weights = np.empty_like(self.weights)
        weights[ranking] = curve.weights[curve.order]
        return replace(self, weights=weights)
