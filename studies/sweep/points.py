"""The points of a sweep: their labels, their scenarios, and what tells one from another."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import PurePath

from ...agents.building import algorithms_of
from ...agents.plugins.algorithms import rule_class
from ...agents.plugins.user_code import UserCode, load
from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.annealing import BUILT_IN_RULES
from ...topologies.settings.demand import REQUEST_RULES
from ...topologies.settings.durations import names_file
from ...topologies.settings.file import suggest
from ...topologies.settings.schema import BUILT_IN_GUARDS, SECTION_OF
from ..own_code import assignments, declared, is_code, label_of, own_code
from .rows import Row

_NEUTRAL = {"rule": "robr", "guard": "none"}
_OURS = (*BUILT_IN_RULES, *REQUEST_RULES, *BUILT_IN_GUARDS)


class Points:
    """Every combination in `vary`. `labels` has them as the tables name them."""

    def __init__(
        self, base: Scenario, vary: Mapping[str, Sequence[object]], params: Sequence[object] = ()
    ) -> None:
        # A copy takes its edition anew, as its data may have changed since it was loaded.
        if copies := {role: replace(code) for role, code in own_code(base).items()}:
            base = base.with_settings(**copies)
        self._base, self._params = base, params
        self._values = {name: _labelled(name, values) for name, values in vary.items()}
        labels = ([label for label, _ in each] for each in self._values.values())
        self.labels: list[Row] = [dict(zip(vary, each, strict=True)) for each in product(*labels)]
        self.scenarios = [self._scenario(point) for point in self.labels]
        known = {name for each in self.scenarios for name in declared(each)}
        for name in vary:
            if name not in (*SECTION_OF, *known):
                hint = suggest(name, [*SECTION_OF, *known])
                raise InputError(f"--vary: there is no setting `{name}`.{hint}")
        if (
            unknown := assignments(base, [*params, *filter(None, vary.get("param", ()))]).keys()
            - known
        ):
            have = f"They have {', '.join(sorted(known))}." if known else "They have none."
            raise InputError(
                f"--param: no rule or guard of this sweep has a parameter {min(unknown)!r}. {have}"
            )

    @property
    def base(self) -> str:
        """The identity of the whole sweep. It outlasts an edit to the code or the start file."""
        base = self._base
        plain: Row = {role: _NEUTRAL[role] for role in own_code(base)}
        marks = [*plain, *(["start"] if base.start else [])]
        if marks or self._params:
            marks += sorted(assignments(base, self._params).values())
            base = base.with_settings(**plain, param=())
        return _digest(base, marks)

    def current(self, point: Row, stored: str | None) -> str | None:
        """Return the identity that an earlier command's point has now, or None if none is sure."""
        base = self._base
        foreign = any(str(point.get(role) or "robr").lower() not in _OURS for role in _NEUTRAL)
        editable = base.start or "start" in point or algorithms_of(base).foreign
        # The base leaves out local parameters, so the stored point may have had other values.
        rule = str(point.get("rule") or base.settings.agents.rule).lower()
        if stored is not None and not (foreign or editable or rule_class(rule)._local_parameters):
            return stored
        for role in _NEUTRAL.keys() & point.keys():
            # A folder may come from anyone, so only code that this command names is ever loaded.
            named = [str(label) for label, _ in self._values[role]]
            if is_code(point[role]) and point[role] not in named:
                return None
        for name, label in point.items():
            if names_file(label) and label not in [str(each) for each, _ in self._values[name]]:
                return None
        try:
            return identity(self._scenario(point))
        except InputError:
            return None

    def _scenario(self, point: Row) -> Scenario:
        values = {
            name: next((v for each, v in self._values[name] if str(each) == str(label)), label)
            for name, label in point.items()
        }
        bare = [f"{name}={values.pop(name)}" for name in point if name not in SECTION_OF]
        params = [*self._params, *filter(None, [values.pop("param", None)])]
        scenario = self._base.with_settings(**values)
        if not (params or bare):
            return scenario
        given = assignments(self._base, params) | {text.partition("=")[0]: text for text in bare}
        own = tuple(text for name, text in given.items() if name in declared(scenario))
        return scenario.with_settings(param=own)


def identity(scenario: Scenario) -> str:
    """Return a digest of all that decides a run, apart from its seed."""
    start = sorted((station, list(map(int, files))) for station, files in scenario.start.items())
    algorithms = algorithms_of(scenario)
    return _digest(scenario, [*algorithms.edits, *algorithms.local, *start])


def _digest(scenario: Scenario, more: Iterable[object]) -> str:
    settings = scenario.settings.model_dump(
        mode="json",
        # The fingerprint covers what the files hold, wherever they lie and however they are read.
        exclude={
            "stations": True,
            "catalogue": True,
            "agents": {"start", "param", *own_code(scenario)},
            "demand": {"requests", "request_columns"},
            "run": {"seed"},
        },
        exclude_defaults=True,
    )
    # Defaults are left out, so that a setting that a later release adds changes no identity.
    given = {section: values for section, values in settings.items() if values}
    text = json.dumps([scenario.fingerprint, given, *more], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _labelled(name: str, values: Sequence[object]) -> list[tuple[object, object]]:
    """Pair each value with its label. Code is loaded once, so all its runs play the same."""
    pairs: list[tuple[object, object]] = []
    for value in values:
        if name in _NEUTRAL and is_code(value):
            code = load(value, name.upper())
            pairs.append((label_of(code, [*_OURS, *(label for label, _ in pairs)]), code))
        elif name == "start" and not isinstance(value, str | PurePath | None):
            pairs.append((f"start #{len(pairs) + 1}", value))
        else:
            pairs.append((value, value))
    # Code that looks the same may differ in what no digest sees, so it never shares runs.
    looks = Counter((v.digest, v.edition) for _, v in pairs if isinstance(v, UserCode))
    return [
        (label, replace(v, mark=f" {v.name} {label}"))
        if isinstance(v, UserCode) and looks[v.digest, v.edition] > 1
        else (label, v)
        for label, v in pairs
    ]
