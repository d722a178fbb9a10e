"""When to give up on a run. That follows what the fleet does, and never what its code is called."""

from ..topologies.scenario import Scenario

_MOST_DOUBLINGS = 5


class TimeLimit:
    """`seconds` is on the run's clock. Unless the user gave it, it doubles for a fleet that gains.

    Play that takes turns, or hesitates, can need many times longer than the first limit. To give
    every run that long would spend nearly all of a study on fleets that oscillate for ever.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.seconds = scenario.time_limit
        self.gained = False
        """Whether some move has raised the hit probability since the limit was last set."""
        self._doublings_left = 0 if scenario.settings.run.time_limit else _MOST_DOUBLINGS

    def extend(self) -> bool:
        """Double the limit if the fleet has earned that, and say whether it had."""
        if not (self.gained and self._doublings_left):
            return False
        self.seconds, self.gained = 2 * self.seconds, False
        self._doublings_left -= 1
        return True
