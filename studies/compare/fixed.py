"""Placements that never change, and their score on a stream of requests.

`hindsight` is a reference and no bound, since a cache that changes can beat it. It also fits the
luck of its own stream, so under `zipf` its hit ratio tends to exceed its hit probability.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator

from ...agents.users.radio import Radio
from ...broker.messages import Placement, Score
from ...game.game import Placements
from ...game.reference.baselines import CancelCheck, greedy, settle
from ...game.sizes import SizeUnits
from ...topologies.demand.stream import Covering
from ...topologies.scenario import Scenario

_STEPS_BETWEEN_CHECKS = 1000


def placements_of(name: str, scenario: Scenario, check_cancelled: CancelCheck) -> Placements:
    """Return the placements of `hindsight`, `popular`, `greedy` or `informed`."""
    game = scenario.game
    if name == "hindsight":
        return hindsight(scenario, check_cancelled)
    if name == "greedy":
        return greedy(game, check_cancelled)
    if name == "informed":
        return settle(game, game.popular(), scenario.settings.run.seed, check_cancelled)
    return game.popular()


def score(scenario: Scenario, placements: Placements, check_cancelled: CancelCheck) -> Score:
    """Play the scenario's requests against caches that are filled before the first."""
    radio = Radio(scenario.new_stream(), len(placements))
    for station, files in enumerate(map(scenario.files.numbering.numbers, placements)):
        radio.place(Placement(boot=2, version=2, files=files, sent=0, started=0, sender=station))
    for _ in _steps(scenario.demand.count, check_cancelled):
        radio.play()
    return radio.totals(0.0).scored


def hindsight(scenario: Scenario, check_cancelled: CancelCheck = lambda: None) -> Placements:
    """Add the station and file that turn most misses into hits for their size, until none fits.

    Requests count where they were made, so this follows demand that differs from place to place.
    """
    stream, sizes, capacities = (
        scenario.new_stream(),
        scenario.game.catalogue.sizes,
        scenario.game.capacities,
    )
    place_of = scenario.files.numbering.place_of
    missed: dict[int, Counter[Covering]] = defaultdict(Counter)
    for number in _steps(scenario.demand.count, check_cancelled):
        file, covering, _ = stream[number]
        missed[place_of(file)][covering] += 1
    gains: Counter[tuple[int, int]] = Counter()
    for file, places in missed.items():
        for covering, count in places.items():
            for station in covering:
                gains[file, station] += count

    def entry(file: int, station: int) -> tuple[float, int, int]:
        return -gains[file, station] / (1 if sizes is None else sizes.item(file)), file, station

    units_for = {capacity: SizeUnits(capacity) for capacity in set(capacities)}
    rooms = [room if sizes is None else units_for[room].limit for room in capacities]
    held: list[list[int]] = [[] for _ in capacities]
    queue = [entry(*pair) for pair in gains]
    heapq.heapify(queue)
    while queue:
        _, file, station = top = heapq.heappop(queue)
        units = 1 if sizes is None else units_for[capacities[station]].units(sizes.item(file))
        if units > rooms[station] or not gains[file, station]:
            continue
        # Gains only fall, so an entry that is still right is the best of all.
        if top != entry(file, station):
            heapq.heappush(queue, entry(file, station))
            continue
        check_cancelled()
        held[station].append(file)
        rooms[station] -= units
        for covering in [each for each in missed[file] if station in each]:
            count = missed[file].pop(covering)
            for other in covering:
                gains[file, other] -= count
    return [tuple(sorted(files)) for files in held]


def _steps(count: int, check_cancelled: CancelCheck) -> Iterator[int]:
    for number in range(count):
        if number % _STEPS_BETWEEN_CHECKS == 0:
            check_cancelled()
        yield number
