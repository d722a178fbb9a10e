"""What a rule is. docs/reference/extending.md shows how to write one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar, NamedTuple

from ...game.catalogue import Change, Files
from ...game.response import Responder
from ...topologies.settings.annealing import AnnealingSettings
from ..serving_view import ServingView
from ..view import View


@dataclass(frozen=True, slots=True)
class Constants:
    """The little that a rule knows of the scenario beyond its neighbourhood.

    It is `guarded` if its station's guard `expects_delay`.
    """

    station_count: int
    guarded: bool
    annealing: AnnealingSettings


class Request(NamedTuple):
    """A request that a station has heard, from a user whom it covers.

    It is `sole` if it hit, and no other station that covers the user holds the file. One station
    is `serving` it: a holder if it hit, and otherwise one that may keep the file at no cost.
    """

    file: int
    hit: bool
    sole: bool
    serving: bool


class Step(NamedTuple):
    """A placement that a rule dictates, with a `round` and a `note` for the neighbours' rules.

    It is announced if anything in it has changed. The round must never fall.
    """

    files: Files
    round: int = 0
    note: bytes = b""


class Rule:
    """Plain best response at every wake-up, through the station's guard.

    While a subclass is `leading`, it dictates the station's steps instead, and the guard stands
    by. While it is `annealing`, the station never claims to be settled. A leading rule must also
    come to rest before it does, unless it `keeps_equilibria`.

    With requests, the station `learns` from each before the rule hears of it, and values files by
    that estimate. A rule that never `wakes`, or `listens` to no neighbour, saves that work.
    `parameters` gives the name and default of each value that `--param` may set.
    """

    leading = annealing = keeps_equilibria = False
    wakes = learns = listens = True
    parameters: ClassVar[Mapping[str, Any]] = {}
    _parameter_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The least and the greatest value of those parameters that have them."""
    _local_parameters: ClassVar[Mapping[str, Any]] = {}
    """Those on which a fleet need not agree, each with the value that earlier releases play."""

    def __init__(self, constants: Constants, random: Random) -> None:
        self.constants = constants
        self.random = random

    def start(self, responder: Responder) -> Step:
        """Return the placement of a station that has heard nothing."""
        return Step(responder.first())

    def wake(self, view: View) -> Step | Change | None:
        """Return the step to take at a wake-up, while leading."""
        return None

    def react(self, view: View) -> Step | Change | None:
        """Return the step to take at once on news from a neighbour, while leading."""
        return None

    def hear(self, view: ServingView, request: Request) -> Files | Change | None:
        """Return the change to make at once after a request, or all the files to hold, or None."""
        return None

    def explain(self, view: View, took: Files, dropped: Files) -> str:
        """Say for the log why the station is about to make a change, with requests."""
        return explain_by_value(view.responder.value, view, took, dropped)


def explain_by_value(value: Callable[[int], float], view: View, took: Files, dropped: Files) -> str:
    """Say what the files taken and dropped are worth."""
    gained, lost = (
        sum(map(value, files)) / (view.neighbourhood.share or 1) for files in (took, dropped)
    )
    why = f"worth {_percent(gained)} of its requests"
    return f"{why}, against {_percent(lost)}" if dropped else why


def _percent(share: float) -> str:
    """Keep two digits even of the tiny share that a large cache's file draws."""
    decimals = max(1, -1 - math.floor(math.log10(share))) if share > 1e-9 else 1
    return f"{share:.{decimals}%}"
