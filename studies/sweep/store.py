"""A sweep's folder. Each run is appended as it ends, so an interrupted sweep can resume."""

import codecs
import csv
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ...coordinator.record import files
from ...game.errors import InputError
from ...topologies.export import spreadsheet_text
from ...topologies.tables.findings import counted
from ..study_result import Formats, plot_files
from . import curves, differences
from .result import Sweep
from .rows import Point, Row, checked, column_of

FORMAT = 1
_FILES = {
    "sweep.json": rb'(?s)"format":.*"base"',
    "runs.jsonl": b"",
    "runs.csv": rb"seed.status.oscillating",
    "summary.csv": rb"runs.converged.not_converged",
    "curves.csv": rb"time.mean.low.high",
    "differences.csv": rb"setting.against.measure",
}
_PLOTS = {"sweep": Sweep.plot, "curves": Sweep.plot_curves}

_Planned = tuple[Row, str]
"""The varied settings' values, and the identity of the scenario that they give."""


class SweepStore:
    """The finished runs, by identity and seed. Without a folder they are kept in memory only."""

    def __init__(
        self,
        folder: Path | None,
        base: str,
        varied: Sequence[str],
        tell: Callable[[str], None],
        plots: Formats = "png",
    ) -> None:
        self.rows: dict[str, dict[int, Row]] = defaultdict(dict)
        self._folder, self._varied, self._tell = folder, varied, tell
        self._header = {"format": FORMAT, "base": base, "varied": sorted(varied)}
        self._points: list[_Planned] = []
        self._images: dict[str, bytes] = {}
        self._discarded = False
        if folder is not None:
            for stem in _PLOTS:
                self._images |= plot_files(folder, stem, plots)
            files.claim_results(folder, _FILES | self._images)
            self._read_header(folder / "sweep.json")
            self._read_journal(folder / "runs.jsonl")

    def enter(
        self, plan: Sequence[_Planned], current: Callable[[Row, str | None], str | None]
    ) -> None:
        """Add these points to those of earlier commands, whose `current` identity may be new."""
        if self._folder is None:
            return
        earlier: dict[tuple[str, ...], tuple[Row, str | None]]
        earlier = {self._label(point): (point, identity) for point, identity in self._points}
        planned = {self._label(point): (point, identity) for point, identity in plan}
        # Release 0.1.0 named its points in runs.csv alone.
        for label in dict.fromkeys(label for label, _ in self._tabled(self._folder)):
            values = (cell.removeprefix("'") or None for cell in label)
            earlier.setdefault(label, (dict(zip(self._varied, values, strict=True)), None))
        points, changed = {}, False
        for label, (point, stored) in earlier.items():
            if now := planned[label][1] if label in planned else current(point, stored):
                points[label] = point, now
                changed |= stored not in (None, now)
        if changed:
            self._discarded = True
            self._tell("Some code or input has changed, so its earlier runs leave the tables.")
        self._points = list((points | planned if points.keys() - planned else planned).values())
        listed = [
            {"values": {k: v if v is None else str(v) for k, v in point.items()}, "point": identity}
            for point, identity in self._points
        ]
        text = json.dumps(self._header | {"points": listed})
        files.write_text(self._folder / "sweep.json", text + "\n")
        files.append(self._folder / "runs.jsonl", "")  # fails now if it is read-only

    def add(self, identity: str, row: Row) -> None:
        """Keep a finished run."""
        self.rows[identity][row["seed"]] = row
        if self._folder is not None:
            line = json.dumps({"point": identity, "row": row})
            files.append(self._folder / "runs.jsonl", line + "\n")

    def discard(self, identity: str, is_unfit: Callable[[Row], bool]) -> None:
        """Forget some stored runs, so that they are made again."""
        rows = self.rows[identity]
        for seed in [seed for seed, row in rows.items() if is_unfit(row)]:
            del rows[seed]
            self._discarded = True

    def everything(self) -> list[Point]:
        """Return each point that any command has run in this folder, with all its runs."""
        return [
            ({name: point[name] for name in self._varied}, [rows[seed] for seed in sorted(rows)])
            for point, identity in self._points
            if (rows := self.rows[identity])
        ]

    def export(self, whole: Sweep) -> None:
        """Write the tables and plots. Earlier ones move aside if these lack a run of theirs."""
        assert self._folder is not None
        kept = {(self._label(row), str(row["seed"])) for row in whole.runs}
        if (tabled := self._tabled(self._folder)) and (
            self._discarded or not kept.issuperset(tabled)
        ):
            ours = files.recognised(self._folder, _FILES | self._images)
            aside = files.set_aside(self._folder, [n for n in ours if ".json" not in n])
            self._tell(
                f"The earlier tables hold runs that can't be reused, and are now in {aside}."
            )
        varied = list(map(column_of, self._varied))
        for name, columns, rows in (
            ("runs.csv", whole.runs[0], whole.runs),
            ("summary.csv", whole.summary[0], whole.summary),
            ("curves.csv", [*varied, *curves.COLUMNS], whole.curves),
            ("differences.csv", [*varied, *differences.COLUMNS], whole.differences),
        ):
            cells = (_cells(row.values()) for row in rows)
            files.write_csv(self._folder / name, [list(columns), *cells])
        for name in self._images:
            _PLOTS[Path(name).stem](whole, self._folder / name)

    def _label(self, point: Row) -> tuple[str, ...]:
        return _cells(point[name] for name in self._varied)

    def _tabled(self, folder: Path) -> list[tuple[tuple[str, ...], str | None]]:
        """Return the values and the seed of each row of runs.csv."""
        try:
            with (folder / "runs.csv").open(encoding="utf-8-sig", errors="replace") as file:
                return [
                    (tuple(row.get(name) or "" for name in self._varied), row.get("seed"))
                    for row in csv.DictReader(file)
                ]
        except (FileNotFoundError, csv.Error):
            return []

    def _read_header(self, path: Path) -> None:
        try:
            stored = dict(json.loads(path.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return  # new, or cut short by a full disk; each run still names its own scenario
        if any(stored.get(key) != value for key, value in self._header.items()):
            raise InputError(
                f"{path.parent} holds a sweep of another scenario, other settings or a later "
                "format. Choose another --out."
            )
        with suppress(KeyError, TypeError):
            self._points = [
                ({name: each["values"][name] for name in self._varied}, str(each["point"]))
                for each in stored["points"]
            ]

    def _read_journal(self, path: Path) -> None:
        content = path.read_bytes() if path.exists() else b""
        whole, damaged = [], []
        for number, line in enumerate(content.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
            if entry := _parse(line):
                self.rows[entry[0]][entry[1]["seed"]] = entry[1]
                whole.append(line + b"\n")
            elif line.strip():
                damaged.append(number)
        if damaged:
            with files.draft(path) as mended:
                mended.write_bytes(b"".join(whole))
                aside = files.set_aside(path.parent, [path.name])
            self._tell(
                f"{path} has {counted(len(damaged), 'damaged line')}, from line {damaged[0]}. "
                f"Kept {counted(len(whole), 'run')}; missing ones are made again. "
                f"The damaged file is in {aside}."
            )
        elif content and not content.endswith(b"\n"):
            files.append(path, "\n")


def _cells(values: Iterable[object]) -> tuple[str, ...]:
    return tuple("" if value is None else spreadsheet_text(value) for value in values)


def _parse(line: bytes) -> tuple[str, Row] | None:
    """Return a line's identity and row, unless it is damaged."""
    try:
        entry = json.loads(line)
        return (entry["point"], checked(entry["row"])) if type(entry["point"]) is str else None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
