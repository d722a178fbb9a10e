"""Many simulations: every combination of some settings, each over many seeds."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import cached_property, lru_cache
from importlib.metadata import version
from math import prod
from pathlib import Path
from statistics import median

from ...game.errors import InputError
from ...runtime.engine import Engine
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from ...topologies.tables.findings import counted
from ..own_code import hold_parameters
from ..statistics import interval
from ..study_result import Formats
from ..workers import run_jobs, wanted
from .points import Points, identity
from .result import (
    LATER_COLUMNS,
    MEASURES,
    REQUEST_COLUMNS,
    Sweep,
    alike_values,
    input_warnings,
    unproved_equilibria,
)
from .store import SweepStore
from .summary import UNCONVERGED_HIT, Row

VERSION = version("cachefleet")
DEFAULT_SEEDS = 10
MOST_RUNS = 1_000_000


class _Parcel:
    """A scenario that is packed once for all its seeds, and only if it leaves this process."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def __reduce__(self) -> tuple[object, ...]:
        return _unpack, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps(self.scenario)


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[object]],
    seeds: int,
    *,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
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

    jobs: dict[tuple[str, int], tuple[_Parcel, int]] = {}
    total = reused = len(points) * seeds
    for (_, name), each in zip(plan, scenarios, strict=True):
        if todo := [seed for seed in seed_range if seed not in store.rows[name]]:
            parcel = _Parcel(each)
            jobs |= {(name, seed): (parcel, seed) for seed in todo}
            reused -= len(todo)
    if reused:
        tell(f"Reused {reused:,} of {counted(total, 'run')} from {out}.")
    progress(total - len(jobs), total)
    with closing(run_jobs(_run_one, jobs, workers, scheduler)) as finished:
        for count, ((name, _), row) in enumerate(finished, total - len(jobs) + 1):
            store.add(name, row)
            progress(count, total)

    asked = [(point, [store.rows[name][seed] for seed in seed_range]) for point, name in plan]
    runs, summary = _tables(asked)
    remarks = [*alike_values(list(vary), asked), *unproved_equilibria(runs)]
    for line in remarks:
        tell(line)
    if out is not None:
        whole = Sweep(list(vary), *_tables(store.everything()), [])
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
    runs = [point | row for point, rows in points for row in rows]
    summary = [point | row for point, rows in points for row in _summarise(rows)]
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


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed))


def _run_one(parcel: _Parcel, seed: int) -> Row:
    result = Engine(parcel.scenario.with_settings(seed=seed)).run(wanted)
    row = {"seed": seed, "status": result.status, "oscillating": result.oscillation is not None}
    measures = {name: getattr(result, name) for name in (*MEASURES, "elapsed")}
    added = (*LATER_COLUMNS, *(() if result.requests is None else REQUEST_COLUMNS))
    later = {name: getattr(result, name) for name in added}
    return row | measures | {"version": VERSION} | later


def _summarise(rows: Sequence[Row]) -> Iterable[Row]:
    stopped = sum(bool(row["stopped"]) for row in rows)
    ended = [row for row in rows if row["status"] != "not_converged" or row["stopped"]]
    others = [row for row in rows if row["status"] == "not_converged" and not row["stopped"]]
    serving = "hit_ratio" in rows[0]
    counts = {
        "runs": len(rows),
        "converged": 0 if serving else len(ended) - stopped,
        "not_converged": len(others) + stopped,
        "oscillating": sum(row["oscillating"] for row in rows),
    }
    completed = {"completed": len(ended)} if serving else {}
    always = ("hit_ratio", "backhaul", "moves", "messages") if serving else MEASURES
    samples = {}
    for name in dict.fromkeys((*always, *MEASURES, "overall_hit_probability")):
        known = [row[name] for row in ended if row[name] is not None]
        if known or name in always:
            samples[name] = known
    if not serving:
        samples[UNCONVERGED_HIT] = [row["mean_hit_probability"] for row in others]
    for measure, values in samples.items():
        figures: Row = dict.fromkeys(("mean", "low", "high", "median"))
        if values:
            found = interval(values)
            figures |= {"mean": found.mean, "low": found.low, "high": found.high}
            figures["median"] = median(values)
        yield (
            counts
            | {"measure": measure, "n": len(values)}
            | figures
            | {"stopped": stopped}
            | completed
        )
