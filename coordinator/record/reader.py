"""Reading a run record, whether its run ended, was killed, or is still going."""

import codecs
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from ...game.errors import InputError
from ...topologies.network import build_network
from ...topologies.scenario import Scenario
from ...topologies.settings.file import read_settings, validate
from ...topologies.tables.text import read_text
from ..events import Event, read_event
from ..result import Result
from .messages import NAME
from .writer import FORMAT


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)


class _End(_Stored):
    events: int
    elapsed: float


class Header(_Stored):
    """What `run.json` holds. `ended` is there once the run has ended in good order."""

    version: str
    command: str
    started: str = ""
    name: str
    settings: dict[str, Any]
    ended: _End | None = None
    known_logs: bool = False
    """Releases up to 0.2.0 read a W3C, Squid or JSON log as a plain table."""


class _StoredResult(Result):
    model_config = ConfigDict(allow_inf_nan=False)


class StoredRun:
    """A record as it stood when it was opened.

    `outcome` is None unless `result.json` is the final one for these very events. `torn` says that
    events are known to be lost from the end.
    """

    def __init__(self, path: Path) -> None:
        self.folder = _find_folder(path)
        self.header = _read_header(self.folder / "run.json")
        self.scenario = self._load_scenario()
        self.events_path = self.folder / "events.jsonl"
        self.traced = (self.folder / NAME).is_file()
        self.count, self.torn = 0, False
        lines = ["", ""]
        for _, line in self._lines():
            self.count += 1
            lines = [lines[1], line]
        if self.count and read_event(lines[1]) is None:
            self.count, self.torn = self.count - 1, True
            lines.pop()
        self.last_time = last.t if (last := read_event(lines[-1])) else 0.0
        ended = self.header.ended
        self.torn |= ended is not None and self.count < ended.events
        self.outcome = self._read_outcome()

    def events(self) -> Iterator[tuple[int, Event]]:
        """Yield each whole event with its line number."""
        for _, (number, line) in zip(range(self.count), self._lines(), strict=False):
            event = read_event(line)
            if event is None:
                raise InputError(
                    f"{self.events_path}, line {number}: this is not a whole event. Restore the "
                    "file, or delete everything from that line on to see the run up to there."
                )
            yield number, event

    def _lines(self) -> Iterator[tuple[int, str]]:
        if not self.events_path.exists():  # killed in its first moment
            return
        with self.events_path.open("rb") as start:
            wide = start.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with self.events_path.open(
            encoding="utf-16" if wide else "utf-8-sig", errors="replace"
        ) as file:
            yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())

    def _read_outcome(self) -> Result | None:
        ended = self.header.ended
        if ended is None or ended.events != self.count:
            return None
        try:
            outcome = _StoredResult.model_validate_json(read_text(self.folder / "result.json"))
        except (InputError, ValidationError):
            return None
        return outcome if outcome.elapsed == ended.elapsed else None

    def _load_scenario(self) -> Scenario:
        path = self.folder / "scenario" / "scenario.toml"
        if not path.is_file():
            raise InputError(f"{path} is missing. Copy the whole run folder, with its scenario.")
        # The header says how the run was played, but only the copy knows where its files are now.
        copy = read_settings(path, {} if self.header.known_logs else {"plain_logs": True})
        settings = validate(self.header.settings, {}, str(self.folder / "run.json"))
        demand = settings.demand.model_copy(update={"requests": copy.demand.requests})
        inputs = {"stations": copy.stations, "catalogue": copy.catalogue, "demand": demand}
        inputs["agents"] = settings.agents.model_copy(update={"start": copy.agents.start})
        network = build_network(copy.stations, copy.catalogue, demand)
        return Scenario(self.header.name, settings.model_copy(update=inputs), network)


def _find_folder(path: Path) -> Path:
    folder = path.parent if path.is_file() else path
    if (folder / "run.json").is_file():
        return folder
    if not path.exists():
        raise InputError(f"{path}: no such folder. Give the one that --out named for the run.")
    inside = sorted(folder.glob("*/run.json"))
    hint = f"Did you mean {inside[0].parent}?" if inside else "Make one with `run --out DIR`."
    raise InputError(f"{path} is not a run record, as there is no run.json. {hint}")


def _read_header(path: Path) -> Header:
    text = read_text(path)
    try:
        fields = json.loads(text)
        if fields["format"] <= FORMAT:
            return Header.model_validate(fields)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or not cachefleet's. Copy the run again.") from None
    raise InputError(
        f"{path} has format {fields['format']!r}, and this release reads format {FORMAT}. "
        "Upgrade cachefleet to open it."
    )
