"""Giving the latest injection back to a broker that has lost it, as in a restart.

Processes that start later, and the next `inject`, know only what the broker has retained. So a
station that holds a newer injection than the broker does publishes a copy. The copy has
`first_sent` beside `control`, where earlier releases overlook it, so it passes for no new one.
"""

import asyncio
import math
from collections.abc import Callable

from pydantic import BaseModel, Field, ValidationError

from .clocks import is_far_off, steady_time
from .codec import Rejected, decode_control, encode_control
from .connection import BrokerOptions
from .messages import Control

# Each doubling of a station's number adds this to its pause, so the first copy spares most of the
# others. A small fleet has answered within the half second for which `inject` listens.
_PAUSE_STEP = 0.1
# A busy process is slow to hear its own copy, so its other stations allow this long for that.
_ECHO_SECONDS = 2.0


class _Mark(BaseModel):
    first_sent: float | None = Field(None, ge=0, lt=1e11)


def encode_copy(control: Control, now: float) -> bytes:
    """Return the payload that restores an injection."""
    mark = f',"first_sent":{control.sent!r}}}'.encode()
    if control.partition and is_far_off(control.sent, now):
        # Earlier releases would blame its age on the sender's clock, and shift the partitions.
        control = control.model_copy(update={"sent": now})
    return encode_control(control)[:-1] + mark


def read_control(payload: bytes) -> tuple[Control, bool]:
    """Return an injection as it was first sent, and whether this is a copy, or raise Rejected."""
    control = decode_control(payload)
    try:
        first_sent = _Mark.model_validate_json(payload).first_sent
    except ValidationError:
        raise Rejected("malformed") from None
    if first_sent is None:
        return control, False
    return control.model_copy(update={"sent": first_sent}), True


class Restorer:
    """Compares the broker's injection with the one `in_force` at a station, and mends a loss."""

    def __init__(
        self,
        options: BrokerOptions,
        station: int,
        in_force: Callable[[], Control | None],
        publish: Callable[[bytes], None],
    ) -> None:
        self._process, self._in_force, self._publish = options.experience, in_force, publish
        self._pause = _PAUSE_STEP * math.log2(1 + station)
        self._on_broker = -math.inf
        """When the broker's injection was sent."""
        self._unanswered: float | None = None
        """The same for a copy of ours that hasn't come back."""
        self._caught_up = False
        self._timer: asyncio.TimerHandle | None = None

    def see(self, payload: bytes) -> None:
        """Take a message on `control`."""
        try:
            self._on_broker = read_control(payload)[0].sent
        except Rejected:  # cleared on purpose, or from a later release: not ours to overwrite
            self._on_broker = math.inf
        if self._unanswered is not None and self._on_broker >= self._unanswered:
            self._unanswered = None
        self._check_soon()

    def caught_up(self) -> None:
        """Note that this connection has had every retained message."""
        self._caught_up = True
        self._check_soon()

    def disconnected(self) -> None:
        """Forget what the broker held."""
        self._on_broker, self._caught_up = -math.inf, False
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _check_soon(self) -> None:
        if self._caught_up and self._timer is None and self._in_force() is not None:
            self._timer = asyncio.get_running_loop().call_later(self._pause, self._check)

    def _check(self) -> None:
        self._timer, control = None, self._in_force()
        # There is no second try, as some brokers hang up on a message that their ACL forbids.
        if control is None or self._on_broker >= control.sent or control.sent == self._unanswered:
            return
        now = steady_time()
        if (wait := self._process.restored_at + _ECHO_SECONDS - now) > 0:
            self._timer = asyncio.get_running_loop().call_later(wait, self._check)
        else:
            self._process.restored_at, self._unanswered = now, control.sent
            self._publish(encode_copy(control, now))
