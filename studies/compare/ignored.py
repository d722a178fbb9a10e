"""The settings that a comparison was given, and that none of its policies uses."""

from collections.abc import Sequence

from ...topologies.settings.demand import RIVALS
from ...topologies.settings.effects import ignored_by_rule, no_effect
from ...topologies.settings.schema import Settings
from .contest import Contest
from .lineup import Lineup


def ignored_settings(
    settings: Settings,
    policies: Sequence[str],
    lineup: Lineup,
    contest: Contest,
    rule: object = None,
    chooser: str = "--policies",
) -> list[str]:
    """Return a sentence for each such setting. `rule` is the one given, if another stands in."""
    rules = [name for name in policies if contest.is_rule(name)]
    reasons = {}
    if not rules:
        # Everything is for the rules alone, apart from what defines the game and its draws.
        shared = {
            "capacity",
            "seed",
            "param",
            *(["epsilon"] if {"paper-fill", "informed"} & {*policies} else []),
        }
        for section in (settings.agents, settings.annealing, settings.network, settings.run):
            for name in section.model_dump(exclude_defaults=True, exclude=shared):
                reasons[name] = "it applies to rules, and --policies names none"
    else:
        first, *others = (ignored_by_rule(settings, rule) for rule in rules)
        unused = [name for name in first if all(name in each for each in others)]
        if set(rules) <= set(RIVALS):
            unused += settings.network.model_dump(exclude_defaults=True)
        reasons |= dict.fromkeys(unused, "none of the rules compared uses it")
    for name in lineup.given:
        if not any(name in lineup.parameters(each) for each in rules):
            reasons[f"param {name}"] = "none of the rules compared uses it"
    given = str(rule or settings.agents.rule).strip().lower()
    played = any(code.name == settings.agents.rule for code in lineup.own.values())
    if (rule or "rule" in settings.agents.model_fields_set) and rules != [given] and not played:
        reasons["rule"] = f"{chooser} chooses the rules to compare"
    if not settings.agents.pace:
        reasons["pace"] = "the rules run in virtual time"
    return [no_effect(name, because=f"{why}.") for name, why in reasons.items()]
