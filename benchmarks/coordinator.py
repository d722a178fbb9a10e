"""The coordinator's work for each message as the network grows, and its memory as time passes."""

import asyncio
import cProfile
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import cachefleet
from cachefleet.broker.local import choose_kind, local_broker
from cachefleet.broker.messages import Placement, Presence, Status
from cachefleet.coordinator.popularity_observer import PopularityObserver
from cachefleet.runtime.engine import Engine

from .measuring import cpu_seconds, report
from .scaling import poisson

MINUTES = float(os.environ.get("OSCILLATION_MINUTES", "10"))


def cost_of_a_message(count: int) -> tuple[float, float]:
    """Return the function calls and microseconds of an observer that hears a recorded run."""
    # Repeats are cheap to hear, so every size must have as few of them.
    scenario = cachefleet.load_scenario("town", heartbeat=60, **poisson(count))
    engine, heard = Engine(scenario), []
    witness = engine.observer.witness

    def record(message: Placement | Status | Presence, now: float) -> None:
        heard.append((message, now))
        witness(message, now)

    engine.observer.witness = record  # type: ignore[method-assign]
    engine.run()

    def observe() -> None:
        observer = PopularityObserver(scenario, 0.0)
        for message, now in heard:
            observer.witness(message, now)
            if not isinstance(message, Presence):
                observer.receive(message)
            observer.judge(now)
        assert observer.finished

    with cProfile.Profile() as profile:
        observe()
    calls = sum(entry.callcount for entry in profile.getstats())
    return calls / len(heard), cpu_seconds(observe, repeats=3)[0] / len(heard) * 1e6


async def megabytes_while_oscillating() -> list[float]:
    """Return the memory, at each tenth of the time, of a coordinator with its record and page."""
    async with local_broker(choose_kind("auto")) as broker:
        command = [sys.executable, "-m", "cachefleet"]
        fleet = [
            "town",
            "--density",
            "30",
            "--wake",
            "50ms",
            "--delay",
            "1s",
            "--broker",
            str(broker),
        ]
        with tempfile.TemporaryDirectory() as folder:
            watch = ["coordinator", "--watch", "--web", "--web-port", "0", "--out", folder]
            children = [
                subprocess.Popen([*command, *words, *fleet], stdout=subprocess.DEVNULL)
                for words in (watch, ["agent", "--shard", "1/1"])
            ]
            try:
                samples = []
                for _ in range(10):
                    time.sleep(MINUTES * 6)
                    samples.append(psutil.Process(children[0].pid).memory_info().rss / 2**20)
                stored = Path(folder, "result.json").read_text()
                result = cachefleet.Result.model_validate_json(stored)
                assert result.oscillation is not None
                print(f"  oscillating for {MINUTES:g} minutes, through {result.moves:,} moves")
                return samples
            finally:
                for child in children:
                    child.kill()
                    child.wait()


def main() -> None:
    """Print both."""
    costs = {count: cost_of_a_message(count) for count in (300, 3_000, 30_000)}
    for count, (calls, microseconds) in costs.items():
        print(f"  {count:,} stations: {calls:.1f} calls and {microseconds:.1f} µs a message")
    for what, small, large in zip(("calls", "time"), costs[300], costs[30_000], strict=True):
        print(f"  100 times the stations: {large / small:.2f} times the {what}", flush=True)
    samples = asyncio.run(megabytes_while_oscillating())
    print(f"  MB at each tenth: {', '.join(f'{sample:.1f}' for sample in samples)}")
    report("memory at the end / after a fifth", samples[-1] / samples[1], at_most=1.05)
