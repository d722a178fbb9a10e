"""The run record: a folder that is written as the run goes, and stays readable after a kill."""

import json
import shutil
import tomllib
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...topologies.export import write_placements_csv, write_placements_geojson
from ...topologies.scenario import Scenario
from ...topologies.settings.file import tables_of, write_scenario
from ..events import Event
from ..result import Result
from .files import append, claim, draft, set_aside, write_text, writing
from .messages import NAME, MessageFile
from .pacing import Pacing
from .parts import RECORD, earlier_parts, log_files

FORMAT = 1
_SCENARIO = "scenario/scenario.toml"
_EVENTS_BETWEEN_FLUSHES = 100
_AMENDED = """\
# This is the run's scenario, with its injections and unplanned failures added at their times.
# To play it repeats the experiment, but not the run: the order of messages will differ.
# A loss of the broker is left out, and a station that returns starts with a new cache.

"""


class RunRecord:
    """Writes one run into `folder`. An earlier record there moves to `earlier/1`, `2` and so on."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        command: str,
        trace: bool = False,
        texts: Mapping[str, str] | None = None,
    ) -> None:
        """`texts` are further files, by name, to keep with the scenario."""
        self.folder = folder
        self._scenario = scenario
        self._header: dict[str, object] = {
            "format": FORMAT,
            "version": version("cachefleet"),
            "command": command,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "name": scenario.name,
            "fingerprint": scenario.fingerprint,
            "known_logs": True,
            "settings": tables_of(scenario.settings),
        }
        earlier = earlier_parts(folder)
        logs = [f"logs/{name}" for name in log_files(scenario.ids).values()]
        claim(
            folder,
            [*RECORD, _SCENARIO, *logs, *([NAME] if trace else ())],
            set(earlier),
        )
        with writing(folder / "scenario"), TemporaryDirectory("", ".cachefleet-", folder) as stage:
            # Staged first, because the scenario may be the one that an earlier record holds here.
            write_scenario(
                scenario.settings,
                Path(stage),
                scenario.algorithms.code if scenario.algorithms else None,
                scenario.network.log_head,
            )
            for name, text in (texts or {}).items():
                write_text(Path(stage, name), text)
            copies = sorted(path.name for path in Path(stage).iterdir())
            claim(folder, [f"scenario/{name}" for name in copies], earlier)
            self._header["scenario_files"] = copies
            set_aside(folder, earlier)
            self._replace("run.json", json.dumps(self._header))
            (folder / "scenario").mkdir(exist_ok=True)
            for name in copies:
                shutil.move(Path(stage, name), folder / "scenario" / name)
        self._as_given = self._amended = (folder / _SCENARIO).read_text(encoding="utf-8")
        self.messages = MessageFile(folder) if trace else None
        self._count = 0
        self._pacing = Pacing(scenario)
        self._unwritten: list[str] = []
        self.flush()

    def add(self, event: Event) -> None:
        """Append an event, unless it is a running total that follows too soon on the last."""
        if (kept := self._pacing.keep(event)) is None:
            return
        self._unwritten.append(json.dumps(kept.as_dict(), separators=(",", ":")) + "\n")
        self._count += 1
        if len(self._unwritten) >= _EVENTS_BETWEEN_FLUSHES:
            self.flush()

    def flush(self) -> None:
        """Put the events so far on disk."""
        lines, self._unwritten = self._unwritten, []
        append(self.folder / "events.jsonl", "".join(lines))
        if self.messages is not None:
            self.messages.flush()

    def save(self, result: Result) -> None:
        """Store the result so far."""
        self.flush()
        self._replace("result.json", result.to_json())

    def amend(self, added: dict[str, Any]) -> None:
        """Lay these settings over the scenario that the run began with. `run.json` keeps that."""
        import tomli_w

        text = self._as_given
        if added:
            tables = tomllib.loads(text)
            for name, part in added.items():
                tables[name] = tables.get(name, {}) | part if isinstance(part, dict) else part
            text = _AMENDED + tomli_w.dumps({name: part for name, part in tables.items() if part})
        if text != self._amended:
            write_text(self.folder / _SCENARIO, text)
            self._amended = text

    def end(self, result: Result) -> None:
        """Store the final result. The count of events tells readers that the record is whole."""
        self.save(result)
        ended = {"events": self._count, "elapsed": result.elapsed}
        self._replace("run.json", json.dumps(self._header | {"ended": ended}))

    def export(self, result: Result) -> None:
        """Store the placements for spreadsheets and GIS tools."""
        network = self._scenario.network
        with draft(self.folder / "placements.csv") as path:
            write_placements_csv(path, network, result.placements, self._scenario.game.capacities)
        with draft(self.folder / "placements.geojson") as path:
            write_placements_geojson(path, network, result.placements)

    def close(self) -> None:
        """Finish the events."""
        self.flush()

    def _replace(self, name: str, text: str) -> None:
        write_text(self.folder / name, text + "\n")
