"""Simulate `town` on a log, and print the cost as JSON. It also runs on release 0.2.0.

python one_play.py LOG RULE CAPACITY [bytes]
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import cachefleet
from cachefleet.agents.station import Station
from cachefleet.broker.codec import Codec


def weigh_deliveries(scenario: cachefleet.Scenario) -> list[int]:
    """Return a counter of the bytes that stations receive, repeats included."""
    total, encode, receive = [0], Codec(scenario).encode, Station.receive
    last: list[Any] = [None, 0]

    def weigh(station: Station, message: Any, now: float) -> None:
        if message is not last[0]:
            last[:] = message, len(encode(message))
        total[0] += last[1]
        receive(station, message, now)

    Station.receive = weigh  # type: ignore[method-assign, assignment]
    return total


def main(log: str, rule: str, capacity: str, weigh: str = "") -> None:
    """Print the processor time without the reading, and the peak memory with it."""
    scenario = cachefleet.load_scenario("town", requests=log, rule=rule, capacity=int(capacity))
    total = weigh_deliveries(scenario) if weigh else [0]
    start = time.process_time()
    result = cachefleet.simulate(scenario)
    seconds, status = time.process_time() - start, Path("/proc/self/status").read_text()
    megabytes = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    figures = {"seconds": seconds, "megabytes": megabytes, "bytes": total[0]}
    print(json.dumps(figures | {"hit_ratio": result.hit_ratio}))


if __name__ == "__main__":
    main(*sys.argv[1:])
