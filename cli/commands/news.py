"""What is news from the neighbours worth?

Plot the hit ratio of `online` against delay, beside the best rival that needs no messages.
The requests are shot-noise unless --requests or the scenario gives others.
"""

import argparse
import sys
from collections.abc import Iterator

from rich.table import Table
from rich.text import Text

from ...coordinator.record.files import claim_results
from ...runtime.progress import progress_bar
from ...studies.compare.runner import DEFAULT_SEEDS
from ...studies.news.result import FILES, News
from ...studies.news.runner import DEFAULT_REQUESTS, news
from ...studies.study_result import plot_files
from ...topologies.settings.spelling import plot_formats, split_values
from ...topologies.tables.findings import printable
from ..options import add_option
from ._studies import add_study_options, folder_for, load_for_study, new_table, show, with_interval


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    delays = "such as 0,1s,exp:10s,never (default: 0, the time of 10 to 10,000 requests, and never)"
    add_option(parser, "--delays", metavar="A,B", help=delays)
    seeds = f"streams of requests (default: {DEFAULT_SEEDS})"
    add_option(parser, "--seeds", type=int, default=str(DEFAULT_SEEDS), metavar="N", help=seeds)
    add_study_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the study."""
    delays = None if arguments.delays is None else split_values(arguments.delays)
    plots = plot_formats(arguments.plots)
    scenario, rule, params = load_for_study(arguments, DEFAULT_REQUESTS)
    plan = (scenario.fingerprint, scenario.settings, delays, arguments.seeds, *params)
    if (out := folder_for(arguments, "news", *plan)) is not None:
        claim_results(out, FILES | plot_files(out, "news", plots))
    with progress_bar("Simulating") as progress:
        study = news(scenario, delays, arguments.seeds, progress, arguments.workers, rule, params)
    if arguments.json:
        print(study.to_json())
        for note in study.notes:
            print(note, file=sys.stderr)
    else:
        show(study.title, [_table(study)], _footnotes(study))
    if out is not None:
        if aside := study.save(out, plots):
            print(f"The earlier study is now in {printable(aside)}", file=sys.stderr)
        print(f"Plot and tables: {printable(out)}", file=sys.stderr)
    return 0


def _table(study: News) -> Table:
    measures = ("hit\nratio", "95% interval", "lead over\nthe rival", "95% interval")
    table = new_table("policy", "delay", "in\nrequests", *measures)
    for point in study.points:
        late = "" if point.delay_requests is None else f"{point.delay_requests:,.0f}"
        figures = (*with_interval(point, "hit_ratio"), *with_interval(point, "lead", "+.4f"))
        table.add_row("online", Text(point.delay), late, *figures)
    for name in dict.fromkeys((study.best_rival, "silent")):
        table.add_row(name, "", "", *with_interval(study.rivals[name], "hit_ratio"))
    return table


def _footnotes(study: News) -> Iterator[str]:
    name, rival = study.best_rival, study.rivals[study.best_rival]
    yield f"{rival.label(name)} is the best of {len(study.rivals)} rivals that need no messages."
    if rival.remark:
        yield f"Its setting is {rival.remark}."
    yield "silent is online with no messages, so the gap between the two is what those are worth."
    yield from study.notes
