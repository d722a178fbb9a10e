"""Show the rules, the baselines, the optimum and the upper bound side by side, and plot them.

With --requests, show the rules that learn beside their rivals, on the very same requests.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence

from rich.table import Table
from rich.text import Text

from ...coordinator.measure import Measure, Runs
from ...coordinator.record.files import claim_results
from ...coordinator.result import MEASURES
from ...game.errors import InputError
from ...runtime.progress import progress_bar
from ...studies.compare.outcome import PolicyResult, rounded_up
from ...studies.compare.policies import POLICIES, REQUEST_POLICIES
from ...studies.compare.popularity import DEFAULT_BUDGET
from ...studies.compare.result import FILES, Comparison, tabled
from ...studies.compare.runner import DEFAULT_SEEDS, compare
from ...studies.study_result import plot_files
from ...topologies.settings.durations import parse_duration
from ...topologies.settings.spelling import plot_formats
from ...topologies.tables.findings import counted, printable
from ..options import add_list, add_option
from ._studies import (
    add_study_options,
    fits,
    folder_for,
    load_for_study,
    new_table,
    show,
    with_interval,
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    offered = f"your own FILE.py, {', '.join(POLICIES)}; with --requests, "
    offered += ", ".join(REQUEST_POLICIES)
    add_list(parser, "--policies", "A,B", offered)
    seeds = f"runs of each random policy (default: {DEFAULT_SEEDS})"
    add_option(parser, "--seeds", type=int, default=str(DEFAULT_SEEDS), metavar="N", help=seeds)
    budget = (
        "skip a policy if one run of it takes longer, and search this long for the optimum "
        f"(default: {DEFAULT_BUDGET:g}s, or no limit with --policies or --requests)"
    )
    add_option(parser, "--budget", metavar="TIME", help=budget)
    add_study_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the comparison."""
    policies = ",".join(arguments.policies) if arguments.policies else None
    try:
        budget = None if arguments.budget is None else parse_duration(arguments.budget)
    except ValueError as error:
        raise InputError(f"--budget: {error}.") from None
    plots = plot_formats(arguments.plots)
    scenario, rule, params = load_for_study(arguments)
    plan = (scenario.fingerprint, scenario.settings, policies, arguments.seeds, budget, *params)
    out = folder_for(arguments, "compare", *plan)
    if out is not None:
        claim_results(out, FILES | plot_files(out, "compare", plots))
    with progress_bar("Comparing") as progress:
        comparison = compare(
            scenario, policies, arguments.seeds, budget, progress, arguments.workers, rule, params
        )
    if arguments.json:
        print(comparison.to_json())
        for footnote in _footnotes(comparison):
            print(footnote, file=sys.stderr)
    else:
        _show(comparison)
    if out is not None:
        if aside := comparison.save(out, plots):
            print(f"The earlier comparison is now in {printable(aside)}", file=sys.stderr)
        print(f"Plot and tables: {printable(out)}", file=sys.stderr)
    return 0


def _request_tables(comparison: Comparison) -> Iterator[Table]:
    """Yield one table, or in a narrow terminal several that share out the measures."""
    shown: list[Measure] = []
    chance = any(outcome.hit_probability for outcome in comparison.policies.values())
    for each in [*tabled(Runs.REQUESTS), *([MEASURES["hit_probability"]] if chance else [])]:
        if shown and not fits(_table_of(comparison, [*shown, each])):
            yield _table_of(comparison, shown)
            shown = []
        shown.append(each)
    yield _table_of(comparison, shown)


def _table_of(comparison: Comparison, shown: Sequence[Measure]) -> Table:
    table = new_table("policy", *(title for each in shown for title in _titles(each)))
    for name, outcome in comparison.ranked():
        table.add_row(
            Text(printable(outcome.label(name)) + ("*" if outcome.remark else "")),
            *(cell for each in shown for cell in _figures(outcome, each)),
        )
    return table


def _popularity_table(comparison: Comparison, bound: float) -> Table:
    gap = "below best\nat most" if comparison.optimum is None else "below\noptimum"
    others = (title for each in tabled(Runs.POPULARITY)[1:] for title in _titles(each))
    headings = ("hit\nprobability", "95% interval", gap, *others)
    table = new_table("policy", *headings)
    table.add_row("upper bound", rounded_up(bound, 4))
    for name, outcome in comparison.ranked():
        cells = _cells(outcome, comparison.optimum, bound)
        label = printable(outcome.label(name)) + ("*" if outcome.remark else "")
        table.add_row(Text(label), *cells)
    return table


def _show(comparison: Comparison) -> None:
    bound = comparison.upper_bound
    tables = (
        _request_tables(comparison) if bound is None else [_popularity_table(comparison, bound)]
    )
    seeds = counted(len(comparison.seeds), "seed")
    show(f"{comparison.title}, {seeds}", tables, _footnotes(comparison))


def _cells(outcome: PolicyResult, best: float | None, bound: float) -> Iterator[str]:
    hit = outcome.hit_probability
    if hit is None:
        yield "-"
        return
    yield f"{hit:.4f}"
    yield "" if outcome.low is None else f"{outcome.low:.4f}..{outcome.high:.4f}"
    if best is None:
        yield rounded_up(100 * max(1 - hit / bound, 0), 2) + "%"
    else:
        yield f"{max(1 - hit / best, 0) if best else 0:.2%}"
    if outcome.kind == "rule":
        for each in tabled(Runs.POPULARITY)[1:]:
            yield _figures(outcome, each)[0] or "-"


def _titles(measure: Measure) -> list[str]:
    title = "\n".join(measure.title.rsplit(" ", 1))
    return [title, "95% interval"] if measure.of_score else [title]


def _figures(outcome: PolicyResult, measure: Measure) -> Sequence[str]:
    if measure.of_score:
        return with_interval(outcome, measure.name, measure.style)
    mean = getattr(outcome, measure.name)
    return ["" if mean is None else f"{mean:{measure.style}}"]


def _footnotes(comparison: Comparison) -> Iterator[str]:
    for name, outcome in comparison.ranked():
        if outcome.remark:
            moving = outcome.not_converged - outcome.stopped
            left_out = ", and no mean includes them" if moving else ""
            yield f"* {printable(name)}: {outcome.remark}{left_out}."
    if "hindsight" in comparison.policies:
        yield "hindsight is a fixed placement that knows the whole stream: a reference, no bound."
    for name, reason in comparison.skipped.items():
        yield f"Skipped {name}. {reason}"
    yield from comparison.notes
