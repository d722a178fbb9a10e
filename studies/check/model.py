"""The fleet's states, and the steps between them.

A state holds a *node* for each station, and then the `Faults` that are left. A node is a station's
own state together with the messages on their way to it. These rules keep the states few:

- A *repeat* is what a station sends at a heartbeat, at a wake-up that leaves it as it was, or as
  such an answer to a repeat. These could fill a link without end, so a step that changes nothing
  adds no copy of what is still on its way: it waits, or if it is an answer, that is left out. If
  the search is `sparing`, a heartbeat also waits while any repeat is on its way. Both are stated.
- A message that would change nothing if it arrived now is forgotten. That is sound only if it would
  change nothing later either, which `review` checks after the search.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from ...broker.messages import Placement, Presence
from .bounds import Faults
from .judge import Holdings
from .machine import BEATS, WAKE, Machine, Outcome, Sends

State = tuple[Any, ...]
_BLOCKED = -1
_REPEAT = 1 << 40
"""Added to the number of a message in a node, if it is a repeat."""


class Action(NamedTuple):
    """A step at a station, with the input that it is about. `sends` includes any to itself."""

    verb: str
    station: int
    given: int
    sends: Sends = ()
    reports: tuple[int, ...] = ()
    moves: bool = False
    failed: bool = False


class _Option(NamedTuple):
    action: int
    node: int
    sends: Sends
    if_there: str
    """What becomes of a copy of what is already on its way: `add`, `wait` or `skip`."""
    unprompted: bool


class Model:
    """Actions go by their places in `actions`. `opening` is what is sent before the first step."""

    def __init__(
        self, machine: Machine, faults: Faults, kept: set[tuple[int, int]], sparing: bool
    ) -> None:
        """`kept` holds each station's state and message that must not be forgotten."""
        self.machine, self.kept, self.sparing = machine, kept, sparing
        self.actions: list[Action] = []
        self.nodes: list[tuple[int, tuple[int, ...]]] = []
        self._faults, self._fifo = faults, machine.scenario.settings.network.fifo
        self._neighbours = machine.scenario.game.regions.neighbours
        self._action_numbers: dict[Action, int] = {}
        self._node_numbers: dict[tuple[int, tuple[int, ...]], int] = {}
        self._with_repeats: set[int] = set()
        self._forgotten: defaultdict[int, set[int]] = defaultdict(set)
        """For each message, the states in which it was forgotten."""
        self._next: defaultdict[int, set[int]] = defaultdict(set)
        """For each state of a station, those that the search has seen to follow it."""
        self._options, self._mishaps = cache(self._find_options), cache(self._find_mishaps)
        self._arrive, self._spend = cache(self._with_messages), cache(Faults.after)
        self.opening: list[Outcome] = []
        self.first_reports: list[int] = []
        self.start = self._open()

    def steps(self, state: State) -> Iterator[tuple[int, State]]:
        """Yield each action that can be taken, and the state after it."""
        faults, options, arrive = state[-1], self._options, self._arrive
        nodes = state[:-1]
        busy = self.sparing and not self._with_repeats.isdisjoint(nodes)
        for station, node in enumerate(nodes):
            for action, after, sends, if_there, unprompted in options(node):
                if unprompted and busy:
                    continue
                new = list(state)
                new[station] = after
                for receiver, messages in sends:
                    new[receiver] = got = arrive(new[receiver], messages, if_there)
                    if got == _BLOCKED:
                        break
                else:
                    yield action, tuple(new)
            for verb, action, after in self._mishaps(node) if faults[0] or faults[1] else ():
                if faults.allow(verb):
                    left = self._spend(faults, verb)
                    yield action, (*state[:station], after, *state[station + 1 : -1], left)
            if self._faults.crashes:
                yield from self._crash_or_recovery(state, station)

    def locals_of(self, state: State) -> list[int]:
        """Return each station's own state."""
        return [self.nodes[node][0] for node in state[:-1]]

    def holdings(self, state: State) -> Holdings:
        """Return what the stations hold."""
        return tuple(self.machine.locals[each].files for each in self.locals_of(state))

    def review(self) -> bool:
        """Say whether every message was rightly forgotten. If not, a new search will keep it."""
        later = {message: _reach(states, self._next) for message, states in self._forgotten.items()}
        questions = sorted((state, message) for message in later for state in later[message])
        matters = defaultdict(set)
        for state, message in questions:
            if not self.machine.is_idle(state, message):
                matters[message].add(state)
        earlier = defaultdict(set)
        for state, following in self._next.items():
            for each in following:
                earlier[each].add(state)
        for message, states in matters.items():
            self.kept.update((state, message) for state in _reach(states, earlier))
        return not matters

    def _open(self) -> State:
        """Start every station, and let their first placements arrive."""
        machine, messages = self.machine, self.machine.messages
        boots = [machine.boot(station, 0) for station in range(len(self._neighbours))]
        states = [outcome.state for outcome in boots]
        placements = []
        for outcome in boots:
            self.first_reports += outcome.reports
            sends = [(to, each) for to, sent in outcome.sends for each in sent]
            placements += [pair for pair in sends if isinstance(messages[pair[1]], Placement)]
            rest = tuple((to, (each,)) for to, each in sends if (to, each) not in placements)
            self.opening.append(Outcome(outcome.state, rest))
        for receiver, message in placements:
            self.opening.append(outcome := machine.outcome(states[receiver], message))
            states[receiver] = outcome.state
        nodes = [self._node(state, ()) for state in states]
        for outcome in self.opening:
            for receiver, sent in outcome.sends:
                nodes[receiver] = self._with_messages(nodes[receiver], sent, "add")
        return (*nodes, self._faults)

    def _find_options(self, node: int) -> list[_Option]:
        state, inbox = self.nodes[node]
        machine, local = self.machine, self.machine.locals[state]
        if local.files is None:
            return []
        options = []
        for place, given in (*((-1, each) for each in (WAKE, *BEATS)), *self._deliverable(inbox)):
            outcome = machine.outcome(state, given)
            if given in BEATS and machine.is_idle(state, given):
                continue
            self._next[state].add(outcome.state)
            verb = "wake" if given == WAKE else "beat" if given in BEATS else "deliver"
            moves = machine.locals[outcome.state].files != local.files
            action = Action(verb, local.station, given, *outcome[1:3], moves, outcome.failed)
            rest = inbox if place < 0 else inbox[:place] + inbox[place + 1 :]
            after = self._node(outcome.state, rest)
            same = outcome.state == state and (place < 0 or inbox[place] >= _REPEAT)
            if_there = "add" if not same else "wait" if place < 0 else "skip"
            repeats = bool(outcome.sends) and (same or given in BEATS)
            sends = tuple(
                (to, tuple(m + _REPEAT * repeats for m in sent)) for to, sent in action.sends
            )
            options.append(
                _Option(self._number(action), after, sends, if_there, repeats and place < 0)
            )
        return options

    def _deliverable(self, inbox: tuple[int, ...]) -> Iterable[tuple[int, int]]:
        """Return the place and the number of each message that may arrive next."""
        first: dict[int, tuple[int, int]] = {}
        for place, entry in enumerate(inbox):
            first.setdefault(self._sender(entry) if self._fifo else entry, (place, entry % _REPEAT))
        return first.values()

    def _find_mishaps(self, node: int) -> list[tuple[str, int, int]]:
        """A message that is lost or copied may as well be so just before it would arrive."""
        state, inbox = self.nodes[node]
        station, mishaps = self.machine.locals[state].station, []
        for place, message in self._deliverable(inbox):
            if not isinstance(self.machine.messages[message], Presence):
                for verb, copies in (("lose", ()), ("duplicate", (inbox[place],) * 2)):
                    after = self._node(state, inbox[:place] + copies + inbox[place + 1 :])
                    mishaps.append((verb, self._number(Action(verb, station, message)), after))
        return mishaps

    def _crash_or_recovery(self, state: State, station: int) -> Iterator[tuple[int, State]]:
        machine, faults, states = self.machine, state[-1], self.locals_of(state)
        down = [machine.locals[each].files is None for each in states]
        if down[station]:
            recoveries = self._faults.crashes - faults.crashes - sum(down)
            verb, outcome = "recover", machine.boot(station, recoveries + 1)
            retained = (machine.locals[states[each]].retained for each in self._neighbours[station])
            sends = (*outcome.sends, (station, tuple(retained)))
        elif faults.crashes:
            verb, outcome = "crash", machine.crash(states[station])
            sends = outcome.sends
        else:
            return
        new = [*state[:-1], self._spend(faults, verb)]
        new[station] = self._node(outcome.state, ())
        for receiver, messages in sends:
            new[receiver] = self._arrive(new[receiver], messages, "add")
        yield self._number(Action(verb, station, WAKE, sends, outcome.reports)), tuple(new)

    def _with_messages(self, node: int, messages: tuple[int, ...], if_there: str) -> int:
        state, inbox = self.nodes[node]
        if self.machine.locals[state].files is None:
            return node
        there = () if if_there == "add" else {each % _REPEAT for each in inbox}
        new = tuple(each for each in messages if each % _REPEAT not in there)
        return (
            _BLOCKED if if_there == "wait" and new != messages else self._node(state, inbox + new)
        )

    def _node(self, state: int, inbox: tuple[int, ...]) -> int:
        alive = []
        for entry in inbox:
            message = entry % _REPEAT
            if (state, message) in self.kept or not self.machine.is_idle(state, message):
                alive.append(entry)
            else:
                self._forgotten[message].add(state)
        node = state, tuple(sorted(alive, key=self._sender if self._fifo else None))
        number = self._node_numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            if max(alive, default=0) >= _REPEAT:
                self._with_repeats.add(number)
        return number

    def _sender(self, entry: int) -> int:
        return self.machine.messages[entry % _REPEAT].sender

    def _number(self, action: Action) -> int:
        number = self._action_numbers.setdefault(action, len(self.actions))
        if number == len(self.actions):
            self.actions.append(action)
        return number


def _reach(start: Iterable[int], edges: dict[int, set[int]]) -> set[int]:
    found = set(start)
    waiting = list(found)
    for each in waiting:
        new = edges.get(each, set()) - found
        found |= new
        waiting += new
    return found
