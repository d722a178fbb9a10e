"""messages.jsonl, a run's trace: written up to a limit, and read as far as it is whole."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..result import Label
from .files import append

FORMAT = 1
NAME = "messages.jsonl"
MOST_LINES = 5_000_000
DAMAGED = (ValueError, LookupError, TypeError, OverflowError, RecursionError)
_EVENTS = ("sent", "arrived", "lost")
_LINES_BETWEEN_FLUSHES = 10_000


class MessageFile:
    """Its first line gives the format. Past `MOST_LINES`, a last line says that it was cut."""

    def __init__(self, folder: Path) -> None:
        self._path, self._count = folder / NAME, 0
        self._unwritten = [json.dumps({"event": "trace", "format": FORMAT}) + "\n"]

    def add(self, entry: dict[str, Any]) -> None:
        """Append an entry."""
        self._count += 1
        if self._count == MOST_LINES:
            entry = {"t": entry["t"], "event": "cut"}
        if self._count <= MOST_LINES:
            self._unwritten.append(json.dumps(entry, separators=(",", ":")) + "\n")
            if len(self._unwritten) >= _LINES_BETWEEN_FLUSHES:
                self.flush()

    def flush(self) -> None:
        """Put the entries so far on disk."""
        lines, self._unwritten = self._unwritten, []
        append(self._path, "".join(lines))


class Entry(NamedTuple):
    """One line. `kind` is placement, token (handed over), ask (for a token), message or death.

    `number` counts a placement's moves as it is sent, and is its version as it arrives or is lost.
    For a token it counts the passes, and for a guard's message it is a checksum. A sending has the
    `receiver` -1. Changes count as a placement whose `files` are those taken, and that has a list
    of those `dropped`.
    """

    t: float
    event: str
    kind: str
    sender: int
    receiver: int
    sent: float
    number: int
    repeat: bool
    why: str
    files: list[Label] | None
    dropped: list[Label] | None = None


class StoredTrace:
    """After a reading to the end, `flaw` says why the trace stops early, if it does."""

    def __init__(self, folder: Path, index: Mapping[str, int]) -> None:
        self.path, self._index = folder / NAME, index
        self.flaw: str | None = None

    def __iter__(self) -> Iterator[Entry]:
        with self.path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                try:
                    fields = json.loads(line)
                    event = fields["event"]
                    if event == "trace" and fields["format"] > FORMAT:
                        self.flaw = f"{NAME} has a newer format: upgrade cachefleet to read it."
                        return
                    if event == "cut":
                        self.flaw = f"The trace was cut at its limit of {MOST_LINES:,} lines."
                        return
                    if event in _EVENTS:
                        yield read_entry(fields, self._index)
                except DAMAGED:
                    if line.strip():
                        self.flaw = f"{NAME} is torn or damaged at line {number:,}, and ends there."
                        return


def read_entry(fields: Mapping[str, Any], index: Mapping[str, int]) -> Entry:
    """Return a sending, an arrival or a loss, or raise one of `DAMAGED`."""
    t, event, kind = float(fields["t"]), fields["event"], str(fields["kind"])
    sent, files, number = float(fields.get("sent", t)), None, 0
    dropped = None
    if kind == "changes":
        kind = "placement"
        if event == "sent":
            fields, dropped = {**fields, "files": fields["took"]}, fields["dropped"]
    if kind == "token":
        kind, number = "ask" if fields["asks"] else kind, fields["passes"]
    elif kind == "placement" and event == "sent":
        files, number = fields["files"], fields["moves"]
        if not set(map(type, (*files, *(dropped or ())))) <= {int, str}:
            raise TypeError
    elif kind == "placement":
        number = fields["version"]
    elif kind == "message":
        number = zlib.crc32(str(fields["data"]).encode(errors="replace"))
    if event not in _EVENTS or not math.isfinite(t + sent):
        raise ValueError
    sender = index[fields["from"]]
    receiver = -1 if event == "sent" else index[fields["to"]]
    repeat, why = bool(fields.get("repeat")), str(fields.get("why", ""))
    return Entry(t, event, kind, sender, receiver, sent, int(number), repeat, why, files, dropped)
