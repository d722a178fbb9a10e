"""Start a broker, one agent for each station and the coordinator, and end with the verdict."""

import argparse

from ...broker.local import KINDS
from ...runtime.fleet import run_fleet
from ..options import add_scenario, scenario_from
from ..running import add_broker, add_results, address_from
from ..viewing import add_viewing, play_in_view


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_viewing(parser)
    add_results(parser)
    add_broker(parser, starts_one=True)
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the fleet."""
    broker = arguments.broker if arguments.broker in KINDS else address_from(arguments)
    scenario = scenario_from(arguments)
    scenario.demand.check_scored(endless=arguments.watch)
    return play_in_view(
        "run",
        scenario,
        arguments,
        lambda outputs, stop, side_tasks: run_fleet(
            scenario, broker, arguments.run_id, outputs, stop, side_tasks, arguments.watch
        ),
    )
