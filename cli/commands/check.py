"""Try a guard under every order of wake-ups, deliveries and heartbeats.

It looks for a harmful move, a false verdict, a deadlock and a cycle of moves, and tells each as a
story. With no SCENARIO it takes three tiny networks: pair, line and triangle.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...runtime.arguments import count
from ...runtime.progress import can_draw, line_timer, passing_bar
from ...studies.check.bounds import Faults
from ...studies.check.runner import MAX_STATES, NETWORKS, check
from ...studies.check.saving import claim_folder, save
from ...topologies.tables.findings import printable
from ..options import add_flag, add_option, add_scenario, scenario_from, tell_findings
from ..running import NOT_CONVERGED


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    for name, what in zip(Faults._fields, ("lose", "duplicate", "crash"), strict=True):
        things = "stations" if what == "crash" else "messages"
        text = f"how many {things} a schedule may {what} (default: 0)"
        add_option(parser, f"--{name}", default="0", metavar="N", help=text)
    budget = f"the budget for each network, even after a violation (default: {MAX_STATES:,})"
    add_option(parser, "--max-states", metavar="N", help=budget)
    out = "for each violation's schedule and report"
    add_option(parser, "--out", type=Path, metavar="DIR", help=out)
    add_flag(parser, "--json", "print the result alone as JSON")
    add_scenario(parser, ", ".join(NETWORKS))


def execute(arguments: argparse.Namespace) -> int:
    """Run the check."""
    faults = Faults.given({f"--{name}": getattr(arguments, name) for name in Faults._fields})
    limit = arguments.max_states and count("--max-states", arguments.max_states.replace(",", ""))
    names = NETWORKS if arguments.scenario is None else [arguments.scenario]
    scenarios = [scenario_from(arguments, default=name) for name in names]
    if arguments.scenario is not None:
        tell_findings(scenarios[0])
    if arguments.out is not None:
        claim_folder(arguments.out)
    with _progress() as progress:
        result = check(scenarios, faults, limit, progress)
    print(result.to_json() if arguments.json else result)
    if arguments.out is not None:
        if aside := save(result, arguments.out):
            print(f"The earlier check is now in {printable(aside)}", file=sys.stderr)
        saved = "Schedules and reports" if result.violations else "Result"
        print(f"{saved}: {printable(arguments.out)}", file=sys.stderr)
    if result.interrupted and not result.violations:
        raise KeyboardInterrupt
    return NOT_CONVERGED if result.violations else 0


@contextmanager
def _progress() -> Iterator[Callable[[str, str, int, int], None]]:
    """Show how much of its budget the current search has used. It may well end sooner."""
    if can_draw():
        with passing_bar("Budget used") as show:
            yield lambda _, __, used, budget: show(used, budget)
        return
    is_due = line_timer()

    def print_line(network: str, what: str, used: int, budget: int) -> None:
        if is_due():
            line = f"Searching {printable(network)}: {used:,} of at most {budget:,} {what}"
            print(line, file=sys.stderr, flush=True)

    yield print_line
