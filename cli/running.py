"""What the commands that run stations share: their options, signals and last words."""

import argparse
import asyncio
import json
import math
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from ..broker.address import Address
from ..broker.connection import BrokerOptions
from ..broker.launch import only_for_launch
from ..broker.tasks import run_on_new_loop
from ..coordinator.result import Result
from ..game.errors import InputError
from ..runtime.logs import LEVELS, LogOptions
from ..runtime.narration import summarise
from ..topologies.scenario import Scenario
from ..topologies.settings.durations import parse_duration
from ..topologies.tables.text import read_text
from .options import add_flag, add_list, add_option, from_environment

NOT_CONVERGED = 3
_T = TypeVar("_T")


def add_logging(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the options for logs, and return their group."""
    group = parser.add_argument_group("output")
    add_option(
        group,
        "--log-level",
        default="info",
        choices=LEVELS,
        help="debug adds idle wake-ups and news",
    )
    add_option(
        group,
        "--log-format",
        default="console",
        choices=("console", "json"),
        help="lines for people, or JSON",
    )
    add_list(group, "--follow", "STATION", "show only this station's log; may be repeated")
    return group


def add_results(parser: argparse.ArgumentParser) -> None:
    """Add the options for logs and results."""
    group = add_logging(parser)
    add_option(group, "--out", type=Path, metavar="DIR", help="write the run record here")
    add_flag(group, "--trace", "add every message's sending, arrival or loss to the record")
    twin = "also play the requests with no faults, as the control (default: with --web)"
    add_flag(group, "--twin", twin, on=None)
    add_flag(group, "--json", "print the result alone as JSON; logs go to standard error")
    add_flag(group, "--bound", "say how far from the best possible, if that is cheap", on=True)


def add_broker(parser: argparse.ArgumentParser, starts_one: bool = False) -> None:
    """Add the options that reach a broker."""
    group = parser.add_argument_group("broker")
    if starts_one:
        kinds = "embedded, mosquitto, or an existing one's URL (default: Mosquitto if installed)"
        add_option(group, "--broker", default="auto", metavar="URL", help=kinds)
        add_option(
            group,
            "--run-id",
            metavar="ID",
            help="keeps runs on one broker apart (default: a fresh one)",
        )
    else:
        add_option(group, "--broker", metavar="URL", help="mqtt://host:port; or mqtts, ws or wss")
        add_option(
            group,
            "--run-id",
            default="default",
            metavar="ID",
            help="keeps runs on one broker apart",
        )
        wait = "how long to wait for the broker at first, or `never` (default: 10s)"
        add_option(group, "--connect-timeout", default="10s", metavar="TIME", help=wait)
        launch = "join only a broker that holds this text; Compose sets it to keep runs apart"
        add_option(group, "--launch", metavar="TEXT", help=launch)
    add_option(
        group,
        "--username",
        metavar="NAME",
        help="for the broker; the password is in CACHEFLEET_PASSWORD",
    )
    add_option(group, "--password-file", type=Path, metavar="FILE", help="or in this file")
    add_option(group, "--ca-file", type=Path, metavar="FILE", help="certificates to trust for TLS")
    add_option(group, "--cert-file", type=Path, metavar="FILE", help="a client certificate for TLS")
    add_option(group, "--key-file", type=Path, metavar="FILE", help="its key, if in another file")


def address_from(arguments: argparse.Namespace) -> Address:
    """Return the existing broker that the options name."""
    if not arguments.broker:
        raise InputError("--broker is missing: give the broker's URL, as in mqtt://127.0.0.1:1883.")
    password = from_environment("password")
    if arguments.password_file:
        password = read_text(arguments.password_file).rstrip("\r\n")
    files = arguments.ca_file, arguments.cert_file, arguments.key_file
    return Address.parse(arguments.broker, arguments.username, password, *files)


def broker_options_from(arguments: argparse.Namespace) -> BrokerOptions:
    """Return how to reach the existing broker."""
    try:
        text = arguments.connect_timeout
        patience = math.inf if text == "never" else parse_duration(text)
    except ValueError as error:
        raise InputError(f"--connect-timeout: {error}, or `never`.") from None
    return _gated(BrokerOptions(address_from(arguments), patience), arguments)


def _gated(options: BrokerOptions, arguments: argparse.Namespace) -> BrokerOptions:
    def tell(text: str) -> None:
        # No time, as the process is not part of a run yet.
        as_json = getattr(arguments, "log_format", None) == "json"
        line = json.dumps({"level": "info", "event": text}) if as_json else f"cachefleet: {text}"
        print(line, file=sys.stderr)

    return only_for_launch(options, arguments.launch, tell) if arguments.launch else options


def log_options(arguments: argparse.Namespace, show_stations: bool = True) -> LogOptions:
    """Return where and how to log."""
    # argparse checks no default, and that is how the environment's values arrive.
    if arguments.log_level not in LEVELS or arguments.log_format not in ("console", "json"):
        raise InputError(
            "CACHEFLEET_LOG_LEVEL takes debug, info or warning, "
            "and CACHEFLEET_LOG_FORMAT takes console or json."
        )
    stream = "stderr" if getattr(arguments, "json", False) else "stdout"
    return LogOptions(
        stream, arguments.log_level, arguments.log_format, arguments.follow, show_stations
    )


@contextmanager
def on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Answer Ctrl-C and SIGTERM with `action`, so that a run can end in good order."""
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: action()) for number in signals]
    try:
        yield
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)


def run_until_interrupted(main: Callable[[asyncio.Event], Awaitable[_T]]) -> _T:
    """Run `main`, handing it an event that Ctrl-C and SIGTERM set."""

    async def guarded() -> _T:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        with on_interrupt(lambda: loop.call_soon_threadsafe(stop.set)):
            return await main(stop)

    return run_on_new_loop(guarded())


def conclude(result: Result, scenario: Scenario, arguments: argparse.Namespace) -> int:
    """Print the result, and return the exit code."""
    if arguments.log_format == "console":
        summary = summarise(result, scenario.game.epsilon)
        record = f"\n{'Record':<17}{arguments.out}" if arguments.out else ""
        print(f"\n{summary}{record}", file=sys.stderr if arguments.json else sys.stdout, flush=True)
    elif not arguments.json:
        entry = {"t": result.elapsed, "level": "info", "event": "result"}
        print(json.dumps(entry | result.model_dump(exclude={"placements"})))
    if arguments.json:
        print(result.to_json())
    return NOT_CONVERGED if result.status == "not_converged" else 0
