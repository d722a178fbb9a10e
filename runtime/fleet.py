"""Running stations and the coordinator on an event loop."""

import asyncio
import math
import secrets
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial

from ..agents.agent import Agent
from ..agents.trace import RelayedTrace
from ..agents.users.client import Users
from ..broker.address import Address
from ..broker.claims import refuse_second_player, wait_for_room
from ..broker.clocks import steady_time
from ..broker.codec import Codec
from ..broker.connection import BrokerOptions
from ..broker.local import allow_descriptors, private_broker
from ..broker.tasks import forever, race
from ..coordinator.reason import INTERRUPTED
from ..coordinator.record.relay import TraceCollector
from ..coordinator.result import Result
from ..coordinator.service import Coordinator
from ..topologies.scenario import Scenario
from .logs import Logs
from .outputs import Outputs

SideTask = Callable[[Coordinator], Awaitable[object]]
"""Something that runs beside the coordinator until it is cancelled, such as the live page."""

# One busy process can't hang in part, so its stations need no quick detection by the broker.
# Other people's brokers often allow no more than a minute.
_PRIVATE_KEEPALIVE, _SHARED_KEEPALIVE = 120, 60
_RUN_PATIENCE = 3.0
_DELIVERY_SECONDS, _LONGEST_OPENING = 2e-4, 30.0


async def run_fleet(
    scenario: Scenario,
    broker: str | Address,
    run_id: str | None,
    outputs: Outputs,
    stop: asyncio.Event,
    side_tasks: Sequence[SideTask] = (),
    watch: bool = False,
) -> tuple[Result, Coordinator]:
    """Run every station and the coordinator, on a broker of the given kind or at an address."""
    allow_descriptors(len(scenario.ids))
    logs = outputs.logs
    async with AsyncExitStack() as stack:
        if isinstance(broker, Address):
            address, kind = broker, "existing"
            broker_options = BrokerOptions(address, _RUN_PATIENCE, _SHARED_KEEPALIVE)
            if run_id is not None:
                # If this is interrupted, so is the run, before any station has connected.
                room = wait_for_room(broker_options, run_id, None, scenario.ids, logs.coordinator)
                await race(room, stop.wait())
        else:
            warn = partial(_warn_of_fallback, logs)
            address, kind = await stack.enter_async_context(private_broker(broker, warn))
            broker_options = BrokerOptions(address, keepalive=_PRIVATE_KEEPALIVE, polite=False)
        # Nobody can come back to a made-up run id, so its messages shouldn't stay on the broker.
        tidy, run_id = run_id is None and address is broker, run_id or f"run-{secrets.token_hex(4)}"
        logs.coordinator.info("starting", t=0.0, broker=f"{address} ({kind})", run_id=run_id)
        coordinator = Coordinator(
            scenario, broker_options, run_id, logs.coordinator, outputs.listeners
        )
        codec = Codec(scenario)
        agents = [
            Agent(
                scenario,
                number,
                broker_options,
                run_id,
                codec,
                logs.of(number),
                tidy,
                outputs.trace,
            )
            for number in range(len(scenario.ids))
        ]

        users = []
        if scenario.has_requests:
            users.append(Users(scenario, broker_options, run_id, logs.coordinator, watch, tidy))

        async def begin_together() -> None:
            parties: list[Coordinator | Agent | Users] = [coordinator, *agents, *users]
            for party in parties:
                await party.ready.wait()
            # The clock starts after the opening announcements, or they would delay the first moves.
            deliveries = 4 * len(scenario.game.regions.pairs) + 4 * len(agents)
            logs.origin = origin = steady_time() + min(
                _DELIVERY_SECONDS * deliveries, _LONGEST_OPENING
            )
            for party in parties:
                party.begin(origin)

        players: list[Agent | Users] = [] if stop.is_set() else [*agents, *users]
        runners = [player.run() for player in players]
        result = await _observe(
            coordinator, begin_together(), outputs, stop, watch, side_tasks, runners
        )
    return result, coordinator


async def run_coordinator(
    scenario: Scenario,
    broker_options: BrokerOptions,
    run_id: str,
    outputs: Outputs,
    stop: asyncio.Event,
    watch: bool = False,
    side_tasks: Sequence[SideTask] = (),
) -> tuple[Result, Coordinator]:
    """Watch a fleet up to its verdict or, with `watch`, until stopped."""
    log = outputs.logs.coordinator
    messages = outputs.record and outputs.record.messages
    on_trace = TraceCollector(messages, scenario.index).take if messages else None
    coordinator = Coordinator(scenario, broker_options, run_id, log, outputs.listeners, on_trace)
    coordinator.begin(steady_time())

    async def connect() -> None:
        await coordinator.ready.wait()
        log.info(
            "watching",
            broker=str(broker_options.address),
            run_id=run_id,
            stations=len(scenario.ids),
        )

    return await _observe(coordinator, connect(), outputs, stop, watch, side_tasks), coordinator


async def run_agents(
    scenario: Scenario,
    stations: Sequence[int],
    broker_options: BrokerOptions,
    run_id: str,
    logs: Logs,
    stop: asyncio.Event,
    trace: bool = False,
) -> None:
    """Run some of a fleet's stations until stopped. They send any `trace` to the coordinator."""
    allow_descriptors(len(stations))
    codec, ids = Codec(scenario), scenario.ids

    async def play() -> None:
        names, log = [ids[m] for m in stations], logs.of(stations[0])
        taken = await wait_for_room(
            broker_options, run_id, scenario.fingerprint, names, log, scenario.ids
        )
        agents = [
            Agent(
                scenario,
                m,
                broker_options,
                run_id,
                codec,
                logs.of(m),
                trace=RelayedTrace(scenario) if trace else None,
                on_origin=logs.move_origin,
                newcomer=ids[m] in taken,
            )
            for m in stations
        ]
        logs.origin = steady_time()
        for agent in agents:
            agent.begin(logs.origin)
        await race(*(agent.run() for agent in agents))

    async def keep_logs_current() -> None:
        while True:
            await asyncio.sleep(0.5)
            logs.flush()

    try:
        await race(stop.wait(), keep_logs_current(), play() if stations else forever())
    finally:
        logs.flush()


async def run_users(
    scenario: Scenario,
    broker_options: BrokerOptions,
    run_id: str,
    logs: Logs,
    stop: asyncio.Event,
    endless: bool,
    stay: bool,
) -> None:
    """Play the requests into a fleet, to their end or, with `stay`, until stopped."""
    log = logs.coordinator.bind(station="users")
    users = Users(scenario, broker_options, run_id, log, endless, on_origin=logs.move_origin)
    users.begin(steady_time())

    async def wait_for_the_end() -> None:
        await users.finished.wait()
        log.info("played", requests=users.radio.played)
        if stay:
            await forever()

    async def play() -> None:
        await wait_for_room(broker_options, run_id, scenario.fingerprint, (), log, scenario.ids)
        await refuse_second_player(broker_options, run_id, log)
        await users.run()

    await race(stop.wait(), play(), wait_for_the_end())


def _warn_of_fallback(logs: Logs, cause: str) -> None:
    logs.coordinator.warning("using the embedded broker:", t=0.0, description=cause)


async def _observe(
    coordinator: Coordinator,
    start: Awaitable[None],
    outputs: Outputs,
    stop: asyncio.Event,
    watch: bool,
    side_tasks: Sequence[SideTask],
    runners: Sequence[Awaitable[None]] = (),
) -> Result:
    results: list[Result] = []

    async def wait_for_verdict() -> None:
        observer, limit = coordinator.observer, coordinator.observer.limit
        if watch:
            limit.seconds = math.inf
        await start
        if watch:
            await forever()
        began = max(steady_time(), observer.origin)
        # The flag can be a moment old, so the verdict is read again before it is believed.
        while not observer.finished:
            if (left := began + limit.seconds - steady_time()) > 0:
                coordinator.finished.clear()
                await race(coordinator.finished.wait(), asyncio.sleep(left))
            elif not observer.allow_more_time():
                break
        results.append(coordinator.result())

    async def wait_for_stop() -> None:
        await stop.wait()
        results.append(coordinator.result(INTERRUPTED))

    # The result is taken before anything is cancelled, while the stations are still there.
    await race(
        wait_for_verdict(),
        wait_for_stop(),
        outputs.twin.follow(coordinator) if outputs.twin else forever(),
        coordinator.run(),
        outputs.keep_current(coordinator),
        *(side_task(coordinator) for side_task in side_tasks),
        *runners,
    )
    return results[0]
