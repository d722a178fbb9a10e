"""The arguments of the Python API and of `inject`, checked. Each may be spelt as an option is."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..broker.address import Address
from ..broker.injection import Injection
from ..broker.local import KINDS
from ..coordinator.events import Listener
from ..game.errors import InputError
from ..topologies.python_values import labelled, plain
from ..topologies.scenario import Scenario
from ..topologies.settings.durations import parse_duration
from ..topologies.settings.file import suggest, validate
from ..topologies.settings.schema import FaultChange, FleetChange
from ..topologies.settings.spelling import setting_name, split_values, truth, varied_setting
from .logs import LogOptions
from .outputs import Outputs
from .schedules.schedule import Schedule

_INJECTABLE = (*FaultChange.model_fields, "partition", "heal", "reset", *FleetChange.model_fields)


def flag(name: str, value: object) -> bool:
    """Return true or false. None is false."""
    given = plain(value)
    answer = False if str(given).strip().lower() == "none" else truth(given)
    if answer is None:
        raise _wrong(name, value, "True or False")
    return answer


def count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number."""
    word = str(plain(value)).strip().removeprefix("+").removesuffix(".0")
    if not (word.isdecimal() and len(word) < 10 and int(word) >= least):
        raise _wrong(name, value, f"a whole number from {least}")
    return int(word)


def workers(value: object) -> int | None:
    """Return the number of processes, if it is given."""
    return None if value is None else count("workers", value)


def duration(name: str, value: object) -> float | None:
    """Return seconds, if they are given."""
    try:
        return None if value is None else parse_duration(plain(value))
    except ValueError as error:
        raise InputError(f"{name} is {_shown(value)}: {error}.") from None


def text(name: str, value: object) -> str | None:
    """Return a name or an address, if it is given."""
    given = plain(value)
    if given is not None and (isinstance(given, bool) or not isinstance(given, str | int)):
        raise _wrong(name, value, "text")
    return None if given is None else str(given)


def folder(value: object) -> Path | None:
    """Return the folder for results, if it is given."""
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise _wrong("out", value, "the path of a folder")
    path = Path(os.fsdecode(value))
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise _wrong("out", value, "a shorter name")
    return path.expanduser() if path.parts[:1] == ("~",) else path


def broker(value: object) -> str | Address:
    """Return the kind of broker to start, or the address of one that is running."""
    if not isinstance(value, str):
        raise InputError(f"broker must be {', '.join(KINDS)} or a URL such as mqtt://host:1883.")
    return kind if (kind := value.strip().lower()) in KINDS else Address.parse(value.strip())


def outputs(
    scenario: Scenario,
    command: str,
    out: object,
    log: object,
    on_event: Any,
    trace: object,
    twin: object,
    schedule: Schedule | None = None,
) -> Outputs:
    """Return where a run's logs, record and events go."""
    if on_event is not None and not callable(on_event):
        raise _wrong("on_event", on_event, "a function that takes one event")
    scenario.demand.check_scored(endless=False)  # before an earlier record is set aside
    listeners: list[Listener] = (
        [lambda event: on_event(event.in_full().as_dict())] if on_event is not None else []
    )
    options = LogOptions("stdout" if flag("log", log) else None, show_stations=command == "run")
    return Outputs(
        scenario,
        command,
        options,
        folder(out),
        listeners,
        flag("trace", trace),
        curve=True,
        twin=flag("twin", twin),
        schedule=schedule,
    )


def policies(value: object) -> list[Any] | None:
    """Return the policies that are named, if any are. A user's own may be a file or a class."""
    if value is None:
        return None
    names: list[Any] = []
    for each in _listed(plain(value)):
        if not isinstance(each, str | Path | type):
            raise _wrong("policies", value, 'names, as in ["robr", "greedy"]')
        names += [each] if isinstance(each, type) else str(each).split(",")
    return names


def delays(value: object) -> list[object] | None:
    """Return the delays of a study, if they are given."""
    if value is None:
        return None
    return list(split_values(value)) if isinstance(value, str) else _listed(plain(value))


def vary(value: object) -> dict[str, list[object]]:
    """Return each setting's values, from a mapping or from texts such as `delay=0,1s`."""
    example = 'settings and their values, as in {"delay": ["0", "1s"]}'
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        options = _listed(plain(value))
        if not all(isinstance(option, str) and "=" in option for option in options):
            raise _wrong("vary", value, example)
        pairs = list(map(varied_setting, options))
    varied: dict[str, list[object]] = {}
    for given, values in pairs:
        name = setting_name(given)
        if isinstance(values, str):
            values = split_values(values)
        elif isinstance(values, Mapping | bytes) or hasattr(values, "columns"):
            raise _wrong(f"vary[{name!r}]", values, "a list of values")
        elif not isinstance(values, list | tuple):  # whose items may be tables
            values = _listed(plain(values))
        varied.setdefault(name, []).extend(labelled(name, each) for each in values)
    return varied


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _shown(value: object) -> str:
    shown = " ".join(repr(value).split())
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def _wrong(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is {_shown(value)}: give {wanted}.")


def injection_from(options: Mapping[str, Any]) -> Injection:
    """Check the options. One that is None is not given."""
    options = {setting_name(name): plain(value) for name, value in options.items()}
    for name in options:
        if name not in _INJECTABLE:
            raise InputError(f"`{name}` can't be injected.{suggest(name, _INJECTABLE)}")
    faults = {name: options.get(name) for name in FaultChange.model_fields}
    cuts = options.get("partition")
    links = validate({}, faults | {"partition": cuts}, "inject").network
    lists = {name: _names(options.get(name)) for name in ("fail", "recover", "promote")}
    restart, heal, reset = (flag(name, options.get(name)) for name in ("restart", "heal", "reset"))
    if cuts and heal:
        raise InputError("Give either --partition or --heal.")
    injection = Injection(
        faults=FaultChange.model_validate(
            {name: getattr(links, name) for name, value in faults.items() if value is not None}
        ),
        fleet=FleetChange.model_validate(lists | {"restart": restart}),
        partitions=links.partition if cuts or heal else None,
        reset=reset,
    )
    to_links = injection.faults.changes() or injection.partitions is not None or injection.reset
    if not (to_links or injection.changes_fleet):
        *first, last = (f"--{name}" for name in _INJECTABLE)
        raise InputError(f"Give {', '.join(first)} or {last}.")
    return injection


def _names(given: object) -> list[str]:
    if given is None:
        return []
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [name.strip() for item in items for name in str(item).split(",") if name.strip()]
