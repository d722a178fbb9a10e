"""Watch a fleet on a broker, without ever publishing, and give the verdict."""

import argparse

from ...runtime.fleet import run_coordinator
from ..options import add_scenario, scenario_from
from ..running import add_broker, add_results, broker_options_from
from ..viewing import add_viewing, play_in_view


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_viewing(parser)
    add_results(parser)
    add_broker(parser)
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the coordinator."""
    broker_options, scenario = broker_options_from(arguments), scenario_from(arguments)
    return play_in_view(
        "coordinator",
        scenario,
        arguments,
        lambda outputs, stop, side_tasks: run_coordinator(
            scenario, broker_options, arguments.run_id, outputs, stop, arguments.watch, side_tasks
        ),
    )
