"""Deliveries a second in virtual time: our real handlers against two peers' empty ones."""

import asyncio
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import Any

import mango
import simpy

import cachefleet

from .measuring import cpu_seconds, report

AGENTS, MEAN_DELAY = 60, 30.0
NEIGHBOURS = [[(m + step) % AGENTS for step in (-3, -2, -1, 1, 2, 3)] for m in range(AGENTS)]


def ring(folder: Path) -> cachefleet.Scenario:
    """Return stations on a circle, each of which overlaps three on either side."""
    radius = 700 / math.sin(3.9 * math.pi / AGENTS)
    angles = (2 * math.pi * m / AGENTS for m in range(AGENTS))
    rows = "".join(f"{radius * math.cos(angle)},{radius * math.sin(angle)}\n" for angle in angles)
    (folder / "ring.csv").write_text("x,y\n" + rows)
    # So long a delay makes the stations move many times, so there is traffic to time.
    return cachefleet.load_scenario(folder / "ring.csv", delay=f"exp:{MEAN_DELAY}")


def with_simpy(idiomatic: bool) -> int:
    """Pass messages by a process each into a Store, or else by bare callbacks on timeouts."""
    environment, random, delivered = simpy.Environment(), Random(0), 0
    inboxes = [simpy.Store(environment) for _ in range(AGENTS)]

    def handle(_: object) -> None:
        nonlocal delivered
        delivered += 1

    def carry(receiver: int) -> Iterator[Any]:
        yield environment.timeout(random.expovariate(1 / MEAN_DELAY))
        inboxes[receiver].put(None)

    def listen(agent: int) -> Iterator[Any]:
        while True:
            handle((yield inboxes[agent].get()))

    def speak(agent: int) -> Iterator[Any]:
        while True:
            yield environment.timeout(random.expovariate(1))
            for receiver in NEIGHBOURS[agent]:
                if idiomatic:
                    environment.process(carry(receiver))
                else:
                    environment.timeout(random.expovariate(1 / MEAN_DELAY)).callbacks.append(handle)

    for agent in range(AGENTS):
        environment.process(speak(agent))
        environment.process(listen(agent))
    environment.run(until=300)
    return delivered


async def with_mango(own_timers: bool) -> int:
    """Pass messages that agents send on their own timers, or else that are sent for them."""
    random, delivered = Random(0), 0

    class Listener(mango.Agent):
        def handle_message(self, content: object, meta: object) -> None:
            nonlocal delivered
            delivered += 1

    async def tell_neighbours(agent: int) -> None:
        for receiver in NEIGHBOURS[agent]:
            await agents[agent].send_message(None, agents[receiver].addr)

    def set_alarm(agent: int) -> None:
        due = world.clock.time + random.expovariate(1 / MEAN_DELAY)
        if due < 3 * MEAN_DELAY:
            agents[agent].schedule_timestamp_task(speak(agent), due)

    async def speak(agent: int) -> None:
        await tell_neighbours(agent)
        set_alarm(agent)

    links = mango.DelayProviderCommunicationSimulation(lambda: random.expovariate(1 / MEAN_DELAY))
    world = mango.create_world(communication_sim=links, record_messages=False)
    agents = [world.register(Listener()) for _ in range(AGENTS)]
    async with world:
        for agent in range(AGENTS):
            if own_timers:
                set_alarm(agent)
            else:
                await tell_neighbours(agent)
        await world.step_until(30 * MEAN_DELAY)
    return delivered


def main() -> None:
    """Print deliveries a second, and the ratios."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = ring(Path(folder))
    assert [sorted(each) for each in NEIGHBOURS] == list(
        map(list, scenario.game.regions.neighbours)
    )

    def ours() -> int:
        results = [cachefleet.simulate(scenario, seed=seed) for seed in range(5)]
        return sum(result.messages + result.repeats for result in results)

    contenders: dict[str, Callable[[], int]] = {
        "cachefleet": ours,
        "mango-agents, own timers": lambda: asyncio.run(with_mango(True)),
        "mango-agents, no timers": lambda: asyncio.run(with_mango(False)),
        "SimPy, processes and stores": lambda: with_simpy(True),
        "SimPy, bare callbacks": lambda: with_simpy(False),
    }
    counts = {name: work() for name, work in contenders.items()}
    seconds = cpu_seconds(*contenders.values(), repeats=3)
    rates = {name: counts[name] / spent for name, spent in zip(counts, seconds, strict=True)}
    for name, rate in rates.items():
        print(f"  {name}: {rate:,.0f} deliveries a second, over {counts[name]:,}")
    for name in list(rates)[1:]:
        least = 100 if name.startswith("mango") else 0.5
        report(f"cachefleet / {name}", rates["cachefleet"] / rates[name], at_least=least)
