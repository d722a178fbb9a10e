"""Options that several commands share. An option beats the environment, which beats the file."""

import argparse
import os
import sys
from difflib import get_close_matches
from typing import Any, get_origin

from ..game.errors import InputError
from ..runtime.loading import load_part
from ..topologies.network import Choice
from ..topologies.scenario import Scenario
from ..topologies.settings.file import bundled_names
from ..topologies.settings.schema import SECTION_OF, SECTIONS
from ..topologies.settings.spelling import option_name, setting_name, truth
from ..topologies.tables.findings import printable
from .help import SECTION_TITLES, VALUE_NAMES

# Containers name their scenario as the argument, so these never stand in for it.
_FILE_ONLY = {"file"}


def variable_name(option: str) -> str:
    """Return the environment variable that stands for an option."""
    return "CACHEFLEET_" + setting_name(option).upper()


def from_environment(option: str, default: str | None = None) -> str | None:
    """Return an option's variable. Empty counts as unset, as Compose passes unset ones so."""
    return os.environ.get(variable_name(option)) or default


def add_option(parser: argparse._ActionsContainer, option: str, **keywords: Any) -> None:
    """Add an option that takes a value, and that the environment can set too."""
    keywords["default"] = from_environment(option, keywords.get("default"))
    parser.add_argument(option, **keywords)


class _Gather(argparse.Action):
    """Collects every use of an option. The first use replaces the environment's value."""

    def __call__(self, _: object, namespace: Any, value: Any, __: object = None) -> None:
        so_far = getattr(namespace, self.dest)
        setattr(namespace, self.dest, [value] if so_far is self.default else [*so_far, value])


def add_list(parser: argparse._ActionsContainer, option: str, metavar: str, help: str) -> None:
    """Add an option that may be repeated, and to which the environment can give one value."""
    default = [value] if (value := from_environment(option)) else []
    parser.add_argument(option, action=_Gather, default=default, metavar=metavar, help=help)


def add_flag(
    parser: argparse._ActionsContainer, option: str, help: str, on: bool | None = False
) -> None:
    """Add `--option` and `--no-option`, which the environment can set too. None is neither."""
    value = from_environment(option)
    if value is not None:
        on = truth(value) is not False
    parser.add_argument(option, action=argparse.BooleanOptionalAction, default=on, help=help)


def add_scenario(parser: argparse.ArgumentParser, default: str = "town") -> None:
    """Add the SCENARIO argument, and an option for every setting. `default` is for the help."""
    bundled = ", ".join(bundled_names())
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?",
        default=from_environment("scenario"),
        help=f"a site list, a TOML file, or one of {bundled} (default: {default})",
    )
    for section, model in SECTIONS.items():
        group = parser.add_argument_group(SECTION_TITLES[section])
        for name, field in model.model_fields.items():
            if field.description is None or name in _FILE_ONLY:
                continue
            option, text = option_name(name), field.description.replace("%", "%%")
            value = VALUE_NAMES.get(name, "NUMBER")
            if field.annotation is bool:
                group.add_argument(option, action=argparse.BooleanOptionalAction, help=text)
            elif get_origin(field.annotation) is tuple:
                group.add_argument(option, action="append", metavar=value, help=text)
            else:
                default = "" if field.default is None else f" (default: {field.default})"
                group.add_argument(option, metavar=value, help=text + default)


def settings_from(arguments: argparse.Namespace) -> dict[str, object]:
    """Return the settings that options and the environment give."""
    given = {name: getattr(arguments, name) for name in SECTION_OF if hasattr(arguments, name)}
    values = {name: from_environment(name) if v is None else v for name, v in given.items()}
    return {name: value for name, value in values.items() if value is not None}


def scenario_from(
    arguments: argparse.Namespace, choose: Choice | None = None, default: object = "town"
) -> Scenario:
    """Load the scenario that the command line names, for the chosen stations or for all."""
    settings = settings_from(arguments)
    _warn_of_misspelt_variables()
    try:
        source = default if arguments.scenario is None else arguments.scenario
        return load_part(source, settings, choose)
    except InputError as error:
        for name in settings:
            if error.about == option_name(name) and getattr(arguments, name) is None:
                raise error.renamed(variable_name(name)) from None
        raise


def _warn_of_misspelt_variables() -> None:
    # Other commands' variables may be set too, so only a near miss of a setting is pointed out.
    prefix = variable_name("")
    for variable in os.environ:
        name = variable.removeprefix(prefix).lower()
        if variable.startswith(prefix) and name not in (*SECTION_OF, "seeds"):
            for meant in map(variable_name, get_close_matches(name, SECTION_OF, 1, 0.8)):
                print(f"cachefleet: {variable} is ignored. Did you mean {meant}?", file=sys.stderr)


def tell_findings(scenario: Scenario) -> None:
    """Print what was assumed or skipped in the input, for a command that keeps no log."""
    for line in (*scenario.network.notes, *scenario.warnings):
        print(f"input: {printable(line)}", file=sys.stderr)
