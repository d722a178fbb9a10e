"""Many simulations: every combination of some settings, each over many seeds."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from pathlib import Path

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from ...topologies.tables.findings import counted
from ..own_code import hold_parameters
from ..study_result import Formats
from ..trials import Progress, Trial, Trials, simulate
from .points import Points, identity
from .result import (
    Sweep,
    alike_values,
    input_warnings,
    missing_measures,
    unproved_equilibria,
)
from .rows import Row, filled, row_of, summarise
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
        missing = [seed for seed in seed_range if seed not in store.rows[name]]
        todo |= {(name, seed): Trial(_run_one, each, {"seed": seed}) for seed in missing}
        reused -= len(missing)
    if reused:
        tell(f"Reused {reused:,} of {counted(total, 'run')} from {out}.")
    trials.advance(total - len(todo))
    trials.run(todo, lambda key, row: store.add(key[0], row))

    asked = [(point, [store.rows[name][seed] for seed in seed_range]) for point, name in plan]
    runs, summary = _tables(asked)
    everything = asked if out is None else store.everything()
    remarks = [
        *alike_values(list(vary), asked),
        *unproved_equilibria(runs),
        *missing_measures(everything),
    ]
    for line in remarks:
        tell(line)
    if out is not None:
        whole = Sweep(list(vary), *_tables(everything), [])
        store.export(whole.runs, whole.summary)
        for name in store.images:
            whole.plot(out / name)
        if more := len(whole.runs) - total:
            tell(f"The tables and the plot also hold {counted(more, 'run')} from earlier commands.")
    return Sweep(list(vary), runs, summary, [*warnings, *remarks], reused)


def base_settings(vary: Mapping[str, Sequence[object]]) -> dict[str, object]:
    """Return what to load the scenario with, as a rule such as `online` needs some requests."""
    values = vary.get("requests")
    return {"requests": values[0]} if values and not isinstance(values, str) else {}


def split_parameters(
    vary: Mapping[str, object], settings: Mapping[str, object]
) -> tuple[dict[str, object], list[object]]:
    """Return the settings to load, and the parameters that may be for a varied rule or guard."""
    return hold_parameters(settings) if vary.keys() & {"rule", "guard"} else (dict(settings), [])


def _tables(points: Sequence[tuple[Row, list[Row]]]) -> tuple[list[Row], list[Row]]:
    runs = [point | filled(row) for point, rows in points for row in rows]
    summary = [point | row for point, rows in points for row in summarise(rows)]
    return _aligned(runs), _aligned(summary)


def _aligned(rows: list[Row]) -> list[Row]:
    """Give all rows the same columns, though only some of them may have requests."""
    widest = max(rows, key=len)
    return [dict.fromkeys(widest) | row for row in rows]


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


def _run_one(scenario: Scenario) -> Row:
    return row_of(simulate(scenario), scenario.settings.run.seed)
