"""Messages to and from JSON, and the checks that keep bad ones out of the state machines."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from operator import attrgetter
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import SchemaSerializer, core_schema

from ..game.catalogue import Files
from ..game.numbering import PLAIN
from ..topologies.scenario import Scenario
from .messages import (
    Announcement,
    AnyMessage,
    Changes,
    Control,
    GuardMessage,
    Placement,
    Presence,
    Requests,
    Status,
    Token,
    Totals,
)

FORMAT = 1
KINDS: dict[type, str] = {
    Placement: "placement",
    Changes: "changes",
    Status: "status",
    Presence: "presence",
}
ADDRESSED_KINDS: dict[type, str] = {Token: "lock", GuardMessage: "guard"}
_LARGEST_CONTROL = 1 << 20
_JSON = SchemaSerializer(core_schema.any_schema(), {"ser_json_bytes": "base64"})
_RARER = (
    "round",
    "stamp",
    "annealing",
    "note",
    "prefetched",
    "fetched",
    "after_request",
    "origin",
    "repeat",
)
_rarer_values = attrgetter(*_RARER)
_Kind = TypeVar("_Kind", Presence, Status)


class Rejected(Exception):
    """A message is malformed, oversized, of another scenario or of an unknown format."""


class _Envelope(BaseModel):
    format: int
    scenario: str = ""


class _ControlEnvelope(_Envelope):
    control: Control


_ADAPTERS: dict[type, TypeAdapter[Any]] = {}


def kinds_in(scenario: Scenario) -> dict[type, str]:
    """Return those `KINDS` that its stations send. A broker's ACL need allow no others."""
    return {k: word for k, word in KINDS.items() if k is not Changes or scenario.large_caches}


def _adapter(kind: type) -> TypeAdapter[Any]:
    """Made on first use, as each takes a while and most processes need only some."""
    return _ADAPTERS.get(kind) or _ADAPTERS.setdefault(kind, TypeAdapter(kind))


class Codec:
    """Encodes and decodes the messages of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._game = game = scenario.game
        self._neighbours = game.regions.neighbours
        self._fingerprint = scenario.fingerprint
        self._prefix = f'{{"format":{FORMAT},"scenario":"{scenario.fingerprint}",'.encode()
        self._files = scenario.files
        self._shuffled = self._files.numbering != PLAIN
        sizes = game.catalogue.sizes
        most_files = max(game.capacities) if sizes is None else len(game.catalogue)
        self._largest = (1 << 20) + 64 * max(most_files, len(game))

    def encode(self, message: AnyMessage) -> bytes:
        """Return a message's payload."""
        if isinstance(message, Announcement):
            body = _JSON.to_json(self._fields_of(message))
        else:
            if self._shuffled and isinstance(message, Token | Requests):
                _renumber(message := replace(message), self._files.numbering.place_of)
            body = _adapter(type(message)).serializer.to_json(message, exclude_defaults=True)
        return self._prefix + body[1:]

    def decode(self, kind: type[AnyMessage], sender: int, payload: bytes) -> AnyMessage:
        """Return the message that a payload holds, or raise Rejected."""
        if len(payload) > self._largest:
            raise Rejected("oversized")
        try:
            if not payload.startswith(self._prefix):
                envelope = _open_envelope(payload)
                if envelope.scenario != self._fingerprint:
                    raise Rejected("from another scenario, rule or guard")
            message: AnyMessage = _adapter(kind).validate_json(payload)
        except ValidationError:
            raise Rejected("malformed") from None
        message.sender, message.size = sender, len(payload)
        if isinstance(message, Announcement):
            message.step = None
        if isinstance(message, Token):
            carried = message.placement
            carried.sender, carried.step, carried.turn = sender, None, 0
            self._check(carried)
        elif isinstance(message, Placement):
            message.turn = 0
            self._check(message)
        elif isinstance(message, Changes):
            self._check_changes(message)
        elif isinstance(message, Status) and len(message.seen) != len(self._neighbours[sender]):
            raise Rejected("malformed")
        elif isinstance(message, Requests):
            if any(file >= len(self._files) for file, _, _ in message.requests):
                raise Rejected("for an unknown file")
        elif isinstance(message, Totals) and any(
            len(counts) != len(self._game)
            for counts in (message.heard, message.hits, message.served)
        ):
            raise Rejected("malformed")
        if self._shuffled:
            _renumber(message, self._files.numbering.number_of)
        return message

    def _fields_of(self, message: Announcement) -> dict[str, Any]:
        """Do as the adapter would, with no renumbered copy. Even a simulation weighs each move."""
        body: dict[str, Any] = {
            "boot": message.boot,
            "version": message.version,
            "sent": message.sent,
            "started": message.started,
        }
        if message.moves:
            body["moves"] = message.moves
        if message.moved_at:
            body["moved_at"] = message.moved_at
        if any(values := _rarer_values(message)):
            body.update(compress(zip(_RARER, values, strict=True), values))
        ranks = self._files.numbering.ranks
        if isinstance(message, Placement):
            body["files"] = ranks(message.files)
        elif isinstance(message, Changes):
            if message.took:
                body["took"] = ranks(message.took)
            if message.dropped:
                body["dropped"] = ranks(message.dropped)
            body["holds"] = message.holds
            if message.steps != 1:
                body["steps"] = message.steps
            if message.lacks:
                body["lacks"] = message.lacks
        return body

    def _check(self, placement: Placement) -> None:
        if placement.version < placement.boot or not self._are_known(placement.files):
            raise Rejected("malformed")
        self._check_room(placement.sender, self._game.catalogue.room(placement.files))

    def _check_changes(self, changes: Changes) -> None:
        took, dropped = changes.took, changes.dropped
        if (
            changes.version - changes.steps < changes.boot
            or not (self._are_known(took) and self._are_known(dropped))
            or not set(took).isdisjoint(dropped)
            or len(took) > changes.holds
        ):
            raise Rejected("malformed")
        catalogue = self._game.catalogue
        room = changes.holds if catalogue.sizes is None else catalogue.room(took)
        self._check_room(changes.sender, room)

    def _are_known(self, files: Files) -> bool:
        return not files or 0 <= files[0] <= files[-1] < len(self._files)

    def _check_room(self, station: int, room: float) -> None:
        if room > self._game.capacities[station] * (1 + 1e-9):
            raise Rejected("over capacity")


def _renumber(message: AnyMessage, new_number: Callable[[int], int]) -> None:
    """Give a message's files other numbers. On the wire they go by their places."""
    if isinstance(message, Changes):
        message.took = tuple(sorted(map(new_number, message.took)))
        message.dropped = tuple(sorted(map(new_number, message.dropped)))
    elif isinstance(message, Placement):
        message.files = tuple(sorted(map(new_number, message.files)))
    elif isinstance(message, Token):
        message.placement = replace(message.placement)
        _renumber(message.placement, new_number)
    elif isinstance(message, Requests):
        heard = ((new_number(file), outcome, serves) for file, outcome, serves in message.requests)
        message.requests = tuple(heard)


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


def decode_any(kind: type[_Kind], payload: bytes) -> _Kind | None:
    """Return the message in a payload of any scenario, or None if it holds none."""
    try:
        message: _Kind = _adapter(kind).validate_json(payload)
    except ValidationError:
        return None
    return message


def fingerprint_of(payload: bytes) -> str:
    """Return the fingerprint of the scenario that a payload is of, or "" if it names none."""
    try:
        return _Envelope.model_validate_json(payload).scenario
    except ValidationError:
        return ""


def _open_envelope(payload: bytes) -> _Envelope:
    envelope = _Envelope.model_validate_json(payload)
    if envelope.format != FORMAT:
        raise Rejected("of an unknown format")
    return envelope
