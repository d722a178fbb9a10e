"""Whether anyone who listens to a station on MQTT needs whole placements.

Released agents and outside programs don't know `Changes`. So each listener counts as one of those
until it shows otherwise: a neighbour by sending changes itself, and the users by saying that they
hear this station's. A broker that blocks the topic then costs bytes, and leaves no view wrong.
"""

from ..broker.messages import Announcement, AnyMessage, Changes, Presence, Requests
from .serving_station import ServingStation


class Audience:
    """Follows one connection of a station, and may add a whole placement to its outbox."""

    def __init__(self, station: ServingStation, now: float) -> None:
        self._station = station
        self._users_follow = False
        self._following: dict[int, int] = {}
        """The boot at which each neighbour has sent changes."""
        self._doubtful: set[int] = set()
        self._suit(now)

    def hear(self, message: AnyMessage, now: float) -> None:
        """Take a message as it comes from the broker, before any link fault."""
        sender = message.sender
        if isinstance(message, Requests):
            self._users_follow = message.follows_changes
        elif isinstance(message, Changes):
            self._following[sender] = message.boot
            self._doubtful.discard(sender)
        elif isinstance(message, Announcement) and self._following.get(sender) != message.boot:
            self._doubtful.add(sender)
        elif isinstance(message, Presence) and not message.online:
            self._doubtful.discard(sender)
        self._suit(now)

    def lose(self, neighbour: int, now: float) -> None:
        """Note that a neighbour has fallen silent."""
        self._doubtful.discard(neighbour)
        self._suit(now)

    def _suit(self, now: float) -> None:
        wanted = bool(self._doubtful) or not self._users_follow
        self._station.outbox += self._station.announcer.insist_on_whole(wanted, now)
