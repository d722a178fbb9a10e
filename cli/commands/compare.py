"""Show the rules, the baselines, the optimum and the upper bound side by side, and plot them.

With --requests, show the rules that learn beside their rivals, on the very same requests.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import chain

from rich.table import Table

from ...coordinator.measure import Measure, Runs
from ...coordinator.record.files import claim_results
from ...coordinator.result import MEASURES
from ...game.errors import InputError
from ...runtime.progress import progress_bar
from ...studies.compare.outcome import PolicyResult, rounded_up
from ...studies.compare.policies import POLICIES, REQUEST_POLICIES
from ...studies.compare.popularity import DEFAULT_BUDGET, NAMED_OPTIMUM_SECONDS
from ...studies.compare.result import FILES, Comparison, tabled
from ...studies.compare.runner import DEFAULT_SEEDS, compare
from ...studies.convergence import HEADINGS, cells_of, limit_in_words
from ...studies.study_result import plot_files
from ...topologies.settings.durations import parse_duration
from ...topologies.settings.spelling import plot_formats
from ...topologies.tables.findings import counted, printable
from ..options import add_list, add_option
from ._studies import (
    add_study_options,
    folder_for,
    load_for_study,
    show,
    tables_that_fit,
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
        f"(default: {DEFAULT_BUDGET:g}s; with --policies or --requests no policy is skipped, and "
        f"the search takes up to {NAMED_OPTIMUM_SECONDS:g}s)"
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
    chance = any(outcome.hit_probability for outcome in comparison.policies.values())
    shown = [*tabled(Runs.REQUESTS), *([MEASURES["hit_probability"]] if chance else [])]
    lines = [
        [_label(name, outcome), *(cell for each in shown for cell in _figures(outcome, each))]
        for name, outcome in comparison.ranked()
    ]
    titles = list(map(_titles, shown))
    return tables_that_fit(["policy", *chain(*titles)], lines, 1, map(len, titles))


def _popularity_tables(comparison: Comparison, bound: float) -> Iterator[Table]:
    """Yield the means, and then how all runs ended, if any was cut off."""
    gap = "below best\nat most" if comparison.optimum is None else "below\noptimum"
    others = (title for each in tabled(Runs.POPULARITY)[1:] for title in _titles(each))
    headings = ("policy", "hit\nprobability", "95% interval", gap, *others)
    lines = [["upper bound", rounded_up(bound, 4)]]
    for name, outcome in comparison.ranked():
        lines.append([_label(name, outcome), *_cells(outcome, comparison.optimum, bound)])
    lines = [line + [""] * (len(headings) - len(line)) for line in lines]
    yield from tables_that_fit(headings, lines, 1, [3])
    rules = [(name, each) for name, each in comparison.ranked() if each.kind == "rule"]
    if any(each.not_converged > each.stopped for _, each in rules):
        lines = [
            [
                each.label(name),
                f"{each.runs - each.not_converged}/{each.runs}",
                *cells_of(dict(each)),
            ]
            for name, each in rules
        ]
        yield from tables_that_fit(["all runs of", *HEADINGS], lines, 1)


def _label(name: str, outcome: PolicyResult) -> str:
    return outcome.label(name) + ("*" if outcome.remark else "")


def _show(comparison: Comparison) -> None:
    bound = comparison.upper_bound
    tables = _request_tables(comparison) if bound is None else _popularity_tables(comparison, bound)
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
            left_out = "; the first table leaves them out" if moving else ""
            yield f"* {printable(name)}: {outcome.remark}{left_out}."
    rules = [each for each in comparison.policies.values() if each.shortest_limit]
    if rules and all(each.not_converged == each.stopped for each in rules):
        limits = {
            "shortest_limit": min(each.shortest_limit or 0 for each in rules),
            "longest_limit": max(each.longest_limit or 0 for each in rules),
        }
        yield f"No run was cut off by its time limit, of {limit_in_words(limits)} s."
    if "hindsight" in comparison.policies:
        yield "hindsight is a fixed placement that knows the whole stream: a reference, no bound."
    for name, reason in comparison.skipped.items():
        yield f"Skipped {name}. {reason}"
    yield from comparison.notes
