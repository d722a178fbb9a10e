"""What placements are really worth, by the geometry and not by any station's view."""

from functools import cache

from ...game.catalogue import Files
from ...game.game import Game
from ...game.response import rounding_error

Holdings = tuple[Files | None, ...]
"""What each station holds, or None if it is down."""


class Judge:
    """It remembers its answers."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self.gainers, self._hit = cache(self._gainers), cache(self._hit_probability)

    def is_harm(self, station: int, before: Holdings, after: Holdings) -> bool:
        """Say whether a station's move lowers the hit probability by more than rounding error."""
        error = rounding_error(self._game.neighbourhood(station), self._game.catalogue)
        return self._hit(before) - self._hit(after) > error

    def _gainers(self, holdings: Holdings) -> list[int]:
        """Return the live stations that have a better move."""
        files = files_of(holdings)
        live = (station for station, held in enumerate(holdings) if held is not None)
        return [station for station in live if self._game.examine(station, files)[0]]

    def _hit_probability(self, holdings: Holdings) -> float:
        return self._game.hit_probability(files_of(holdings))


def files_of(holdings: Holdings) -> list[Files]:
    """Return the placements, in which a station that is down holds nothing."""
    return [held or () for held in holdings]
