"""The Python API. Everything public is re-exported by the package itself."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from .broker.tasks import run_on_new_loop
from .coordinator.result import Result
from .runtime import arguments
from .runtime.fleet import run_fleet
from .runtime.loading import load_scenario
from .runtime.outputs import Outputs
from .runtime.schedules.schedule import load_schedule
from .runtime.scoring import Score, score_placements
from .runtime.simulation import SteppedRun, run_simulation
from .studies.check import runner as checking
from .studies.check.bounds import Faults
from .studies.check.result import Check
from .studies.compare import runner as comparing
from .studies.compare.policies import stand_in
from .studies.compare.result import Comparison
from .studies.news import runner as delaying
from .studies.news.result import News
from .studies.own_code import hold_parameters
from .studies.sweep import runner as sweeping
from .studies.sweep.result import Sweep
from .topologies.python_values import plain_settings
from .topologies.scenario import Scenario

Source = object
"""A bundled name, a path, a Scenario, or sites as a data frame, a dict or an array."""
OnEvent = Callable[[dict[str, Any]], None]


class _Unnamed(str):
    """A default scenario, which can be told from the same name when that is given."""


_TOWN = _Unnamed("town")


def simulate(
    scenario: Source = _TOWN,
    *,
    out: str | Path | None = None,
    log: bool = False,
    bound: bool = False,
    on_event: OnEvent | None = None,
    trace: bool = False,
    twin: bool = False,
    schedule: str | Path | Sequence[str] | None = None,
    **settings: object,
) -> Result:
    """Run a scenario in virtual time. Settings are named as options are: `delay="exp:2s"`.

    `out` is a folder for the run record, `log` prints the logs, `bound` adds an upper bound if
    that is cheap, and `on_event` is called with each event of the record. `trace` adds every
    message to the record. With requests, `twin` also plays them with no faults, as the control.
    `schedule` is a file or a list of steps to take first. A file may bring its own scenario.
    """
    steps = None if schedule is None else load_schedule(schedule)
    if scenario is _TOWN and steps and steps.scenario:
        scenario = steps.scenario
    loaded, bound = load_scenario(scenario, **settings), arguments.flag("bound", bound)
    with arguments.outputs(loaded, "simulate", out, log, on_event, trace, twin, steps) as outputs:
        return run_simulation(loaded, outputs, bound)


class Simulation(SteppedRun):
    """A run in virtual time to step through. Arguments are as in `simulate`."""

    def __init__(
        self,
        scenario: Source = "town",
        *,
        out: str | Path | None = None,
        log: bool = False,
        bound: bool = False,
        on_event: OnEvent | None = None,
        trace: bool = False,
        twin: bool = False,
        **settings: object,
    ) -> None:
        loaded, bound = load_scenario(scenario, **settings), arguments.flag("bound", bound)
        super().__init__(
            loaded, arguments.outputs(loaded, "simulate", out, log, on_event, trace, twin), bound
        )


def score(scenario: Source, placements: object, **settings: object) -> Score:
    """Value placements: a mapping from stations to their files, a `Result`, or a table."""
    return score_placements(load_scenario(scenario, **settings), placements)


def run(
    scenario: Source = "town",
    *,
    broker: str = "auto",
    run_id: str | None = None,
    out: str | Path | None = None,
    log: bool = False,
    bound: bool = False,
    on_event: OnEvent | None = None,
    trace: bool = False,
    twin: bool = False,
    **settings: object,
) -> Result:
    """Run a scenario over real MQTT, and wait for the verdict. Arguments are as in `simulate`.

    The fleet has a thread of its own, so this works in a notebook, whose event loop is already
    running. An interrupt ends the run and returns the result so far.
    """
    target = arguments.broker(broker)
    run_id = arguments.text("run_id", run_id)
    loaded, bound = load_scenario(scenario, **settings), arguments.flag("bound", bound)
    interrupted = threading.Event()

    async def main(outputs: Outputs) -> Result:
        stop = asyncio.Event()

        async def relay_interrupt() -> None:
            while not interrupted.is_set():
                await asyncio.sleep(0.05)
            stop.set()

        relay = asyncio.create_task(relay_interrupt())
        try:
            result, coordinator = await run_fleet(loaded, target, run_id, outputs, stop)
        finally:
            relay.cancel()
        return outputs.finish(result, coordinator.observer, bound)

    def in_thread() -> Result:
        with arguments.outputs(loaded, "run", out, log, on_event, trace, twin) as outputs:
            return run_on_new_loop(main(outputs))

    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(in_thread)
        try:
            return future.result()
        except KeyboardInterrupt:
            interrupted.set()
            return future.result()
        finally:
            interrupted.set()


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[object]] | str,
    *,
    seeds: int = sweeping.DEFAULT_SEEDS,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: object,
) -> Sweep:
    """Simulate every combination in `vary`, such as `{"delay": ["0", "1s"]}`, over many seeds.

    With `out`, the tables and the plot are written there, and finished runs aren't repeated.
    """
    varied, seeds, folder = (
        arguments.vary(vary),
        arguments.count("seeds", seeds),
        arguments.folder(out),
    )
    workers, scheduler = arguments.workers(workers), arguments.text("scheduler", scheduler)
    settings, params = sweeping.split_parameters(varied, plain_settings(settings))
    loaded = sweeping.load_base(varied, partial(load_scenario, scenario, **settings))
    return sweeping.sweep(
        loaded, varied, seeds, out=folder, workers=workers, scheduler=scheduler, params=params
    )


def compare(
    scenario: Source = "town",
    policies: Iterable[str | Path | type] | None = None,
    *,
    seeds: int = comparing.DEFAULT_SEEDS,
    budget: float | str | None = None,
    workers: int | None = None,
    **settings: object,
) -> Comparison:
    """Measure rules and baselines, by default all, beside the optimum and the upper bound.

    With `requests`, measure the rules that learn beside their rivals. A policy is skipped if one
    run of it takes more than `budget` seconds.
    """
    names, seconds = arguments.policies(policies), arguments.duration("budget", budget)
    seeds, workers = arguments.count("seeds", seeds), arguments.workers(workers)
    loaded, rule, params = _load_for_study(scenario, settings)
    return comparing.compare(
        loaded, names, seeds, seconds, workers=workers, rule=rule, params=params
    )


def news(
    scenario: Source = "town",
    delays: Iterable[object] | None = None,
    *,
    seeds: int = comparing.DEFAULT_SEEDS,
    workers: int | None = None,
    **settings: object,
) -> News:
    """Measure `online` at each delay, such as `["0", "1s", "never"]`, beside its rivals.

    The requests are shot-noise unless the scenario or `requests` gives others.
    """
    delays = arguments.delays(delays)
    seeds, workers = arguments.count("seeds", seeds), arguments.workers(workers)
    loaded, rule, params = _load_for_study(scenario, settings)
    return delaying.news(loaded, delays, seeds, workers=workers, rule=rule, params=params)


def check(
    scenario: Source = None,
    *,
    losses: int = 0,
    duplicates: int = 0,
    crashes: int = 0,
    max_states: int | None = None,
    out: str | Path | None = None,
    **settings: object,
) -> Check:
    """Try a guard under every order of messages, by default on a pair, a line and a triangle.

    A schedule may hold so many `losses`, `duplicates` and `crashes`. With `out`, each violation's
    schedule and report are saved there. An interrupt returns what is known so far.
    """
    from .studies.check.saving import claim_folder, save

    faults = Faults.given({"losses": losses, "duplicates": duplicates, "crashes": crashes})
    limit = None if max_states is None else arguments.count("max_states", max_states)
    sources = checking.NETWORKS if scenario is None else [scenario]
    loaded = [load_scenario(source, **settings) for source in sources]
    if (folder := arguments.folder(out)) is not None:
        claim_folder(folder)
    result = checking.check(loaded, faults, limit)
    if folder is not None:
        save(result, folder)
    return result


def _load_for_study(
    source: Source, settings: dict[str, object]
) -> tuple[Scenario, object, list[object]]:
    settings, params = hold_parameters(plain_settings(settings))
    rule = settings.get("rule")
    return load_scenario(source, **settings | {"rule": stand_in(rule)}), rule, params
