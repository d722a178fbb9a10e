"""What the hit probability is drawn against: "most popular everywhere" and the upper bound."""

from collections.abc import Sequence

from ....game.catalogue import Catalogue
from ....game.game import Game
from ....game.reference.bound import cheap_upper_bound, upper_bound
from ....topologies.scenario import Scenario
from .history import Json

_LOOSE_SECONDS, _HURRIED_SECONDS = 1.0, 0.02
_CASES_AT_FULL_EFFORT = 8
_REMEMBERED = 500

Period = tuple[float, Catalogue, frozenset[int]]
"""From this time on: the popularity, and the stations that are absent."""
_Case = tuple[Catalogue, frozenset[int]]
"""A popularity, and the stations that are absent."""


class ReferenceLines:
    """Both figures for the popularity in force and the stations that are live.

    The cases that the scenario foresees are worked out beforehand, so that they cost a running
    coordinator nothing. An unforeseen case gets a quick bound, which may be looser.
    """

    def __init__(self, scenario: Scenario, bound: bool = True) -> None:
        self._game, self._bound = scenario.game, bound
        down: frozenset[int] = frozenset()
        cases = [(scenario.game.catalogue, down)]
        for event in scenario.timeline:
            down = down.union(event.fail).difference(event.recover)
            cases += [(event.catalogue, frozenset()), (event.catalogue, down)]
        self._foreseen: dict[_Case, Json] = {}
        self._others: dict[_Case, Json] = {}
        distinct = dict.fromkeys(cases)
        for case in distinct:
            self._foreseen[case] = self._work_out(case, len(distinct))

    def with_all_online(self, catalogue: Catalogue) -> Json:
        """Return the figures for a popularity, if no station were absent."""
        return self._figures((catalogue, frozenset()), None)

    def over_time(self, periods: Sequence[Period], thorough: bool = False) -> list[Json]:
        """Return the figures from each change on. If `thorough`, take time over the bounds."""
        if len(self._others) > _REMEMBERED:
            self._others.clear()
        levels = []
        for t, catalogue, absent in periods:
            figures = self._figures((catalogue, absent), len(periods) if thorough else None)
            levels.append({"t": t, "absent": len(absent)} | figures)
        return levels

    def _figures(self, case: _Case, among: int | None) -> Json:
        if case not in self._foreseen and case not in self._others:
            self._others[case] = self._work_out(case, among)
        return self._foreseen.get(case) or self._others[case]

    def _work_out(self, case: _Case, among: int | None) -> Json:
        catalogue, absent = case
        game = self._game.with_catalogue(catalogue).without(absent)
        bound = _bound(game, among) if self._bound else None
        if bound is not None and absent:
            bound = min(bound, self._figures((catalogue, frozenset()), among)["bound"])
        return {"popular": game.hit_probability(game.popular()), "bound": bound}


def _bound(game: Game, among: int | None) -> float:
    """Return the bound that the result gives, or a looser one if time is short or cases many."""
    if among is None:
        return upper_bound(game, _HURRIED_SECONDS)
    cheap = cheap_upper_bound(game) if among <= _CASES_AT_FULL_EFFORT else None
    return cheap or upper_bound(game, _LOOSE_SECONDS / among)
