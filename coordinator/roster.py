"""Which stations are live, offline or missing, whatever kind of run they play."""

from ..broker.messages import Announcement, Placement, Presence


class Roster:
    """A station is live from its placement on a new connection until that connection ends.

    It is then offline until there is a sign of its return. Any other station is missing.
    """

    def __init__(self, count: int) -> None:
        self.boots = [0] * count
        """The boot of each station's live connection, or 0."""
        self.latest: list[Announcement | None] = [None] * count
        """Each station's newest message of its files, which stays when it goes offline."""
        self.offline: set[int] = set()
        self._connecting: set[int] = set()
        self._retired: dict[int, int] = {}
        """The last boot of each cache that was told to start again. Its end is no failure."""

    @property
    def live(self) -> int:
        """How many stations are live."""
        return len(self.boots) - self.boots.count(0)

    def absent(self) -> list[int]:
        """Return the stations that are offline or missing."""
        return [station for station, boot in enumerate(self.boots) if not boot]

    def is_known(self, station: int) -> bool:
        """Say whether a station has been heard in this run, and isn't just awaited."""
        return bool(self.boots[station]) or station in self.offline or station in self._connecting

    def is_failure(self, notice: Presence) -> bool:
        """Say whether the end of a connection means that its station has gone."""
        station = notice.sender
        return notice.boot >= self.boots[station] and notice.boot != self._retired.get(station)

    def expect(self, station: int, boot: int) -> None:
        """Note that a station has made a new connection, or with a `boot` of 0 that it will."""
        self.offline.discard(station)
        if boot:
            self._connecting.add(station)
        else:
            self._connecting.discard(station)

    def join(self, placement: Placement) -> None:
        """Note the first placement of a new connection."""
        station = placement.sender
        self.boots[station], self.latest[station] = placement.boot, placement
        self._connecting.discard(station)

    def retire(self, station: int) -> None:
        """Note that a live station will end its connection, to start again."""
        self._retired[station] = self.boots[station]

    def bury(self, station: int) -> bool:
        """Note that a station is offline, and say whether that is news."""
        news = station not in self.offline
        self.boots[station] = 0
        self.offline.add(station)
        return news
