"""Run the fleet in virtual time, with no broker. One seed gives one result.

The console shows the coordinator; add --follow or --log-level debug for the stations' own lines.
"""

import argparse
import gc
import threading

from ...coordinator.observer import MANY_STATIONS
from ...runtime.outputs import Outputs
from ...runtime.schedules.schedule import load_schedule
from ...runtime.simulation import run_simulation
from ..options import add_option, add_scenario, scenario_from
from ..running import add_results, conclude, log_options, on_interrupt


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    steps = "take the first steps from this file, such as one that `check` has saved"
    add_option(parser, "--schedule", metavar="FILE", help=steps)
    add_results(parser)
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the simulation."""
    schedule = None if arguments.schedule is None else load_schedule(arguments.schedule)
    scenario = scenario_from(arguments, default=(schedule and schedule.scenario) or "town")
    scenario.demand.check_scored(endless=False)
    options = log_options(arguments, show_stations=arguments.log_level == "debug")
    begun, stop = threading.Event(), threading.Event()

    def interrupt() -> None:
        # Before the run there is no result to wait for, and a second Ctrl-C won't wait for one.
        if stop.is_set() or not begun.is_set():
            raise KeyboardInterrupt
        stop.set()

    def keep_going() -> bool:
        begun.set()
        return not stop.is_set()

    out, trace, twin = arguments.out, arguments.trace, bool(arguments.twin)
    outputs = Outputs(scenario, "simulate", options, out, (), trace, twin=twin, schedule=schedule)
    with outputs, on_interrupt(interrupt):
        result = run_simulation(scenario, outputs, arguments.bound, keep_going)
    if len(scenario.ids) > MANY_STATIONS:
        gc.freeze()  # or the interpreter would free every station, one by one, before it exits
    return conclude(result, scenario, arguments)
