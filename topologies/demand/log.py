"""A request log, once read."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...game.arrays import Floats, Ints
from ...game.catalogue import Catalogue


@dataclass(frozen=True, eq=False)
class RequestLog:
    """One entry for each request, in the order of play.

    Files and users are numbered as they first appear.
    `catalogue` has the files' names and sizes, and their shares of all that was read.
    """

    catalogue: Catalogue
    files: Ints
    times: Floats | None = None
    """Seconds from the first request, if the log has times."""
    users: Ints | None = None
    places: Ints | None = None
    """Each request's entry of `covering`, if the log has positions."""
    covering: Sequence[tuple[int, ...]] = ()
    """The stations that cover each place, in rising order. It may be none."""
    head: int | None = None
    """How many of its file's lines or records were read, unless all were."""
    follows_count: bool = False
    """Whether another `request_count` could have more or less of the file read."""

    def __len__(self) -> int:
        return len(self.files)
