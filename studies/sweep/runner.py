"""Many simulations: every combination of some settings, each over many seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from ...topologies.tables.findings import counted
from ..convergence import is_cut_off
from ..own_code import hold_parameters, late_verdicts, own_code
from ..study_result import Formats
from ..trials import Progress, Trial, Trials, simulate
from .curves import TickRecorder
from .points import Points, identity
from .result import (
    Sweep,
    alike_values,
    input_warnings,
    missing_measures,
    sweep_of,
    unequal_heartbeats,
    unproved_equilibria,
)
from .rows import Row, filled, row_of
from .store import SweepStore

DEFAULT_SEEDS = 10
MOST_RUNS = 1_000_000


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[object]],
    seeds: int,
    *,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    tell: Callable[[str], None] = lambda line: None,
    params: Sequence[object] = (),
    plots: Formats = "png",
) -> Sweep:
    """Run what `out` doesn't hold yet. The rows don't depend on who ran them, or in what order.

    `tell` is given each thing that a user should know, as soon as it is known. `params` are
    values of `param`, and each parameter goes to the points whose rule or guard has it.
    """
    _check(vary, seeds)
    if "file" in vary and (scenario.settings.stations.layout or "layout" in vary):
        raise InputError(
            "--vary file has no effect with a layout, which generates the stations. "
            "Give one of the site lists as the scenario, and no layout."
        )
    grid = Points(scenario, vary, params)
    points, scenarios = grid.labels, grid.scenarios
    first_seed = scenario.settings.run.seed
    seed_range = range(first_seed, first_seed + seeds)
    plan = [(point, identity(each)) for point, each in zip(points, scenarios, strict=True)]
    store = SweepStore(out, grid.base, list(vary), tell, plots)
    store.enter(plan, grid.current)

    warnings = input_warnings(scenarios)
    for line, at_every_point in warnings.items():
        # A warning that only the varied values bring is about the rows that have them.
        everywhere = at_every_point and line in scenario.warnings
        tell(f"input{'' if everywhere else ', for some rows'}: {line}")
    if scheduler and workers:
        tell(no_effect("workers", "with --scheduler"))

    trials = Trials(progress, workers, scheduler)
    todo: dict[tuple[str, int], Trial[Row]] = {}
    trials.total = total = reused = len(points) * seeds
    for (_, name), each in zip(plan, scenarios, strict=True):
        store.discard(name, partial(_is_unfair, each))
        missing = [seed for seed in seed_range if seed not in store.rows[name]]
        todo |= {(name, seed): Trial(_run_one, each, {"seed": seed}) for seed in missing}
        reused -= len(missing)
    if reused:
        tell(f"Reused {reused:,} of {counted(total, 'run')} from {out}.")
    trials.advance(total - len(todo))
    trials.run(todo, lambda key, row: store.add(key[0], row))

    asked = [(point, [store.rows[name][seed] for seed in seed_range]) for point, name in plan]
    done, everything = sweep_of(list(vary), asked), asked if out is None else store.everything()
    remarks = [
        *alike_values(list(vary), asked),
        *unequal_heartbeats(scenarios),
        *(late_verdicts(scenarios) if "rule" in vary else ()),
        *unproved_equilibria(done.runs),
        *missing_measures(everything),
    ]
    for line in remarks:
        tell(line)
    if out is not None:
        whole = done if everything == asked else sweep_of(list(vary), everything)
        store.export(whole)
        if more := len(whole.runs) - total:
            tell(f"The tables and plots also hold {counted(more, 'run')} from earlier commands.")
    return replace(done, warnings=[*warnings, *remarks], reused=reused)


def load_base(vary: Mapping[str, Sequence[object]], load: Callable[..., Scenario]) -> Scenario:
    """Call `load` with the first of those varied values that the scenario can't do without.

    A rule such as `online` needs some requests, and a log past the limits needs a count.
    """
    first = {name: each[0] for name, each in vary.items() if each and not isinstance(each, str)}
    needed = {name: first[name] for name in first.keys() & {"requests"}}
    try:
        return load(**needed)
    except InputError as error:
        if error.about != "--request-count" or "request_count" not in first:
            raise
    return load(**needed, request_count=first["request_count"])


def split_parameters(
    vary: Mapping[str, object], settings: Mapping[str, object]
) -> tuple[dict[str, object], list[object]]:
    """Return the settings to load, and the parameters that may be for a varied rule or guard."""
    return hold_parameters(settings) if vary.keys() & {"rule", "guard"} else (dict(settings), [])


def _check(vary: Mapping[str, Sequence[object]], seeds: int) -> None:
    for name, values in vary.items():
        if name == "seed":
            raise InputError("--vary can't take `seed`: --seeds N runs N seeds, from --seed on.")
        if isinstance(values, str):
            raise InputError(f"Give the values of `{name}` as a list, not as one string.")
        # Two classes from a notebook may have one name, and two results one short text.
        distinct = {each if isinstance(each, type) else str(each) for each in values}
        if not values or len(distinct) < len(values):
            raise InputError(f"--vary {name} needs a list of different values, as in {name}=1,2.")
    if not 1 <= seeds * prod(map(len, vary.values())) <= MOST_RUNS:
        raise InputError(f"A sweep has from 1 to {MOST_RUNS:,} runs. Change --seeds or --vary.")


def _is_unfair(scenario: Scenario, row: Row) -> bool:
    """Say whether an earlier release may have given a stored run what no run gets today.

    Releases up to 0.2.0 stored no limit. Theirs went by the names of the rule and guard, and never
    grew. They lengthened `meanfield` for any guard. With requests, they showed users' code the
    files' ranks, took a capacity for a count of files, and missed what a restarted cache fetches.
    """
    if "time_limit" in row:
        return False
    settings, own = scenario.settings, own_code(scenario)
    if scenario.has_requests:
        return bool(
            own or scenario.game.catalogue.slots(1) != 1 or (scenario.start and scenario.timeline)
        )
    if own and settings.agents.rule == "meanfield":
        return True
    cut_short = is_cut_off(filled(row)) and not row["oscillating"]
    too_long = row["elapsed"] > scenario.time_limit * (1 + 1e-9)
    return settings.run.time_limit is None and (cut_short or too_long)


def _run_one(scenario: Scenario) -> Row:
    recorder = TickRecorder(scenario.has_requests)
    result = simulate(scenario, listeners=[recorder])
    return row_of(result, scenario.settings.run.seed) | {"curve": recorder.curve()}
