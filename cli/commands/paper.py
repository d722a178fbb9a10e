"""Rerun the experiments of Avrachenkov, Goseling and Serbetci (POMACS, 2017).

Prints each claim of the paper's text beside our measurement, and plots figures 1, 2 and 5 to 9.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...runtime.progress import progress_bar
from ...studies.paper.claims import Verdict
from ...studies.paper.replication import Replication, replicate
from ...studies.paper.runs import load_network
from ...topologies.settings.spelling import plot_formats
from ...topologies.tables.findings import printable
from ..options import add_flag, add_option, tell_findings
from ._studies import add_plots

_STYLES: dict[Verdict, str] = {"agrees": "green", "disagrees": "red", "untested": "yellow"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    sites = "a site list or scenario file to stand for the paper's Berlin network (default: city)"
    add_option(parser, "--sites", metavar="FILE", help=sites)
    out = "for the plots and tables (default: a folder under runs/, or none with --json)"
    add_option(parser, "--out", type=Path, metavar="DIR", help=out)
    add_plots(parser)
    add_flag(parser, "--json", "print the result alone as JSON")


def execute(arguments: argparse.Namespace) -> int:
    """Run the experiments. A claim that disagrees is a finding, and no failure."""
    plots = plot_formats(arguments.plots)
    network, out = load_network(arguments.sites), arguments.out
    if out is None and (arguments.plots or not arguments.json):
        out = Path("runs", f"paper-{network.fingerprint[:8]}")
    tell_findings(network)
    with progress_bar("Running the experiments") as progress:
        replication = replicate(network, out, progress, plots=plots)
    if arguments.json:
        print(replication.to_json())
    else:
        _show(replication)
    if out is not None:
        print(f"Plots and tables: {printable(out)}", file=sys.stderr)
    return 0


def _show(replication: Replication) -> None:
    console = Console(width=None if sys.stdout.isatty() else 160, highlight=False)
    table = Table(show_lines=True)
    for heading in ("where", "the paper's claim", "our measurement", "test"):
        table.add_column(heading, overflow="fold")
    table.add_column("verdict", no_wrap=True)
    for claim in replication.claims:
        texts = (claim.where, claim.claim, claim.measured, claim.test)
        table.add_row(
            *map(Text, map(printable, texts)), Text(claim.verdict, _STYLES[claim.verdict])
        )
    console.print(table)
    counts = Counter(claim.verdict for claim in replication.claims)
    console.print(", ".join(f"{verdict}: {counts[verdict]}" for verdict in _STYLES))
