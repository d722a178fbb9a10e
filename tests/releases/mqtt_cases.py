"""The cases of unchanged.py in which a fleet plays over MQTT, in virtual time.

Imports of cachefleet are late, as each case first replaces the clock.
"""

import asyncio
import json
import signal
import socket
from pathlib import Path

import virtual_mqtt
from cases import command, keep

CASES = {}


async def disturb(broker, second):
    """What happens to a fleet on MQTT, by the second."""
    if second == 5:
        virtual_mqtt.control(broker, faults={"delay": "exp:1s"}, partition=["s04@0s-3s"])
    elif second == 7:
        virtual_mqtt.control(broker, events=[{"fail": ["s02"], "promote": ["30"]}])
        for topic in ("placement/s01", "placement/nobody", "control"):
            broker.publish(f"cachefleet/x/{topic}", b"{", retain=False)
    elif second == 10:
        broker.cut("s05")
    elif second == 14:
        virtual_mqtt.control(broker, events=[{"recover": ["s02"], "restart": True}])
    elif second == 21:
        broker.cut("cachefleet")


def over_mqtt(name, options, seconds):
    """Run a fleet with its live page, disturb it, look at it each second, and interrupt it."""

    def play():
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]

        async def beside(broker):
            for second in range(1, seconds):
                await asyncio.sleep(1)
                await disturb(broker, second)
                await asyncio.sleep(0.01)
                for path in ("api/state", "api/station/1", "healthz"):
                    answer = json.loads(await virtual_mqtt.fetch(port, path)) | {"run": ""}
                    keep("page.json", json.dumps(answer, sort_keys=True))
                # Prometheus gives the order of metrics no meaning.
                metrics = (await virtual_mqtt.fetch(port, "metrics")).splitlines()
                keep("metrics", "\n".join(sorted(metrics)))
            signal.raise_signal(signal.SIGINT)

        broker = virtual_mqtt.install(beside)
        place = "--broker mqtt://127.0.0.1:1 --run-id x --out run"
        command(f"CACHEFLEET_WEB_PORT={port} run {options} {place} --web")
        keep("wire", "".join(broker.wire))
        command("report run")

    CASES[f"mqtt_{name}"] = play


over_mqtt("town", "town --wake 200ms --count 6 --density 4", 30)
over_mqtt("watched", "in/faults.toml --watch --trace --coordinator-delay 300ms", 60)
over_mqtt("lock", "in/faults.toml --guard lock", 90)
over_mqtt("oscillating", "town --count 6 --density 50 --delay 2s --wake 200ms --watch", 70)
over_mqtt("stopped", "town --count 6 --rule in/fixed.py --wake 100ms --watch", 40)
over_mqtt("online", "in/faults.toml --requests zipf --rule online --request-count 2500", 60)
over_mqtt("endless", "town --count 6 --requests shot-noise --watch --request-rate 40", 30)


def apart(name, **settings):
    """Start two shards, the users and the coordinator one after another, as containers start."""

    async def play(broker):
        from cachefleet import load_scenario
        from cachefleet.broker.address import Address
        from cachefleet.broker.connection import BrokerOptions
        from cachefleet.runtime import fleet
        from cachefleet.runtime.logs import LogOptions, Logs
        from cachefleet.runtime.outputs import Outputs

        scenario, stop = load_scenario("in/faults.toml", **settings), asyncio.Event()
        place = BrokerOptions(Address.parse("mqtt://127.0.0.1:1"), 10), "x"
        logs, tasks = Logs(scenario, LogOptions(), Path("logs")), []
        outputs = Outputs(scenario, "coordinator", LogOptions(), Path("run"))
        starts = {
            0: lambda: fleet.run_agents(scenario, range(4), *place, logs, stop),
            6: lambda: fleet.run_agents(scenario, range(4, 9), *place, logs, stop),
            8: lambda: fleet.run_coordinator(scenario, *place, outputs, stop, watch=True),
        }
        if settings:
            silent = Logs(scenario, LogOptions())
            starts[2] = lambda: fleet.run_users(scenario, *place, silent, stop, False, True)
        with outputs:
            for second in range(50):
                if second in starts:
                    tasks.append(asyncio.create_task(starts[second]()))
                await disturb(broker, second)
                await asyncio.sleep(1)
            stop.set()
            result, coordinator = (await asyncio.gather(*tasks))[-1]
            outputs.finish(result, coordinator.observer, True)

    def in_virtual_time():
        broker = virtual_mqtt.install(lambda _: asyncio.sleep(0))
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(play(broker))
        keep("wire", "".join(broker.wire))
        command("report run")

    CASES[f"mqtt_apart_{name}"] = in_virtual_time


apart("known")
apart("requests", requests="zipf", rule="online", request_count=3000)
