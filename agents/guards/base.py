"""What a guard is."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from random import Random
from typing import Any, ClassVar

from ...broker.messages import MOST_GUARD_BYTES, GuardMessage, Message, Placement, Token
from ..view import View


class Guard:
    """Lets every move through.

    A guard may `send` messages of its own. One that `listens` is shown all news.
    While one is `waiting`, the station asks it again on any news, and not only at wake-ups.
    `stamp` goes out with the station's placement. `parameters` is as for a rule.

    If it `expects_delay`, `meanfield` anneals with more care. One that `uses_tokens` is sent its
    neighbours' tokens, and its station spaces out the repeats.
    """

    listens = expects_delay = uses_tokens = False
    waiting = False
    stamp = 0
    parameters: ClassVar[Mapping[str, Any]] = {}

    def __init__(self, view: View, outbox: list[Message], wake: float, random: Random) -> None:
        self.view = view
        self.outbox = outbox
        self.wake = wake
        self.random = random

    @cached_property
    def station(self) -> str:
        """Its station's id."""
        return self.view.names[0]

    @cached_property
    def neighbours(self) -> tuple[str, ...]:
        """The neighbours' ids, in the order of `view.heard`."""
        return self.view.names[1:]

    def send(self, neighbour: str, data: bytes) -> None:
        """Send a few bytes to a neighbour's guard. The link may delay, lose or copy them."""
        if not isinstance(data, bytes):
            raise TypeError(f"`send` takes bytes, and not {data!r:.80}")
        if len(data) > MOST_GUARD_BYTES:
            raise ValueError(f"`send` takes up to {MOST_GUARD_BYTES:,} bytes, not {len(data):,}")
        if not overrides(type(self), "on_message"):
            raise TypeError("a guard that sends must define `on_message`, or nobody would hear it")
        names, here = self.view.names, self.view.neighbourhood
        if neighbour not in names[1:]:
            raise ValueError(f"`send` takes one of `self.neighbours`, and not {neighbour!r:.80}")
        receiver = here.neighbours[names.index(neighbour) - 1]
        self.outbox.append(GuardMessage(data=data, sender=here.station, receiver=receiver))

    def on_message(self, neighbour: str, data: bytes, now: float) -> None:
        """Take what a neighbour's guard has sent."""

    def on_wake(self, now: float) -> None:
        """Note a wake-up, before `permits` is asked, even if there is nothing to gain."""

    def permits(self, gain: float, now: float) -> bool:
        """Say whether the station may make a move of this gain now."""
        return True

    def finish(self, now: float) -> None:
        """Note that the station has moved, or no longer wants to."""

    def hear(self, old: Placement | None, new: Placement, now: float) -> None:
        """Note a neighbour's newest placement."""

    def receive(self, slot: int, token: Token, now: float) -> None:
        """Take a token message from a neighbour."""

    def awaited(self) -> Sequence[int]:
        """Return the slots of the neighbours that it is `waiting` for, for the log."""
        return ()

    def repeat(self, now: float) -> None:
        """Send again whatever may have been lost."""


def overrides(guard: type[Guard], hook: str) -> bool:
    """Say whether a guard has a method of its own. A fleet pays only for those that it has."""
    return getattr(guard, hook) is not getattr(Guard, hook)
