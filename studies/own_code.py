"""Users' rules and guards in a study: their short names, and who gets which parameter."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import PurePath

from ..agents.building import algorithms_of
from ..agents.plugins.algorithms import RULES, rule_class
from ..agents.plugins.checked import keeps_equilibria
from ..agents.plugins.user_code import UserCode, names_code
from ..topologies.python_values import plain
from ..topologies.scenario import Scenario
from ..topologies.settings.file import tables_of, validate
from ..topologies.settings.schema import SECTION_OF


def is_code(value: object) -> bool:
    """Say whether a rule or guard is given as a file or a class, and not by a plain name."""
    return isinstance(value, type | UserCode) or names_code(str(value))


def label_of(code: UserCode, taken: Collection[object] = ()) -> str:
    """Return the file's or the class's name, with a number if another has it."""
    name = PurePath(code.name).name if code.name.lower().endswith(".py") else code.cls.__name__
    label, number = name, 1
    while label in taken:
        number += 1
        label = f"{name} #{number}"
    return label


def own_code(scenario: Scenario) -> Mapping[str, UserCode]:
    """Return the user's `rule` and `guard`, if the scenario has them."""
    return algorithms_of(scenario).code


def late_verdicts(scenarios: Iterable[Scenario]) -> list[str]:
    """Warn of users' rules whose runs go on after they have converged, unlike those of ours."""
    rules = (algorithms_of(each).rule for each in scenarios if not each.has_requests)
    late = (
        each for each in rules if each.leading and not (each.annealing or keeps_equilibria(each))
    )
    return [
        f"{name} leads, so its verdict waits until it has come to rest, and its messages count "
        "until then. If it never leaves an equilibrium, set `keeps_equilibria = True` in its class."
        for name in dict.fromkeys(each.__name__ for each in late)
    ]


def declared(scenario: Scenario) -> set[str]:
    """Return the parameters of the scenario's rule and guard."""
    return set(algorithms_of(scenario).defaults)


def hold_parameters(settings: Mapping[str, object]) -> tuple[dict[str, object], list[object]]:
    """Return the settings to load, and the parameters, which may be for a rule not yet loaded."""
    rest = dict(settings)
    held = [] if (param := rest.pop("param", None)) is None else [plain(param)]
    for name in settings.keys() - SECTION_OF.keys():
        if any(name in rule_class(rule).parameters for rule in RULES):
            held.append(f"{name}={plain(rest.pop(name))}")
    return rest, held


def assignments(scenario: Scenario, params: Iterable[object] = ()) -> dict[str, str]:
    """Return the scenario's parameters by name, with each value of `param` laid over them."""
    texts = list(scenario.settings.agents.param)
    for param in params:
        texts += validate(
            tables_of(scenario.settings), {"param": param}, scenario.name
        ).agents.param
    return {text.partition("=")[0]: text for text in texts}
