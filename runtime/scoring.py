"""What a placement of the user's own is worth."""

import math
from dataclasses import dataclass

from ..coordinator.result import Result
from ..game.catalogue import Catalogue
from ..game.errors import InputError
from ..topologies.scenario import Scenario


@dataclass(frozen=True)
class Score:
    """`gains` has the most that each station could add alone, beyond ε; the largest is the gap.

    `equilibrium` is true only if it is proved that none can.
    """

    hit_probability: float
    equilibrium: bool
    equilibrium_gap: float
    gains: dict[str, float]


def score_placements(scenario: Scenario, placements: object) -> Score:
    """Value placements by the popularity at the end: of the scenario, or of their own run.

    A station left out counts as offline.
    """
    if not scenario.demand.fixed_files:
        raise InputError("score needs a popularity, and under shot-noise it keeps changing.")
    if placements is None:
        raise InputError("score needs placements: a mapping, a Result or a placements.csv.")
    try:
        given = scenario.with_settings(start=placements, rule="robr").start
    except InputError as error:
        raise (error.renamed("placements") if error.about == "--start" else error) from None
    game = scenario.game.with_catalogue(_last_popularity(scenario, placements))
    held = [given.get(station, ()) for station in range(len(game))]
    gains = {scenario.ids[m]: game.examine(m, held)[1] for m in sorted(given)}
    gap = max(gains.values(), default=0.0)
    return Score(game.hit_probability(held), not gap, gap, gains)


def _last_popularity(scenario: Scenario, placements: object) -> Catalogue:
    timeline, end = scenario.new_timeline(), math.inf
    if isinstance(placements, Result):
        end = placements.elapsed
        for change, at in placements._injected:
            timeline.inject(change, at)
    while timeline.next is not None and timeline.next.at <= end:
        timeline.advance()
    return timeline.catalogue
