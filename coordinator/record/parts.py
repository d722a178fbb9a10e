"""Which files of a folder belong to a run record, as against those that its user put there."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...topologies.names import safe_names
from ...topologies.settings.spelling import PLOT_FORMATS
from .files import PLOT, claim, matches, recognised

RECORD = {
    "run.json": rb'(?s)\A(?=.*"command")(?=.*"fingerprint").*"settings"',
    "events.jsonl": rb'"event"|e\x00v\x00e\x00n\x00t|\A\{"t"',
    "result.json": rb'"harmful_moves"',
    "placements.csv": rb"\A(\xef\xbb\xbf)?station,(x,y|lat,lon)(,file_1|\r?\n)",
    "placements.geojson": rb'\A\{"type": "FeatureCollection", "format"',
}
TRACE = rb'\A\{"event": "trace"'
REPORT = rb"cachefleet report</title>"
PLOTS = ("hit", "map", "grid", "messages")


def log_files(ids: Sequence[str]) -> dict[str | None, str]:
    """Return the file name of each station's log, and under None the coordinator's."""
    names = safe_names(ids, reserved=["coordinator"])
    files: dict[str | None, str] = {
        station: f"{name}.log" for station, name in zip(ids, names, strict=True)
    }
    return files | {None: "coordinator.log"}


def claim_logs(folder: Path, names: Iterable[str]) -> None:
    """Check that these logs can be appended to, and that none is someone else's file."""
    names = list(names)
    claim(folder, names, {name for name in names if _is_log(folder / name)})


def earlier_parts(folder: Path) -> list[str]:
    """Return the paths, within the folder, of an earlier record and of its logs and report."""
    parts = recognised(folder, RECORD)
    if parts and (folder / "run.json").stat().st_size:
        parts += [f"scenario/{name}" for name in _scenario_files(folder)]
        parts += recognised(folder, {"messages.jsonl": TRACE})
        plots = (f"report-{plot}.{kind}" for plot in PLOTS for kind in PLOT_FORMATS)
        parts += recognised(folder, {"report.html": REPORT} | dict.fromkeys(plots, PLOT))
    # `agent --out` leaves logs with no record.
    logs = (path for path in sorted(folder.glob("logs/*.log")) if _is_log(path))
    return parts + [f"logs/{path.name}" for path in logs if parts or path.stat().st_size]


def _scenario_files(folder: Path) -> list[str]:
    present = sorted(path.name for path in folder.glob("scenario/*"))
    try:
        listed = set(json.loads((folder / "run.json").read_bytes())["scenario_files"])
    except (ValueError, KeyError, TypeError):  # release 0.1.0 kept no list
        copies = r"scenario\.toml|(stations-(file|area|users)|catalogue-popularity)(\..*)?"
        return [name for name in present if re.fullmatch(copies, name)]
    return [name for name in present if name in listed]


def _is_log(path: Path) -> bool:
    """A log starts with a line of its own speaker, which a user's copy of the console doesn't."""
    hashed = re.search(r"-[0-9a-f]{10}0*$", path.stem)
    who = rb"." if hashed else re.escape(path.stem.encode(errors="replace")) + rb'[ "]'
    named = b"" if path.stem == "coordinator" else rb'.*"station": "' + who
    return matches(path, rb"\A( *-?\d+\.\d\ds  " + who + rb'|\{"t": [^,]+, "level"' + named + b")")
