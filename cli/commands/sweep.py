"""Simulate every combination of some settings over many seeds, for tables and plots.

Run the same command again to resume it, or with more values or seeds to extend it.
"""

import argparse
import hashlib
import json
import signal
import sys
from pathlib import Path

from rich.text import Text

from ...coordinator.record.files import WriteError
from ...game.errors import ServiceError
from ...runtime.progress import progress_bar
from ...studies.own_code import own_code
from ...studies.sweep.points import identity
from ...studies.sweep.rows import VERSION
from ...studies.sweep.runner import DEFAULT_SEEDS, load_base, split_parameters, sweep
from ...studies.sweep.store import FORMAT
from ...topologies.settings.effects import no_effect
from ...topologies.settings.spelling import plot_formats, varied_setting
from ...topologies.tables.findings import printable
from ..options import (
    add_flag,
    add_option,
    add_scenario,
    scenario_from,
    settings_from,
)
from ._studies import add_plots, new_console, tables_that_fit


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=A,B",
        help="a setting or parameter and its values; repeatable. Put ; between values with commas",
    )
    seeds = f"seeds for each point (default: {DEFAULT_SEEDS})"
    add_option(parser, "--seeds", type=int, default=str(DEFAULT_SEEDS), help=seeds)
    add_option(parser, "--workers", type=int, help="processes (default: one for each core)")
    add_option(parser, "--scheduler", metavar="URL", help="run on this Dask cluster instead")
    add_option(parser, "--out", type=Path, metavar="DIR", help="default: a folder under runs/")
    add_plots(parser)
    add_flag(parser, "--json", "print the summary and the differences alone as JSON")
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the sweep."""
    vary: dict[str, list[str]] = {}
    for name, values in map(varied_setting, arguments.vary):
        vary.setdefault(name, []).extend(values)
    if arguments.scenario is None:
        # Site lists that are varied stand for the scenario, and inherit nothing from `town`.
        arguments.scenario = (vary.get("file") or ["town"])[0]
    overridden = sorted(vary.keys() & settings_from(arguments))
    if params := split_parameters(vary, settings_from(arguments))[1]:
        arguments.param = []
    scenario = load_base(
        vary, lambda **needed: scenario_from(argparse.Namespace(**vars(arguments) | needed))
    )
    plots = plot_formats(arguments.plots)
    for name in overridden:
        _tell(no_effect(name, because="--vary sets it for every run"))
    for note in scenario.network.notes:
        _tell(f"input: {note}")
    settings = scenario.settings.model_dump_json(exclude={"demand": {"requests"}})
    if own_code(scenario) or scenario.start:
        settings = f"{identity(scenario)} {scenario.settings.run.seed}"  # wherever the files lie
    plan = f"{VERSION} {scenario.fingerprint} {settings} {sorted(vary)}{params or ''}"
    out = arguments.out or Path("runs", f"sweep-{hashlib.sha256(plan.encode()).hexdigest()[:8]}")
    kept = f"The finished runs are in {out}. The same command resumes."
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress_bar("Simulating") as progress:
            done = sweep(
                scenario,
                vary,
                arguments.seeds,
                out=out,
                workers=arguments.workers,
                scheduler=arguments.scheduler,
                progress=progress,
                tell=_tell,
                params=params,
                plots=plots,
            )
    except KeyboardInterrupt:
        _tell(kept)
        raise
    except (ServiceError, WriteError) as error:
        raise ServiceError(f"{error} {kept}") from None
    if others := {row["version"] for row in done.runs} - {VERSION}:
        print(
            f"Some runs were kept from cachefleet {', '.join(sorted(others))}; see the `version` "
            "column. Choose another --out to run them all again.",
            file=sys.stderr,
        )
    if arguments.json:
        tables = {"summary": done.summary, "differences": done.differences}
        print(json.dumps({"format": FORMAT, "varied": done.varied} | tables))
    else:
        console = new_console()
        for table in done._tables():
            for part in tables_that_fit(table.headings, table.lines, table.labels):
                console.print(part)
            console.print(Text(printable(table.title)), end="\n\n")
        print(f"Tables and plots: {out}")
    return 0


def _tell(line: str) -> None:
    print(printable(line), file=sys.stderr)
