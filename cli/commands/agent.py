"""Run one station, or a share of them, against a broker, until stopped."""

import argparse
import re
from pathlib import Path

from ...game.errors import InputError
from ...runtime.fleet import run_agents
from ...runtime.logs import Logs
from ...topologies.sites import Sites, split
from ..options import add_flag, add_option, add_scenario, scenario_from
from ..running import (
    add_broker,
    add_logging,
    broker_options_from,
    log_options,
    run_until_interrupted,
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    add_option(parser, "--station", metavar="ID", help="run this station")
    add_option(parser, "--shard", metavar="I/N", help="run the I-th of N parts, split by geography")
    output = add_logging(parser)
    add_option(output, "--out", type=Path, metavar="DIR", help="append to log files in DIR/logs")
    add_flag(output, "--trace", "report every message to a coordinator that has --trace too")
    add_broker(parser)
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Run the stations."""
    broker_options = broker_options_from(arguments)
    scenario = scenario_from(
        arguments, lambda sites: _stations(sites, arguments.station, arguments.shard)
    )
    # Only an unknown id picks no station, and the scenario has the words for that.
    stations = scenario.network.played or [scenario.station(arguments.station, "--station")]
    for name in arguments.follow:
        scenario.station(name, "--follow")
    logs = Logs(scenario, log_options(arguments), arguments.out and arguments.out / "logs")
    run_until_interrupted(
        lambda stop: run_agents(
            scenario, stations, broker_options, arguments.run_id, logs, stop, arguments.trace
        )
    )
    return 0


def _stations(sites: Sites, station: str | None, shard: str | None) -> list[int]:
    if (station is None) == (shard is None):
        raise InputError("Give either --station ID or --shard I/N; --shard 1/1 runs every station.")
    if station is not None:
        return [sites.ids.index(station)] if station in sites.ids else []
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard or "")
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--shard is {shard!r}: write I/N with I from 1 to N, as in 2/4.")
    return split(sites, int(match[2]))[int(match[1]) - 1]
