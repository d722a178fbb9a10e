"""From a scenario to its stations: their rule, their guard, and the little that each is told."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from ..game.bulk import new_responder
from ..game.catalogue import Catalogue
from ..game.errors import InputError
from ..game.neighbourhood import Neighbourhood
from ..game.response import Responder
from ..topologies.scenario import Scenario
from .learning.responder import LearningResponder
from .log import StationLog
from .plugins.algorithms import Algorithms
from .plugins.checked import CheckedServingStation, CheckedStation, explained
from .rules.base import Constants
from .serving_station import ServingStation
from .station import Station
from .trickle import Trickle


class _Kind(NamedTuple):
    """The parts of a station that depend on whether it is told the popularity."""

    responder: Callable[[Neighbourhood, Catalogue, int, float], Responder]
    ours: type[Station]
    checked: type[CheckedStation]
    trickles: bool
    """Whether repeats are spaced out under a guard that uses tokens."""


_TOLD = _Kind(new_responder, Station, CheckedStation, True)
_SERVING = _Kind(LearningResponder, ServingStation, CheckedServingStation, False)


def build_station(
    scenario: Scenario,
    number: int,
    random: Random,
    log: StationLog | None = None,
    origin: float | None = None,
) -> Station:
    """Return a scenario's station, handing it its neighbourhood and nothing more.

    `origin` is when the run began on the real clock, or None in virtual time.
    """
    game, algorithms = scenario.game, algorithms_of(scenario)
    constants = Constants(
        station_count=len(scenario.ids),
        guarded=algorithms.guard.expects_delay,
        annealing=scenario.settings.annealing,
    )
    kind = _SERVING if scenario.has_requests else _TOLD
    responder = kind.responder(
        game.neighbourhood(number), scenario.files, game.capacities[number], game.epsilon
    )
    given = scenario.start.get(number)
    start = given and scenario.files.numbering.numbers(given)
    rest = algorithms.guard, scenario.wake(number), log, start
    station: Station
    if not algorithms.foreign:
        station = kind.ours(responder, algorithms.rule(constants, random), *rest)
    elif kind is _TOLD and not (algorithms.rule.wakes and algorithms.rule.listens):
        raise InputError(
            f"{algorithms.rule.__name__} has `wakes` or `listens` switched off, which only makes "
            "sense for a rule that acts on requests. Add --requests."
        )
    else:
        names = tuple(scenario.ids[each] for each in (number, *responder.neighbourhood.neighbours))
        try:
            rule = algorithms.rule(constants, random)
            station = checked = kind.checked(responder, rule, *rest, names)
        except (Exception, SystemExit) as error:
            raise explained(error, names[0], 0.0) from error
        checked.origin = origin or 0.0
    if isinstance(station, ServingStation):
        station.equip(number in scenario.large_caches, bool(scenario.large_caches))
    if kind.trickles and algorithms.guard.uses_tokens:
        station.trickle = Trickle()
        if origin is not None:
            station.trickle.stay_audible(scenario.heartbeat)
    return station


def algorithms_of(scenario: Scenario) -> Algorithms:
    """Return a scenario's rule and guard. One that was built without them can play only ours."""
    if not isinstance(scenario.algorithms, Algorithms):
        scenario.algorithms = Algorithms().select(scenario.settings, {}, scenario.name)[0]
    return scenario.algorithms
