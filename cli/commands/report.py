"""Turn a run record into one self-contained HTML file that replays it. Several are overlaid."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ...coordinator.record.reader import StoredRun
from ...coordinator.views.report.writer import claim_report, replay_all, write_plots, write_report
from ...game.errors import InputError, ServiceError
from ...topologies.settings.spelling import PLOT_FORMATS, plot_formats
from ...topologies.tables.findings import printable
from ..options import add_flag


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options. CACHEFLEET_OUT names a record, so it has no say here."""
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN_DIR", help="a run's --out")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="an .html file, or a folder for report.html (default: RUN_DIR; for several, here)",
    )
    parser.add_argument(
        "--plots",
        action="append",
        metavar="FORMATS",
        help=f"also write its plots beside it, as any of {','.join(PLOT_FORMATS)}",
    )
    parser.add_argument(
        "--stations",
        action="append",
        metavar="A,B",
        help="whose messages to chart, from a run with --trace (default: two whose moves cross)",
    )
    add_flag(parser, "--bound", "draw the upper bound", on=True)


def execute(arguments: argparse.Namespace) -> int:
    """Write the report."""
    formats = [] if arguments.plots is None else plot_formats(arguments.plots)
    if formats and find_spec("matplotlib") is None:
        raise ServiceError("--plots needs matplotlib: install it, or leave the option out.")
    runs = [StoredRun(path) for path in arguments.runs]
    path = arguments.out or (runs[0].folder if len(runs) == 1 else Path())
    if path.suffix.lower().lstrip(".") in PLOT_FORMATS:
        raise InputError(f"--out names the HTML file. For plots, add --plots {path.suffix[1:]}.")
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        path /= "report.html"
    claim_report(path, runs, formats)
    replays = replay_all(runs, arguments.bound, arguments.stations or ())
    write_report(replays, path)
    written = [path, *(write_plots(replays, path, formats) if formats else ())]
    for each in replays:
        verdict = each.page["frames"][-1]["verdict"]
        print(printable(f"{each.page['label']}: {verdict['title']}. {verdict['detail']}"))
        if trace := each.page["trace"]:
            for note in trace["notes"]:
                print(f"  {note}")
    for file in written:
        print(f"Wrote {printable(file)}")
    return 0
