"""What a search may do, and how much of it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...runtime.arguments import count


class Faults(NamedTuple):
    """How many of each a schedule may hold, or still may."""

    losses: int = 0
    duplicates: int = 0
    crashes: int = 0

    @classmethod
    def given(cls, values: Mapping[str, object]) -> "Faults":
        """Check the user's three numbers, which come under the names that the user knows."""
        return cls(*(count(name, value, least=0) for name, value in values.items()))

    def allow(self, verb: str) -> bool:
        """Say whether a step with this verb may still be taken."""
        return verb not in _SPENT_BY or self[_SPENT_BY.index(verb)] > 0

    def after(self, verb: str) -> "Faults":
        """Return what is left after a step with this verb."""
        return Faults(*(left - (verb == each) for left, each in zip(self, _SPENT_BY, strict=True)))


Progress = Callable[[str, int, int], None]
"""Is told what is being counted, how many are done, and how many there may be."""
_SPENT_BY = ("lose", "duplicate", "crash")
_BETWEEN_REPORTS = 2000
_AFTER_A_VIOLATION = 50_000


class Spent(Exception):
    """The budget has run out."""


class Budget:
    """Counts work in states, and never in seconds, so that a check always gives the same result."""

    def __init__(self, limit: int, thorough: bool, progress: Progress) -> None:
        """Unless it is `thorough`, little is spent once a violation is known."""
        self.limit, self._thorough = limit, thorough
        self.used = self._reported = 0
        self._progress = progress

    def spend(self, amount: int) -> None:
        """Note work that has been done, and raise Spent if it was too much."""
        self.used += amount
        if self.used - self._reported >= _BETWEEN_REPORTS:
            self._reported = self.used
            self._progress("states", min(self.used, self.limit), self.limit)
        if self.used > self.limit:
            raise Spent

    def wind_up(self) -> None:
        """Note that a violation has been found."""
        if not self._thorough:
            self.limit = min(self.limit, self.used + _AFTER_A_VIOLATION)
