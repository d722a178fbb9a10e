"""Whether anyone who listens to a station on MQTT needs whole placements.

Released agents and outside programs don't know `Changes`. So each listener counts as one of those
until it shows otherwise: a neighbour by sending changes itself, and the users by saying that they
hear this station's. A broker that blocks the topic then costs bytes, and leaves no view wrong.
"""

from ..broker.messages import Announcement, Changes, Requests


class Audience:
    """Give it every message as it comes from the broker, before any link fault."""

    def __init__(self) -> None:
        self._users_follow = False
        self._following: dict[int, int] = {}
        """The boot at which each neighbour has sent changes."""
        self._doubtful: set[int] = set()

    @property
    def needs_whole(self) -> bool:
        """Whether any listener may not follow changes."""
        return bool(self._doubtful) or not self._users_follow

    def hear(self, message: Announcement | Requests) -> None:
        """Note what a message shows of its sender."""
        if isinstance(message, Requests):
            self._users_follow = message.follows_changes
        elif isinstance(message, Changes):
            self._following[message.sender] = message.boot
            self._doubtful.discard(message.sender)
        elif self._following.get(message.sender) != message.boot:
            self._doubtful.add(message.sender)

    def lose(self, neighbour: int) -> None:
        """Note that a neighbour has gone."""
        self._doubtful.discard(neighbour)
