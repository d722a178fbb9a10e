"""Where log entries go: the console, and one file for each station."""

import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import structlog
from structlog.typing import EventDict, FilteringBoundLogger

from ..broker.clocks import steady_time
from ..coordinator.record.files import append, write_text
from ..coordinator.record.parts import claim_logs, log_files
from ..topologies.scenario import Scenario
from .log_lines import render

LEVELS = {"debug": 10, "info": 20, "warning": 30}
_LINES_BETWEEN_FLUSHES = 50_000
_LINES_AT_ONCE, _LINES_A_SECOND, _SECONDS_BETWEEN_NOTES = 100, 3, 5
_LARGEST_LOG = 2_000_000
"""Bytes in the log of a fleet with requests, which may run for ever."""


@dataclass(frozen=True)
class LogOptions:
    """`stream` is `stdout`, `stderr`, or None for a silent console."""

    stream: str | None = None
    level: str = "info"
    format: str = "console"
    follow: Sequence[str] = ()
    show_stations: bool = True


class Logs:
    """Hands out structlog loggers, leaving structlog's global configuration alone."""

    def __init__(self, scenario: Scenario, options: LogOptions, folder: Path | None = None) -> None:
        self.origin = steady_time()
        self.options = options
        self._ids = scenario.ids
        self._folder = folder
        self._endless = scenario.has_requests
        self._width = min(24, max(len("coordinator"), *map(len, scenario.ids)))
        self._unwritten: dict[str | None, list[str]] = {}
        self._lines = self._left_out = 0
        self._limited = (options.format, options.level) == (
            "console",
            "info",
        ) and not options.follow
        self._room = float(_LINES_AT_ONCE)
        self._last_line, self._noted_at = 0.0, -math.inf
        self._colour = bool(
            self._console and self._console.isatty() and not os.environ.get("NO_COLOR")
        )
        if folder is not None:
            self._files = log_files(scenario.ids)
            claim_logs(folder, self._files.values())
        # Files keep every move even when the console shows only warnings.
        level = min(LEVELS[options.level], LEVELS["warning" if folder is None else "info"])
        self.coordinator: FilteringBoundLogger = structlog.wrap_logger(
            structlog.ReturnLogger(),
            processors=[self._write],
            wrapper_class=structlog.make_filtering_bound_logger(level),
            context_class=dict,
        ).bind()

    def move_origin(self, origin: float) -> None:
        """Count times from when the run began, as it is now known."""
        self.origin = origin

    def of(self, station: int) -> FilteringBoundLogger:
        """Return a station's logger."""
        return self.coordinator.bind(station=self._ids[station])

    def wants(self, station: int) -> bool:
        """Say whether anyone will read what this station logs."""
        return self._folder is not None or self._shows(self._ids[station], "info")

    def leaves_room_for_a_bar(self) -> bool:
        """Say whether progress is wanted, and no line can reach the terminal behind its back."""
        console, options = self._console, self.options
        if console is None or options.level == "warning" or options.format != "console":
            return False
        return console.isatty() or console.seekable()  # a pipe may lead to `tee`

    def flush(self) -> None:
        """Write out the files. They stay closed in between, as there may be very many."""
        for station, lines in self._unwritten.items():
            assert self._folder is not None
            path = self._folder / self._files[station]
            append(path, "".join(lines))
            if self._endless and path.stat().st_size > _LARGEST_LOG:
                # The newer half stays, from the start of a line.
                tail = path.read_bytes()[-_LARGEST_LOG // 2 :].partition(b"\n")[2]
                write_text(path, tail.decode(errors="replace"))
        self._unwritten.clear()
        self._lines = 0

    @property
    def _console(self) -> TextIO | None:
        # Looked up each time, because a live status display swaps the stream for its own.
        return getattr(sys, self.options.stream) if self.options.stream else None

    def _shows(self, station: str | None, level: str) -> bool:
        options = self.options
        if options.stream is None or LEVELS[level] < LEVELS[options.level]:
            return False
        if options.follow:
            return station in options.follow or (station is None and level == "warning")
        return station is None or options.show_stations

    def _write(self, _: object, level: str, entry: EventDict) -> EventDict:
        entry = {"t": max(0.0, steady_time() - self.origin), "level": level, **entry}
        station = entry.get("station")
        if self._shows(station, level) and self._has_room_for(entry):
            try:
                if note := self._left_out_note(entry["t"]):
                    print(self._line(note, self._colour), file=self._console)
                print(self._line(entry, self._colour), file=self._console, flush=True)
            except BrokenPipeError:  # a reader such as `head` has left; the run goes on
                assert self._console is not None
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._console.fileno())
        if self._folder is not None:
            self._unwritten.setdefault(station, []).append(self._line(entry, False) + "\n")
            self._lines += 1
            if self._lines >= _LINES_BETWEEN_FLUSHES:
                self.flush()
        raise structlog.DropEvent

    def _has_room_for(self, entry: EventDict) -> bool:
        """Keep the stations' lines on the console to a rate that a person can read."""
        if not self._limited or "station" not in entry or entry["level"] != "info":
            return True
        self._room = min(
            _LINES_AT_ONCE, self._room + _LINES_A_SECOND * max(0, entry["t"] - self._last_line)
        )
        self._last_line = entry["t"]
        if self._room < 1:
            self._left_out += 1
            return False
        self._room -= 1
        return True

    def _left_out_note(self, t: float) -> EventDict | None:
        if not self._left_out or t - self._noted_at < _SECONDS_BETWEEN_NOTES:
            return None
        count, self._left_out, self._noted_at = self._left_out, 0, t
        advice = f"{count:,} of the stations' lines; --follow STATION shows all of one station's"
        return {"t": t, "level": "info", "event": "left out:", "description": advice}

    def _line(self, entry: EventDict, colour: bool) -> str:
        if self.options.format == "json":
            return json.dumps(entry)
        return render(entry, self._width, colour)
