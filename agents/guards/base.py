"""What a guard is."""

from collections.abc import Mapping, Sequence
from random import Random
from typing import Any, ClassVar

from ...broker.messages import Message, Placement, Token
from ..view import View


class Guard:
    """Lets every move through.

    A guard may add messages to the station's `outbox`. One that `listens` is shown all news.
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
