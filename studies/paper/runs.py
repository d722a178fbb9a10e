"""The runs behind the paper's figures.

Avrachenkov, Goseling and Serbetci, "A Low-Complexity Approach to Distributed Cooperative Caching
with Geographic Constraints", POMACS 1(1), 2017. Parameters are the paper's wherever it gives them.

Where it gives none, these are our choices. `Repeats` says how often each experiment is made.

- Figure 2: 32 stations in a square of 2 km. `ssa` has p̃ = 0.9 and 400 steps a station.
- Figures 5 and 6: the Poisson layouts have the network's count and density, which for a site list
  is taken over its bounding box.
- Figure 7: the sizes have variances of 0.25, 1 and 4.
- Distance from the optimum: Figure 2's density and radius, with 8 stations so that the optimum can
  be proven. The paper takes it as a sign of the optimum that best response and SSA end alike.

A network with more regions than `city` may get fewer layouts and draws of the sizes.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import fmean

import numpy as np

from ...coordinator.events import Event, Joined, Moved
from ...game.arrays import Floats
from ...game.catalogue import Files
from ...game.errors import InputError, ServiceError
from ...game.reference.baselines import paper_fill, probabilistic, settle
from ...game.reference.lru import lru_hit_probability
from ...game.reference.optimum import optimum
from ...runtime.loading import load_scenario
from ...topologies.network import build_network
from ...topologies.scenario import Scenario
from ...topologies.settings.file import read_settings, tables_of, validate
from ..trials import Progress, Trial, Trials, simulate

FIGURE_1: list[Files] = [
    tuple(int(rank) - 1 for rank in files)
    for row in ("124 135 124 135", "135 124 123 124", "124 123 145 123", "135 124 123 124")
    for files in row.split()
]
CHEQUERBOARD: list[Files] = [(0, 2, 4) if (m + m // 4) % 2 else (0, 1, 3) for m in range(16)]
SSA_RUNS = {
    "ssa d=1": {"ssa_d": 1.0, "ssa_p": 0.9},
    "ssa d=0.1": {"ssa_d": 0.1, "ssa_p": 0.9},
    "ssa d=1 p=0.99": {"ssa_d": 1.0, "ssa_p": 0.99},
}
SSA_WAKES = 400
VARIANCES = (0.0, 0.25, 1.0, 4.0)
MOST_STATIONS = 500
MOST_COVERINGS = 1_000_000
"""Pairs of a station and a region that it covers. `city` has under a tenth of this."""

_PAPER_DENSITY = 18.324
_METRES_A_DEGREE = 111_195
_FULL_COVERINGS = 100_000
_DRAWS = 20
_PROOF_SECONDS = 60.0


@dataclass(frozen=True)
class Repeats:
    """How often each random experiment is made."""

    seeds: int = 5
    torus_seeds: int = 20
    layouts: int = 100
    size_draws: int = 8


@dataclass(frozen=True)
class Trace:
    """One run's final hit probability, and for a rule its value after every move.

    `times` are in mean wake intervals, in each of which a station updates once on average.
    """

    hit: float
    times: tuple[float, ...] = ()
    hits: tuple[float, ...] = ()
    largest_loss: float = 0.0

    def at(self, times: Floats) -> Floats:
        """Return the hit probability at these times."""
        return np.array(self.hits)[np.searchsorted(self.times, times, side="right") - 1]


@dataclass(frozen=True)
class Measurements:
    """The traces of each (experiment, policy), one for each repeat."""

    network: Scenario
    torus: Scenario
    traces: dict[tuple[str, str], list[Trace]]
    responses: list[tuple[float, Files]]
    """Figure 9: how much of a disc another overlaps, and its best response to the top three."""

    @property
    def is_real(self) -> bool:
        """Whether the network comes from a site list, rather than a generated layout."""
        return self.network.settings.stations.layout is None

    def hits(self, experiment: str, policy: str) -> Floats:
        """Return the final hit probability of each repeat."""
        return np.array([trace.hit for trace in self.traces[experiment, policy]])

    def mean(self, experiment: str, policy: str) -> float:
        """Return the mean final hit probability."""
        return fmean(self.hits(experiment, policy))

    def curve(self, experiment: str, policy: str, times: Floats) -> Floats:
        """Return the mean hit probability at these times."""
        curves = np.array([trace.at(times) for trace in self.traces[experiment, policy]])
        return np.asarray(curves.mean(axis=0))


_Job = tuple[str, str, Trial[Trace]]
"""The experiment, the policy, and one repeat of it."""


def load_network(sites: str | Path | None) -> Scenario:
    """Return the stations of a site list or scenario, or else `city`, with the paper's files."""
    source = "city" if sites is None else sites
    stations = tables_of(read_settings(source, {}))["stations"]
    settings = validate({"stations": stations}, {"files": 200, "capacity": 3}, str(source))
    network = build_network(settings.stations, settings.catalogue)
    count, coverings = len(network.sites), len(network.regions.members)
    if count > MOST_STATIONS or coverings > MOST_COVERINGS:
        raise InputError(
            f"--sites: {source} has {count:,} stations that cover regions {coverings:,} times, and "
            f"the limits are {MOST_STATIONS} and {MOST_COVERINGS:,}. Give a scenario file that "
            "keeps fewer with `near` and `nearest`, or that sets a smaller `radius`."
        )
    return Scenario(Path(source).name, settings, network)


def measure(
    network: Scenario,
    repeats: Repeats,
    progress: Progress | None = None,
) -> Measurements:
    """Make every run, on all cores."""
    torus = load_scenario("torus")
    plan = [*_poisson_jobs(repeats), *_network_jobs(network, repeats), *_torus_jobs(torus, repeats)]
    trials, traces = Trials(progress), defaultdict(list)
    trials.total = len(plan)
    for number, trace in trials.run(dict(enumerate(trial for _, _, trial in plan))).items():
        traces[plan[number][:2]].append(trace)
    return Measurements(network, torus, dict(traces), _two_discs())


def density_of(network: Scenario) -> float:
    """Return the stations for each km² of their bounding box, or the paper's if they form none."""
    stations, sites = network.settings.stations, network.network.sites
    if stations.layout in ("poisson", "clustered") and stations.density:
        return stations.density
    width, height = float(np.ptp(sites.x)), float(np.ptp(sites.y))
    if sites.geographic:
        width = min(width, float(np.ptp(sites.x % 360)))
        width *= _METRES_A_DEGREE * math.cos(math.radians(sites.y.mean()))
        height *= _METRES_A_DEGREE
    return 1e6 * len(sites) / (width * height) if min(width, height) >= 1 else _PAPER_DENSITY


def _poisson_jobs(repeats: Repeats) -> Iterator[_Job]:
    """Section 6.2, which gives no window: 32 stations fill 2 km × 2 km, and 8 fill 1 km × 1 km."""
    network = load_scenario("city", count=32, density=8, radius=1000, files=100)
    yield "poisson", "rrbr", Trial(_play, network, {"rule": "rrbr"})
    for seed in range(repeats.seeds):
        for rule in ("robr", "meanfield"):
            yield "poisson", rule, Trial(_play, network, {"rule": rule, "seed": seed})
        for name, parameters in SSA_RUNS.items():
            settings = {"rule": "ssa", "anneal_wakes": SSA_WAKES, "seed": seed, **parameters}
            yield "poisson", name, Trial(_play, network, settings)
        yield "poisson", "probabilistic", Trial(partial(_draw, math.pi * 8, seed), network)
        yield "poisson", "multi-lru-one", Trial(partial(_serve, seed), network)
        small = network.with_settings(count=8, layout_seed=seed)
        yield "small", "optimum", Trial(_prove, small)
        for run in range(repeats.torus_seeds):
            yield "small", "robr", Trial(_play, small, {"seed": run})


def _network_jobs(network: Scenario, repeats: Repeats) -> Iterator[_Job]:
    """Section 6.3."""
    density, radius = density_of(network), float(network.network.sites.radius.mean())
    coverage = density * math.pi * (radius / 1000) ** 2
    large = network.with_settings(files=100_000, capacity=10)
    for name, scenario in (("network", network), ("large", large)):
        yield name, "popular", Trial(_popular, scenario)
        for seed in range(repeats.seeds):
            yield name, "robr", Trial(_play, scenario, {"seed": seed})
            yield name, "probabilistic", Trial(partial(_draw, coverage, seed), scenario)

    # A heavier network than the paper's gets fewer repeats, to take about as long.
    effort = min(1, _FULL_COVERINGS / len(network.game.regions.members))
    template = load_scenario("city", count=1, density=density, radius=radius)
    for seed in range(_scaled(repeats.layouts, effort)):
        layout = {"count": len(network.ids), "layout_seed": 1000 + seed}
        yield "layouts", "robr", Trial(_play, template, layout | {"seed": seed})
        yield "layouts", "probabilistic", Trial(partial(_draw, coverage, seed), template, layout)

    roomy = large.with_settings(capacity=20)
    # The size-aware response is not the paper's, and costs ten times as much, so it gets fewer.
    aware_draws = _scaled(repeats.size_draws, effort / 2)
    for seed in range(_scaled(repeats.size_draws, effort)):
        for variance in VARIANCES:
            yield (
                f"sizes {variance:g}",
                "paper-fill",
                Trial(partial(_fill, variance, seed, False), roomy),
            )
            if variance and seed < aware_draws:
                yield (
                    f"sizes {variance:g}",
                    "size-aware",
                    Trial(partial(_fill, variance, seed, True), roomy),
                )


def _torus_jobs(torus: Scenario, repeats: Repeats) -> Iterator[_Job]:
    """Sections 5.1 and 6.4. The defaults of `dsa` are the paper's on this network."""
    yield "torus", "optimum", Trial(_prove, torus)
    for seed in range(repeats.torus_seeds):
        for rule in ("robr", "dsa"):
            yield "torus", rule, Trial(_play, torus, {"rule": rule, "seed": seed})


def _scaled(count: int, effort: float) -> int:
    return max(2, round(count * effort))


def _play(scenario: Scenario) -> Trace:
    events: list[Event] = []
    result, settings = simulate(scenario, listeners=[events.append]), scenario.settings
    if not result.converged:
        run = f"{settings.agents.rule} on {scenario.name}, with seed {settings.run.seed},"
        raise ServiceError(f"A run of {run} ended: {result.reason}.")
    changes = [event for event in events if isinstance(event, Joined | Moved)]
    return Trace(
        result.hit_probability or 0.0,
        tuple(event.t for event in changes),
        tuple(event.hit for event in changes),
        max([0.0, *(-event.gain for event in changes if isinstance(event, Moved))]),
    )


def _popular(scenario: Scenario) -> Trace:
    return Trace(scenario.game.hit_probability(scenario.game.popular()))


def _draw(coverage: float, seed: int, scenario: Scenario) -> Trace:
    game = scenario.game
    draws = islice(probabilistic(game, seed, coverage), _DRAWS)
    return Trace(fmean(map(game.hit_probability, draws)))


def _serve(seed: int, scenario: Scenario) -> Trace:
    return Trace(lru_hit_probability(scenario.game, "multi-lru-one", seed))


def _prove(scenario: Scenario) -> Trace:
    """Return the optimum, or NaN if it isn't proven in time."""
    solution = optimum(scenario.game, _PROOF_SECONDS)
    return Trace(solution.hit_probability if solution.proven else math.nan)


def _fill(variance: float, seed: int, aware: bool, scenario: Scenario) -> Trace:
    """Draw log-normal sizes of mean 1, and fill the caches by the paper's rule or by ours."""
    catalogue, spread = scenario.game.catalogue, math.log1p(variance)
    sizes = np.random.RandomState(seed).lognormal(-spread / 2, spread**0.5, len(catalogue))
    game = scenario.game.with_catalogue(replace(catalogue, sizes=sizes))
    placements = settle(game, game.popular(), seed) if aware else paper_fill(game, seed)
    return Trace(game.hit_probability(placements))


def _two_discs() -> list[tuple[float, Files]]:
    pair = load_scenario("torus", layout="grid", count=2, files=200)
    responses = []
    for spacing in range(1400, 0, -5):
        game = pair.with_settings(spacing=spacing).game
        disc = game.neighbourhood(1)
        overlap = 1 - disc.uncovered(len(disc.neighbours)) / disc.share
        responses.append((overlap, game.responder(1, game.popular()).best()))
    return responses
