"""Messages to and from JSON, and the checks that keep bad ones out of the state machines."""

from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from ..topologies.scenario import Scenario
from .messages import Control, Message, Placement, Presence, Status, Token

FORMAT = 1
KINDS: dict[type, str] = {Placement: "placement", Status: "status", Presence: "presence"}
_LARGEST_CONTROL = 1 << 20


class Rejected(Exception):
    """A message is malformed, oversized, of another scenario or of an unknown format."""


class _Envelope(BaseModel):
    format: int
    scenario: str = ""


class _ControlEnvelope(_Envelope):
    control: Control


_ADAPTERS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in (*KINDS, Token)}


class Codec:
    """Encodes and decodes the messages of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._game = game = scenario.game
        self._neighbours = game.regions.neighbours
        self._fingerprint = scenario.fingerprint
        self._prefix = f'{{"format":{FORMAT},"scenario":"{scenario.fingerprint}",'.encode()
        sizes = game.catalogue.sizes
        most_files = max(game.capacities) if sizes is None else len(game.catalogue)
        self._largest = (1 << 20) + 64 * most_files

    def encode(self, message: Message) -> bytes:
        """Return a message's payload."""
        body = _ADAPTERS[type(message)].serializer.to_json(message, exclude_defaults=True)
        return self._prefix + body[1:]

    def decode(self, kind: type[Message], sender: int, payload: bytes) -> Message:
        """Return the message that a payload holds, or raise Rejected."""
        if len(payload) > self._largest:
            raise Rejected("oversized")
        try:
            if not payload.startswith(self._prefix):
                envelope = _open_envelope(payload)
                if envelope.scenario != self._fingerprint:
                    raise Rejected("from another scenario, rule or guard")
            message: Message = _ADAPTERS[kind].validate_json(payload)
        except ValidationError:
            raise Rejected("malformed") from None
        message.sender, message.size = sender, len(payload)
        if isinstance(message, Token):
            message.placement.sender = sender
            self._check(message.placement)
        elif isinstance(message, Placement):
            self._check(message)
        elif isinstance(message, Status) and len(message.seen) != len(self._neighbours[sender]):
            raise Rejected("malformed")
        return message

    def _check(self, placement: Placement) -> None:
        files, catalogue = placement.files, self._game.catalogue
        if placement.version < placement.boot or (
            files and not 0 <= files[0] <= files[-1] < len(catalogue)
        ):
            raise Rejected("malformed")
        if catalogue.room(files) > self._game.capacities[placement.sender] * (1 + 1e-9):
            raise Rejected("over capacity")


def encode_control(control: Control) -> bytes:
    """Return a control payload. It has no fingerprint, since `inject` needs no scenario."""
    return (
        _ControlEnvelope(format=FORMAT, control=control).model_dump_json(exclude_none=True).encode()
    )


def decode_control(payload: bytes) -> Control:
    """Return the faults that a payload injects, or raise Rejected."""
    if len(payload) > _LARGEST_CONTROL:
        raise Rejected("oversized")
    try:
        _open_envelope(payload)
        return _ControlEnvelope.model_validate_json(payload).control
    except ValidationError:
        raise Rejected("malformed") from None


def decode_presence(payload: bytes) -> Presence | None:
    """Return the presence in a payload of any scenario, or None if it holds none."""
    try:
        presence: Presence = _ADAPTERS[Presence].validate_json(payload)
    except ValidationError:
        return None
    return presence


def _open_envelope(payload: bytes) -> _Envelope:
    envelope = _Envelope.model_validate_json(payload)
    if envelope.format != FORMAT:
        raise Rejected("of an unknown format")
    return envelope
