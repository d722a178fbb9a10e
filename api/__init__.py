"""Cooperative caching for overlapping base stations.

The names in `__all__` are the public API. Everything else, the sub-packages included, may change.
This folder is installed as `cachefleet`, with the other top-level folders inside it. Start with
`functions.py`.
"""

from importlib import import_module

TYPE_CHECKING = False  # importing `typing` for this would slow `cachefleet --help`
if TYPE_CHECKING:
    from .agents.guards.base import Guard
    from .agents.rules._annealing import Annealing
    from .agents.rules.base import Request, Rule, Step
    from .agents.view import View
    from .coordinator.result import Result
    from .functions import Simulation, check, compare, news, run, score, simulate, sweep
    from .game.catalogue import Change
    from .game.errors import InputError, ServiceError
    from .runtime.loading import load_scenario
    from .runtime.scoring import Score
    from .studies.check.result import Check
    from .studies.compare.result import Comparison
    from .studies.news.result import News
    from .studies.sweep.result import Sweep
    from .topologies.scenario import Scenario

__all__ = [
    "Annealing",
    "Change",
    "Check",
    "Comparison",
    "Guard",
    "InputError",
    "News",
    "Request",
    "Result",
    "Rule",
    "Scenario",
    "Score",
    "ServiceError",
    "Simulation",
    "Step",
    "Sweep",
    "View",
    "check",
    "compare",
    "load_scenario",
    "news",
    "run",
    "score",
    "simulate",
    "sweep",
]

_HOMES = {
    "Annealing": ".agents.rules._annealing",
    "Guard": ".agents.guards.base",
    "Request": ".agents.rules.base",
    "Rule": ".agents.rules.base",
    "Step": ".agents.rules.base",
    "View": ".agents.view",
    "Change": ".game.catalogue",
    "InputError": ".game.errors",
    "Result": ".coordinator.result",
    "Scenario": ".topologies.scenario",
    "ServiceError": ".game.errors",
    "load_scenario": ".runtime.loading",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that each command imports only what it needs.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, ".functions"), __name__), name)


def __dir__() -> list[str]:
    return __all__
