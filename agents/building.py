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
    trickling_guards: tuple[str, ...]
    """The guards under which repeats are spaced out."""


_TOLD = _Kind(new_responder, Station, CheckedStation, ("lock",))
_SERVING = _Kind(LearningResponder, ServingStation, CheckedServingStation, ())


def build_station(
    scenario: Scenario,
    number: int,
    random: Random,
    log: StationLog | None = None,
    origin: float = 0.0,
) -> Station:
    """Return a scenario's station, handing it its neighbourhood and nothing more."""
    game, algorithms = scenario.game, algorithms_of(scenario)
    constants = Constants(
        station_count=len(scenario.ids),
        guarded=scenario.settings.agents.guard != "none",
        annealing=scenario.settings.annealing,
    )
    kind = _SERVING if scenario.has_requests else _TOLD
    responder = kind.responder(
        game.neighbourhood(number), scenario.files, game.capacities[number], game.epsilon
    )
    rest = algorithms.guard, scenario.wake(number), log, scenario.start.get(number)
    if not algorithms.foreign:
        ours = kind.ours(responder, algorithms.rule(constants, random), *rest)
        if scenario.settings.agents.guard in kind.trickling_guards:
            ours.trickle = Trickle(scenario.heartbeat)
        return ours
    if kind is _TOLD and not (algorithms.rule.wakes and algorithms.rule.listens):
        raise InputError(
            f"{algorithms.rule.__name__} has `wakes` or `listens` switched off, which only makes "
            "sense for a rule that acts on requests. Add --requests."
        )
    try:
        station = kind.checked(responder, algorithms.rule(constants, random), *rest)
    except Exception as error:
        raise explained(error, scenario.ids[number], 0.0) from error
    station.name, station.origin = scenario.ids[number], origin
    return station


def algorithms_of(scenario: Scenario) -> Algorithms:
    """Return a scenario's rule and guard. One that was built without them can play only ours."""
    if not isinstance(scenario.algorithms, Algorithms):
        scenario.algorithms = Algorithms().select(scenario.settings, {}, scenario.name)[0]
    return scenario.algorithms
