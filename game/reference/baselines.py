"""Placements to measure the rules against. `Game.popular` is the simplest."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..catalogue import Catalogue, Files
from ..errors import InputError
from ..game import Game, Placements
from ..regions import Regions
from ..response import Responder, rankable
from ..sizes import DensityOrder, SizeUnits

CancelCheck = Callable[[], None]
"""Called now and then during long work, which it can end by raising an exception."""

_STEPS_BETWEEN_CHECKS = 1000
_BISECTIONS = 70
# The formula divides by the coverage, and is already "most popular" well above this.
_LEAST_COVERAGE = 1e-6


def poisson_coverage(regions: Regions) -> float:
    """Return λπr² for the Poisson network whose users see as many stations as these do.

    That network covers a point μ = λπr² times on average, and a covered point μ / (1 − e^−μ)
    times. Solving for μ needs no boundary to count stations in, and no discs.
    """
    depth = float((regions.shares * regions.depths).sum())
    low, high = _LEAST_COVERAGE, depth
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if middle / -math.expm1(-middle) < depth else (low, middle)
    return low


def holding_probabilities(catalogue: Catalogue, capacity: int, coverage: float) -> Floats:
    """Return Błaszczyszyn and Giovanidis's probability of holding each file, most popular first.

    The files that are left off the end have none.
    """
    weights = catalogue.weights[catalogue.order]
    weights = weights[weights > 0]
    if not capacity:
        return np.zeros(0)
    if len(weights) <= capacity:
        return np.ones(len(weights))
    levels = np.log(weights / weights[capacity - 1]) / max(coverage, _LEAST_COVERAGE)
    levels = levels[levels > -1]
    low, high = -1.0, max(1.0, float(levels[0]))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = np.clip(levels - middle, 0, 1).sum() >= capacity
        low, high = (middle, high) if enough else (low, middle)
    probabilities: Floats = np.clip(levels[levels > low] - low, 0, 1)
    return probabilities


def probabilistic(
    game: Game, seed: int = 0, coverage: float | None = None
) -> Iterator[list[Files]]:
    """Return endless independent draws, in which each station picks its files on its own.

    `coverage` is λπr², by default `poisson_coverage`.
    """
    if game.catalogue.sizes is not None:
        raise InputError("probabilistic is defined only for files of equal size.")
    if coverage is None:
        coverage = poisson_coverage(game.regions)
    ends = {
        capacity: holding_probabilities(game.catalogue, capacity, coverage).cumsum()
        for capacity in set(game.capacities)
    }
    generator = random_stream(seed)

    def draw(capacity: int) -> Files:
        points = generator.random() + np.arange(capacity)
        ranks = np.unique(ends[capacity][:-1].searchsorted(points, side="right"))
        return tuple(sorted(game.catalogue.order[ranks].tolist()))

    return iter(lambda: [draw(capacity) for capacity in game.capacities], None)


def greedy(game: Game, check_cancelled: CancelCheck = lambda: None) -> list[Files]:
    """Add the station and file of highest gain, for each unit of size, until nothing more fits.

    Gains only fall, so an old gain is a ceiling, and only the pair on top is ever valued again.
    One entry for each station stands for all the files that it hasn't yet looked at. Ties go to
    the denser file, and then to the least overlapped station, which takes least from the others.
    """
    by_density = DensityOrder.of(game.catalogue)
    responders = [game.responder(station) for station in range(len(game))]
    units_for = {capacity: SizeUnits(capacity) for capacity in set(game.capacities)}
    rooms = [units_for[capacity].limit for capacity in game.capacities]
    held: list[list[int]] = [[] for _ in responders]
    overlaps = [_overlap(game.regions, station) for station in range(len(game))]
    queue: list[tuple[float, int, float, int, bool]] = []

    def offer_next(station: int, start: int) -> None:
        responder = responders[station]
        position = by_density.first_within(
            start, rooms[station] * units_for[responder.capacity].unit
        )
        if position < len(by_density):
            ceiling = by_density.densities.item(position) * responder.neighbourhood.share
            heapq.heappush(queue, (-rankable(ceiling), position, overlaps[station], station, True))

    for station in range(len(game)):
        offer_next(station, 0)
    steps = 0
    while queue:
        if (steps := steps + 1) % _STEPS_BETWEEN_CHECKS == 0:
            check_cancelled()
        _, position, _, station, unseen = heapq.heappop(queue)
        if unseen:
            offer_next(station, position + 1)
        file, size = by_density.files.item(position), by_density.sizes.item(position)
        units = units_for[game.capacities[station]].units(size)
        if units > rooms[station]:
            continue
        gain = rankable(responders[station].value(file) / size)
        entry = (-gain, position, overlaps[station], station, False)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        else:
            held[station].append(file)
            rooms[station] -= units
            _announce(responders, station, (), (file,))
    return [tuple(sorted(files)) for files in held]


def settle(
    game: Game, start: Placements, seed: int = 0, check_cancelled: CancelCheck = lambda: None
) -> list[Files]:
    """Return the equilibrium that best responses reach from `start`, one at a time at random."""
    placements = list(start)
    responders = [game.responder(station, placements) for station in range(len(game))]
    generator = random_stream(seed)
    unsettled, waiting = list(range(len(game))), [True] * len(game)
    while unsettled:
        check_cancelled()
        pick = int(generator.integers(len(unsettled)))
        unsettled[pick], unsettled[-1] = unsettled[-1], unsettled[pick]
        station = unsettled.pop()
        waiting[station] = False
        if move := responders[station].improvement(placements[station]):
            _announce(responders, station, placements[station], move[0])
            placements[station] = move[0]
            for neighbour in game.regions.neighbours[station]:
                if not waiting[neighbour]:
                    waiting[neighbour] = True
                    unsettled.append(neighbour)
    return placements


def paper_fill(
    game: Game, seed: int = 0, check_cancelled: CancelCheck = lambda: None
) -> list[Files]:
    """Play `robr` blind to sizes; each station then keeps those of its files that fit.

    It tries them most popular first, and passes over one that is too large (the paper's section
    6.3). While playing, it has room for as many files as would fit if all were of the mean size.
    """
    catalogue = game.catalogue
    if catalogue.sizes is None:
        raise InputError("paper-fill needs files of unequal size; with equal sizes it is robr.")
    mean_size = float(catalogue.sizes.mean())
    counts = [max(1, round(min(room / mean_size, len(catalogue)))) for room in game.capacities]
    blind = replace(game, catalogue=Catalogue(catalogue.weights), capacities=counts)
    equilibrium = settle(blind, blind.popular(), seed, check_cancelled)
    placements = []
    for capacity, wanted in zip(game.capacities, equilibrium, strict=True):
        size_units = SizeUnits(capacity)
        room, kept = size_units.limit, []
        for file in sorted(wanted, key=catalogue.weights.item, reverse=True):
            if (units := size_units.units(catalogue.sizes.item(file))) <= room:
                kept.append(file)
                room -= units
        placements.append(tuple(sorted(kept)))
    return placements


def random_stream(seed: int) -> np.random.Generator:
    """Return the generator of a seed, which may be negative."""
    return np.random.default_rng([abs(seed), int(seed < 0)])


def _overlap(regions: Regions, station: int) -> float:
    """Return the demand that a station shares with each of its neighbours, summed over them."""
    own = regions.of_station(station)
    return rankable(float((regions.shares[own] * (regions.depths[own] - 1)).sum()))


def _announce(responders: list[Responder], station: int, old: Files, new: Files) -> None:
    for neighbour in responders[station].neighbourhood.neighbours:
        responder = responders[neighbour]
        responder.replace(responder.neighbourhood.slot(station), old, new)
