"""Watching a run as it goes: the options for it, the live page and the terminal status."""

import argparse
import asyncio
import os
import sys
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..broker.tasks import forever
from ..coordinator.result import Result
from ..coordinator.service import Coordinator
from ..coordinator.views.live.run import LiveRun
from ..game.errors import InputError
from ..runtime.fleet import SideTask
from ..runtime.outputs import Outputs
from ..topologies.scenario import Scenario
from .controls import Controls
from .options import add_flag, add_option, from_environment
from .running import conclude, log_options, run_until_interrupted

if TYPE_CHECKING:
    from ..coordinator.views.live.server import WebServer

Play = Callable[[Outputs, asyncio.Event, Sequence[SideTask]], Awaitable[tuple[Result, Coordinator]]]
"""Runs a coordinator with these side tasks, until its verdict or until the event is set."""


def add_viewing(parser: argparse.ArgumentParser) -> None:
    """Add the options for watching."""
    group = parser.add_argument_group("watching")
    add_flag(group, "--watch", "keep going after the verdict, until stopped")
    add_flag(group, "--web", "serve the live page, /healthz and /metrics")
    add_flag(group, "--web-controls", "serve the live page, and let it inject faults and failures")
    if from_environment("web") is None:
        parser.set_defaults(web=None)  # unless it is given, it follows --web-controls
    host = "the address to serve on (default: 127.0.0.1)"
    add_option(group, "--web-host", default="127.0.0.1", metavar="HOST", help=host)
    port = "0 picks a free one (default: 8080)"
    add_option(group, "--web-port", default="8080", metavar="PORT", help=port)


def play_in_view(
    command: str, scenario: Scenario, arguments: argparse.Namespace, play: Play
) -> int:
    """Play a run with the views that the options ask for, and return the exit code."""
    options = log_options(arguments)
    stream = options.stream or "stdout"
    with_status = _is_foreground_terminal(stream) and options.format == "console"
    with_status = with_status and find_spec("rich") is not None  # the Docker image has none
    run = LiveRun(scenario, arguments.bound)
    web = arguments.web_controls if arguments.web is None else arguments.web
    with ExitStack() as stack:
        # Before the record is opened, so that a busy port leaves an earlier record where it is.
        server = _open_server(run, arguments, stack) if web else None

        async def accompany(coordinator: Coordinator) -> None:
            run.coordinator = coordinator
            async with server.serving() if server else nullcontext():
                if with_status:
                    from .status import keep_showing

                    await keep_showing(run, stream, server.url if server else None)
                await forever()

        async def main(stop: asyncio.Event) -> tuple[Result, Coordinator, bool]:
            return *await play(outputs, stop, [accompany]), stop.is_set()

        listeners = [run.history] if server or with_status else []
        twin = (web and scenario.has_requests) if arguments.twin is None else arguments.twin
        with Outputs(
            scenario, command, options, arguments.out, listeners, arguments.trace, twin=twin
        ) as outputs:
            if server is not None:
                _announce(server.url, outputs)
            result, run.coordinator, stopped = run_until_interrupted(main)
            run.result = result = outputs.finish(result, run.coordinator.observer, arguments.bound)
        code = conclude(result, scenario, arguments)
        if server is not None:
            # A script, or a container with a terminal, is waiting for the exit code.
            at_keyboard = _is_foreground_terminal("stdin") and _is_foreground_terminal("stdout")
            _show_result(server, stay=at_keyboard and not stopped)
    return code


def _open_server(run: LiveRun, arguments: argparse.Namespace, stack: ExitStack) -> "WebServer":
    from ..coordinator.views.live.server import WebServer, listen

    host, port = arguments.web_host.strip("[]"), arguments.web_port.strip()
    if not (port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(
            f"--web-port (CACHEFLEET_WEB_PORT) is {port!r}: give a number from 0 to 65535."
        )
    use_control = Controls(run).use if arguments.web_controls else None
    return WebServer(run, stack.enter_context(listen(host, int(port))), host, use_control)


def _announce(url: str, outputs: Outputs) -> None:
    options = outputs.logs.options
    outputs.logs.coordinator.info("live page:", t=0.0, description=url)
    if options.level == "warning" or options.follow:  # these hide the line above
        print(f"Live page: {url}", file=sys.stderr, flush=True)


def _show_result(server: "WebServer", stay: bool) -> None:
    async def serve(stop: asyncio.Event) -> None:
        async with server.serving():
            if stay:
                print(f"\nThe page stays up at {server.url} until Ctrl-C.", file=sys.stderr)
            await (stop.wait() if stay else server.last_look())

    if stay or server.watched:
        run_until_interrupted(serve)


def _is_foreground_terminal(name: str) -> bool:
    stream = getattr(sys, name)
    try:
        terminal = stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"
        return terminal and (os.name != "posix" or os.tcgetpgrp(stream.fileno()) == os.getpgrp())
    except OSError:
        return False
