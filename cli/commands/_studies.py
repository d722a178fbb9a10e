"""What the commands `compare`, `news` and `sweep` share."""

import argparse
import hashlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Literal

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...studies.compare.policies import stand_in
from ...studies.own_code import hold_parameters
from ...topologies.scenario import Scenario
from ...topologies.tables.findings import printable
from ..options import add_flag, add_list, add_option, add_scenario, scenario_from, settings_from


def add_plots(parser: argparse.ArgumentParser) -> None:
    """Add the option that chooses the plots' formats."""
    add_list(parser, "--plots", "FORMATS", "save plots as any of png,svg,pdf (default: png)")


def add_study_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that follow a command's own."""
    add_option(parser, "--workers", type=int, help="processes (default: one for each core)")
    out = "for the plot and tables (default: a folder under runs/, or none with --json)"
    add_option(parser, "--out", type=Path, metavar="DIR", help=out)
    add_plots(parser)
    add_flag(parser, "--json", "print the result alone as JSON")
    add_scenario(parser)


def folder_for(arguments: argparse.Namespace, study: str, *plan: object) -> Path | None:
    """Return where the results go, if anywhere. The same plan gets the same folder."""
    given: Path | None = arguments.out
    if given is not None or (arguments.json and not arguments.plots):
        return given
    return Path("runs", f"{study}-{hashlib.sha256(repr(plan).encode()).hexdigest()[:8]}")


def load_for_study(
    arguments: argparse.Namespace, requests: str | None = None
) -> tuple[Scenario, object, list[object]]:
    """Load a scenario whose own rule won't be played. Add the given rule and parameters.

    `requests` is for a scenario that has none.
    """
    if (rule := settings_from(arguments).get("rule")) and stand_in(rule) != rule:
        arguments.rule = stand_in(rule)
    if params := hold_parameters(settings_from(arguments))[1]:
        arguments.param = []
    scenario = scenario_from(arguments)
    if requests and not scenario.has_requests:
        scenario = scenario.with_settings(requests=requests)
    # Warnings about a rule that isn't played would mislead.
    for line in (*scenario.network.notes, *scenario.warnings_under(None)):
        print(f"input: {printable(line)}", file=sys.stderr)
    return scenario, rule, params


def new_table(first: str, *headings: str) -> Table:
    """Return a table of names and figures."""
    table = Table(first, box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def with_interval(record: object, measure: str, style: str = ".4f") -> tuple[str, str]:
    """Return the cells of a measure's mean and its interval."""
    mean, low, high = (getattr(record, measure + end) for end in ("", "_low", "_high"))
    return f"{mean:{style}}", "" if low is None else f"{low:{style}}..{high:{style}}"


def tables_that_fit(
    headings: Sequence[str], lines: Sequence[Sequence[str]], labels: int, widths: Iterable[int] = ()
) -> Iterator[Table]:
    """Yield one table, or in a narrow terminal several that share out the figures.

    Each repeats the first `labels` columns. `widths` counts the columns that stay together.
    """

    def table_of(figures: Sequence[int]) -> Table:
        table = Table(box=None, pad_edge=False)
        for column in (*range(labels), *figures):
            side: Literal["left", "right"] = "left" if column < labels else "right"
            table.add_column(
                Text(printable(headings[column]) if column < labels else headings[column]),
                justify=side,
                overflow="fold",
            )
        for line in lines:
            table.add_row(*(Text(printable(line[column])) for column in (*range(labels), *figures)))
        return table

    shown: list[int] = []
    columns, together = iter(range(labels, len(headings))), chain(widths, repeat(1))
    while more := list(islice(columns, next(together))):
        if shown and not _fits(table_of(shown + more)):
            yield table_of(shown)
            shown = []
        shown += more
    yield table_of(shown)


def _fits(table: Table) -> bool:
    """Say whether a table can be shown without folding its figures."""
    console = new_console()
    return (
        console.measure(table, options=console.options.update_width(10_000)).maximum
        <= console.width
    )


def show(title: str, tables: Iterable[Table], footnotes: Iterable[str]) -> None:
    """Print a study for people."""
    console = new_console()
    console.print(Text(printable(title)))
    for table in tables:
        console.print()
        console.print(table)
    if lines := "\n".join(footnotes):
        console.print(Text(f"\n{lines}"))


def new_console() -> Console:
    """Return a console that folds no table which goes to a file or a pipe."""
    return Console(width=None if sys.stdout.isatty() else 200, highlight=False)
