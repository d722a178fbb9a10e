"""The rules that a comparison plays, ours and the user's, each with its own parameters."""

from collections.abc import Iterable

from ...agents.building import algorithms_of
from ...agents.plugins.algorithms import RULES, rule_class
from ...agents.plugins.user_code import UserCode, load
from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import REQUEST_RULES
from ..own_code import assignments, label_of, own_code


class Lineup:
    """`own` has the user's rules, by their labels."""

    def __init__(self, scenario: Scenario, params: Iterable[object] = ()) -> None:
        self.own: dict[str, UserCode] = {}
        self.given = assignments(scenario, params)
        self._guard = algorithms_of(scenario).guard.parameters
        self._loaded = own_code(scenario).get("rule")

    def add(self, rule: object, taken: Iterable[str]) -> str:
        """Load a user's rule, and return its label, which is none of those `taken`."""
        code = rule if isinstance(rule, UserCode) else load(rule, "RULE")
        for label, known in self.own.items():
            # A file gives a new class at each load, but two classes passed in are two rules.
            reloaded = code.entry and (known.name, known.digest) == (code.name, code.digest)
            if known.cls is code.cls or (reloaded and known.edition == code.edition):
                return label
        label = label_of(code, {*taken, *self.own})
        self.own[label] = code
        return label

    def check(self, scenario: Scenario) -> None:
        """Refuse, before any run, a class that is no rule and a parameter that nothing has."""
        for name in self.own:
            scenario.with_settings(rule=self.own[name], param=())
        known = {each for name in (*RULES, *self.own) for each in self.parameters(name)}
        known.update(getattr(self._loaded and self._loaded.cls, "parameters", ()))
        if unknown := sorted(self.given.keys() - known):
            raise InputError(
                f"--param: no rule has a parameter {unknown[0]!r}. "
                f"Choose from {', '.join(sorted(known))}."
            )
        for name in (*self.own, *(REQUEST_RULES if scenario.has_requests else ())):
            self.playing(scenario, name)

    def parameters(self, name: str) -> set[str]:
        """Return the parameters of a rule, and of the guard that it plays under."""
        if name in self.own:
            return {*getattr(self.own[name].cls, "parameters", ()), *self._guard}
        return {*rule_class(name).parameters, *(() if name in REQUEST_RULES else self._guard)}

    def param(self, name: str) -> tuple[str, ...]:
        """Return the given parameters that are for this rule."""
        return tuple(text for key, text in self.given.items() if key in self.parameters(name))

    def playing(
        self, scenario: Scenario, name: str, param: tuple[str, ...] | None = None
    ) -> Scenario:
        """Return the scenario under this rule."""
        unguarded = {"guard": "none"} if name in REQUEST_RULES else {}
        param = self.param(name) if param is None else param
        return scenario.with_settings(rule=self.own.get(name, name), param=param, **unguarded)
