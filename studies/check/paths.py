"""From a path through the model to the steps of a schedule.

The model forgets messages that no longer matter, and a schedule counts all that are in flight. So
the links are followed once more, in full.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ...runtime.schedules.schedule import Step
from ...runtime.schedules.scripted import kind_of
from .machine import BEATS, Sends
from .model import Action, Model


class Vouching(NamedTuple):
    """A station sends its status at a heartbeat."""

    station: int


class Hearing(NamedTuple):
    """The coordinator gets a station's `nth` oldest report."""

    station: int
    nth: int


Path = list[int | Vouching | Hearing]
"""A number is one of the model's actions."""


def steps_of(model: Model, path: Path | list[int]) -> list[Step]:
    """Return the steps that take the engine the same way."""
    links, ids = _Links(model), model.machine.scenario.ids
    steps: list[Step] = []
    for each in path:
        if isinstance(each, Vouching):
            steps.append(Step("beat", (ids[each.station],), "status"))
        elif isinstance(each, Hearing):
            steps.append(Step("report", (ids[each.station],), nth=each.nth))
        else:
            steps += links.follow(model.actions[each])
    return steps


class _Links:
    def __init__(self, model: Model) -> None:
        self._scenario, self._messages = model.machine.scenario, model.machine.messages
        self._flying: defaultdict[int, defaultdict[int, list[int]]]
        self._flying = defaultdict(lambda: defaultdict(list))
        """By receiver, and then by sender."""
        for outcome in model.opening:
            self._send(outcome.sends)

    def follow(self, action: Action) -> Iterator[Step]:
        if action.given >= 0:
            yield from self._on_a_link(action)
        else:
            if action.verb == "recover":  # what was sent to its earlier life, or since, is gone
                self._flying[action.station].clear()
            name = self._scenario.ids[action.station]
            yield Step(action.verb, (name,), BEATS.get(action.given, ""))
        self._send(action.sends)

    def _on_a_link(self, action: Action) -> Iterator[Step]:
        messages, message = self._messages, self._messages[action.given]
        link = self._flying[action.station][message.sender]
        ends = self._scenario.ids[message.sender], self._scenario.ids[action.station]
        if action.verb == "deliver" and self._scenario.settings.network.fifo:
            while link[0] != action.given:
                yield Step("deliver", ends, kind_of(messages[link.pop(0)]))
        place = link.index(action.given)
        nth = sum(type(messages[each]) is type(message) for each in link[: place + 1])
        yield Step(action.verb, ends, kind_of(message), nth)
        link[place : place + 1] = [action.given] * 2 if action.verb == "duplicate" else []

    def _send(self, sends: Sends) -> None:
        for receiver, sent in sends:
            for each in sent:
                self._flying[receiver][self._messages[each].sender].append(each)
