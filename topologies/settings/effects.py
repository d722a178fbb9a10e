"""Which settings have no effect beside which others, and the one sentence that says so.

A reader or a study that finds another such case, from a file's contents or from its own plan,
words it with `no_effect` too.
"""

from .annealing import ANNEALING_RULES, BUILT_IN_RULES
from .demand import REQUEST_RULES
from .inputs import DEFAULT_FILES, StationSettings
from .schema import Settings
from .spelling import option_name

LAYOUT_ONLY = ("count", "density", "spacing", "layout_seed")


def no_effect(setting: str, when: str = "", *, because: str = "") -> str:
    """Say that a setting is ignored, either `when` something holds or `because` of it."""
    return f"{option_name(setting)} has no effect" + (f", as {because}" if because else f" {when}")


def ignored_by_rule(settings: Settings, rule: str) -> list[str]:
    """Return the settings that have been changed, and that one of our own rules ignores."""
    if rule not in (*BUILT_IN_RULES, *REQUEST_RULES):
        return []
    ignored = [
        name
        for name in settings.annealing.model_dump(exclude_defaults=True)
        if not (rule in ANNEALING_RULES and name.startswith(("anneal_", f"{rule}_")))
    ]
    return ignored + (
        ["guard"] if rule in REQUEST_RULES and settings.agents.guard != "none" else []
    )


def site_list_warnings(stations: StationSettings) -> list[str]:
    """Warn of the settings of a layout, where a site list is read instead."""
    given = (name for name in LAYOUT_ONLY if name in stations.model_fields_set)
    return [no_effect(name, because="a site list gives the stations") for name in given]


def play_warnings(settings: Settings, rule: str | None) -> list[str]:
    """Warn of what the demand ignores, and what the `rule` does, if there is only one to play."""
    ignored = ignored_by_rule(settings, rule) if rule else []
    by_rule = {name: no_effect(name, f"under the rule {rule}") for name in ignored}
    of_guard = [by_rule.pop("guard")] if "guard" in by_rule else []
    return [*by_rule.values(), *_demand_warnings(settings), *of_guard]


def _demand_warnings(settings: Settings) -> list[str]:
    demand, catalogue, warnings = settings.demand, settings.catalogue, []
    for name in demand.model_dump(exclude_defaults=True, exclude={"requests"}):
        if name.startswith("shot_") and demand.requests != "shot-noise":
            warnings.append(no_effect(name, "without --requests shot-noise"))
        elif name == "request_columns" and demand.log is None:
            warnings.append(no_effect(name, "without a log in --requests"))
        elif demand.requests is None:
            warnings.append(no_effect(name, "without --requests"))
    own_files = catalogue.files not in (None, DEFAULT_FILES) or catalogue.zipf != 1
    if own_files and demand.requests not in (None, "zipf"):
        warnings.append("--files and --zipf have no effect, as the requests name their own files")
    return warnings
