"""The rule and the guard that a scenario plays.

Code is loaded only when the user names it in an option, the environment or a call. A scenario file
or a record may come from anyone, so the name of code in one is never followed.
"""

import hashlib
import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, cast

from ...game.errors import InputError
from ...topologies.settings.annealing import BUILT_IN_RULES, DEFAULT_WAKES
from ...topologies.settings.demand import REQUEST_RULES
from ...topologies.settings.file import SCHEDULE_SUFFIX, suggest
from ...topologies.settings.schema import BUILT_IN_GUARDS, Settings
from ...topologies.settings.spelling import truth
from .. import guards, rules
from ..guards.base import Guard
from ..rules._rivals import RIVAL_RULES
from ..rules.base import Rule
from .user_code import UserCode, load, names_code


def _with_modules(ours: Iterable[str], folders: Iterable[str]) -> tuple[str, ...]:
    """Return our own names, and those of any modules that have been added to our folders."""
    names = (module.name for module in iter_modules(folders))
    added = (name for name in names if name[0].islower() and name.isidentifier() and name != "base")
    return tuple(dict.fromkeys((*ours, *added)))


RULES = _with_modules((*BUILT_IN_RULES, *REQUEST_RULES), rules.__path__)
GUARDS = _with_modules(BUILT_IN_GUARDS, guards.__path__)
_BASES: dict[str, type] = {"rule": Rule, "guard": Guard}
_NAMES = {"rule": RULES, "guard": GUARDS}


@dataclass(frozen=True)
class Algorithms:
    """`names` and `code` have an entry for the `rule` and the `guard`; `code` only for a user's."""

    names: Mapping[str, str] = field(default_factory=dict)
    code: Mapping[str, UserCode] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Those that differ from their defaults."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Algorithms, (self.names, self.code, self.parameters)

    def select(
        self, settings: Settings, given: Mapping[str, object], source: str
    ) -> tuple["Algorithms", Settings]:
        """Load what the settings name. Only those that were `given` by the user may name code."""
        names, code = {}, {}
        for role in _BASES:
            name, value = getattr(settings.agents, role), given.get(role)
            if isinstance(value, UserCode):
                code[role] = value
            elif value is not None and (isinstance(value, type) or names_code(name)):
                code[role] = load(value, role.upper())
            elif value is None and role in self.code:
                code[role] = self.code[role]
            else:
                _check_name(role, name, source if value is None else None)
            if role in code and not issubclass(code[role].cls, _BASES[role]):
                raise InputError(
                    f"--{role} {name}: {code[role].cls.__name__} must be a subclass of "
                    f"cachefleet.{role.title()}.",
                    about=f"--{role}",
                )
            names[role] = code[role].name if role in code else name
        chosen = Algorithms(names, code)
        defaults, ranges = chosen.defaults, chosen._class("rule")._parameter_ranges
        texts = dict(each.split("=", 1) for each in settings.agents.param)
        # They were meant for the rule or the guard that played before.
        if (self.names or source.endswith(SCHEDULE_SUFFIX)) and given.get("param") is None:
            texts = {name: text for name, text in texts.items() if name in defaults}
        values = {name: _parameter(name, text, defaults, ranges) for name, text in texts.items()}
        changed = {name: value for name, value in values.items() if value != defaults[name]}
        updates = {role: name for role, name in names.items() if role in code}
        param = tuple(f"{name}={text}" for name, text in texts.items())
        agents = settings.agents.model_copy(
            update=updates | ({"param": param} if param != settings.agents.param else {})
        )
        return Algorithms(names, code, changed), settings.model_copy(update={"agents": agents})

    @cached_property
    def rule(self) -> type[Rule]:
        """The rule's class, with its parameters set."""
        return cast(type[Rule], self._with_parameters("rule"))

    @cached_property
    def guard(self) -> type[Guard]:
        """The guard's class, with its parameters set."""
        return cast(type[Guard], self._with_parameters("guard"))

    @property
    def defaults(self) -> dict[str, Any]:
        """The parameters that the rule and the guard declare."""
        return {k: v for role in _BASES for k, v in self._class(role).parameters.items()}

    @cached_property
    def foreign(self) -> bool:
        """Whether either is not ours, and so needs its moves checked."""
        ours = (*BUILT_IN_RULES, *REQUEST_RULES)
        return self.names["rule"] not in ours or self.names["guard"] not in BUILT_IN_GUARDS

    @property
    def anneal_wakes(self) -> int:
        """The usual length of the rule's schedule, or 0 if it doesn't anneal."""
        return int(getattr(self.rule, "budget", DEFAULT_WAKES if self.rule.annealing else 0))

    @property
    def protocol(self) -> tuple[object, ...]:
        """What all of a fleet's processes must share. Each may keep the code at its own path."""
        pair = [
            self.code[role].digest if role in self.code else self.names[role] for role in _BASES
        ]
        local = self.rule._local_parameters
        return (*pair, *sorted(each for each in self.parameters.items() if each[0] not in local))

    @property
    def local(self) -> list[tuple[str, Any]]:
        """The parameters that `protocol` leaves out, unless they are as earlier releases play."""
        values, released = self.rule.parameters, self.rule._local_parameters
        return [(name, values[name]) for name in released if values[name] != released[name]]

    @property
    def edits(self) -> list[str]:
        """Digests of what `protocol` misses: in a user's code, or a module added to our folders."""
        if not self.foreign:
            return []
        added = (self._module(role) for role in _BASES if role not in self.code)
        return [
            *(hashlib.sha256(Path(m.__file__).read_bytes()).hexdigest() for m in added if m),
            *(f"{role} {code.edition}" for role, code in self.code.items() if code.edition),
        ]

    def _class(self, role: str) -> Any:
        if role in self.code:
            return self.code[role].cls
        if role == "rule" and self.names[role] in RIVAL_RULES:
            return RIVAL_RULES[self.names[role]]
        return getattr(import_module(f"..{role}s.{self.names[role]}", __package__), role.upper())

    def _module(self, role: str) -> Any:
        name = self.names[role]
        if name in (*BUILT_IN_RULES, *REQUEST_RULES, *BUILT_IN_GUARDS):
            return None
        return import_module(f"..{role}s.{name}", __package__)

    def _with_parameters(self, role: str) -> Any:
        cls, code = self._class(role), self.code.get(role)
        if code and code.late is not None:
            base = _BASES[role]
            public = (name for name in dir(base) if not name.startswith("_"))
            hooks = (name for name in public if getattr(cls, name) is not getattr(base, name))
            cls = code.imports.around(cls, ("__init__", "anneal", *hooks))
        own = {name: self.parameters.get(name, value) for name, value in cls.parameters.items()}
        return cls if own == cls.parameters else type(cls.__name__, (cls,), {"parameters": own})


def rule_class(name: str) -> type[Rule]:
    """Return one of the rules that go by a plain name."""
    return Algorithms({"rule": name}).rule


def _check_name(role: str, name: str, source: str | None) -> None:
    """`source` is the file that gave the name, if the user didn't."""
    where = f"--{role}" if source is None else f"{source}: agents.{role}"
    if source is not None and names_code(name):
        beside = Path(source).parent / name
        option = shlex.quote(str(beside) if ".py" in name else name)
        raise InputError(
            f"{where} names the code {name!r}, and a scenario file never loads code by itself. "
            f"If you trust it, add --{role} {option}"
        )
    if name not in _NAMES[role]:
        raise InputError(
            f"{where} is {name[:80]!r}: it must be {', '.join(map(repr, _NAMES[role]))}, or your "
            f"own as FILE.py or MODULE:CLASS.{suggest(name, _NAMES[role])}",
            about=where,
        )


def _parameter(
    name: str, text: str, defaults: Mapping[str, Any], ranges: Mapping[str, tuple[float, float]]
) -> object:
    """Read a value as the kind that its default is. One with a range may default to a word."""
    if name not in defaults:
        known = f"They have {', '.join(defaults)}." if defaults else "They have none."
        raise InputError(
            f"--param: the rule and the guard have no parameter {name!r}. {known}", about="--param"
        )
    default = defaults[name]
    if isinstance(default, str) and (name not in ranges or text == default):
        return text
    if isinstance(default, bool):
        if (answer := truth(text)) is not None:
            return answer
    else:
        try:
            number: float | None = float(text)
        except ValueError:
            number = math.nan if isinstance(default, str) else None
        if number is not None:
            low, high = ranges.get(name, (-math.inf, math.inf))
            if not low <= number <= high:  # nor is NaN
                span = f" from {low:g}" if low > -math.inf else ""
                span += f" to {high:g}" if high < math.inf else " up" if span else ""
                word = f", or {default}" if isinstance(default, str) else ""
                raise _refusal(name, text, f"a number{span}{word}")
            return int(number) if isinstance(default, int) and number.is_integer() else number
    if default is None:
        return text
    raise _refusal(name, text, f"a value like {default!r}")


def _refusal(name: str, text: str, wanted: str) -> InputError:
    return InputError(f"--param {name} is {text!r}: give {wanted}.", about="--param")
